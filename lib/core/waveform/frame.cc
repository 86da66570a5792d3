// SPDX-License-Identifier: GPL-3.0-or-later
// The limits on a frame's size, guard and pilot, with messages that give the remedy.
#include <gnuradio/otfs/frame.h>

#include "core/support/refuse.h"

namespace gr::otfs {
namespace {

constexpr int64_t MAX_SAMPLES = int64_t(1) << 24; // in a frame, with its blocks' prefixes
// The solver's dense corner grows with the square of the guard, and its time with the cube.
// Two streams double the band's width, so they may have half of this.
constexpr int64_t MAX_GUARD = 2048;
// The factor holds samples * guard * streams^2 entries of 16 bytes at most, so this is 4 GiB.
constexpr int64_t MAX_BAND_ENTRIES = int64_t(1) << 28;

void check_shape(int64_t M, int64_t N, int64_t guard, frame_kind kind, int64_t streams)
{
    if (streams < 1 || streams > MAX_STREAMS)
        refuse("streams=", streams, " is out of range: use 1 to ", MAX_STREAMS);
    if (M < 1 || N < 1)
        refuse("a grid of M=", M, " by N=", N, " is empty: use M and N of 1 or more");
    if (guard < 0)
        refuse("guard ", guard, " is negative: use 0 or more samples");
    const double sent = (double(M) + (kind == frame_kind::cp ? double(guard) : 0)) * double(N);
    if (sent > MAX_SAMPLES)
        refuse("a frame of M=", M, " by N=", N, " is past the memory limit of ", MAX_SAMPLES,
               " samples: use a smaller M or N");

    const int64_t room = kind == frame_kind::zp ? M - 1 : kind == frame_kind::cp ? M : M * N;
    if (guard > room)
        refuse("guard ", guard, " does not fit a grid of M=", M, " by N=", N,
               ": use guard=", room, " or less, or a larger grid");
    const char* const for_streams = streams > 1 ? " for two streams" : "";
    if (guard > MAX_GUARD / streams)
        refuse("guard ", guard, " is past the limit of ", MAX_GUARD / streams, " samples",
               for_streams, ": use a shorter guard");
    if (const int64_t most = MAX_BAND_ENTRIES / (streams * streams); M * N * guard > most)
        refuse("M=", M, ", N=", N, " with guard ", guard,
               " is past the equalizer's memory limit of 4 GiB (M * N * guard at most ", most,
               for_streams, "): use guard=", most / (M * N), " or less, or a smaller grid");
}

} // namespace

frame::frame(int64_t M, int64_t N, int64_t guard, frame_kind kind) : frame(M, N, guard, kind, 1)
{
}

frame::frame(int64_t M, int64_t N, int64_t guard, frame_kind kind, int64_t streams)
    : d_M(int(M)), d_N(int(N)), d_guard(int(guard)), d_kind(kind), d_streams(int(streams))
{
    check_shape(M, N, guard, kind, streams);
}

void frame::set_pilot(otfs::pilot pilot)
{
    const int64_t rows = pilot.sequence.size(),
                  room = d_M - (d_kind == frame_kind::zp ? d_guard : 0);
    if (rows < 1 || pilot.first_row < 1 || pilot.first_row + rows > room ||
        pilot.first_row + d_guard > d_M || pilot.factors.size() != size_t(d_N))
        refuse("a pilot of ", rows, " rows from row ", pilot.first_row, " on, with ",
               pilot.factors.size(), " factors, does not fit M=", d_M, ", N=", d_N,
               " and guard ", d_guard);
    if (const int64_t needed = d_streams > 1 ? rows : 0;
        int64_t(pilot.second_sequence.size()) != needed)
        refuse("the pilot's second_sequence has ", pilot.second_sequence.size(),
               " rows: give it ", needed, " for a frame with streams=", d_streams);
    d_pilot = std::move(pilot);
}

} // namespace gr::otfs
