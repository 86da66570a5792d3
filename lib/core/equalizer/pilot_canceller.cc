// SPDX-License-Identifier: GPL-3.0-or-later
// Computes the pilot's echo by convolution, on the two runs of rows that also hold the data's.
#include "core/equalizer/pilot_canceller.h"

#include "core/equalizer/engine.h"

#include <algorithm>

namespace gr::otfs::core {
namespace {

//! Returns the factor of the pilot that is sent just before a block, or 0 if none is.
sample factor_before(const frame& f, int block)
{
    const std::vector<sample>& factors = f.pilot().factors;
    if (f.kind() == frame_kind::cp)
        return factors[block];
    if (block > 0)
        return factors[block - 1];
    return f.kind() == frame_kind::rcp ? factors.back() : 0;
}

} // namespace

void pilot_canceller::prepare(const frame& f, const taps* links)
{
    const pilot& p = f.pilot();
    const int guard = d_guard = f.guard(), blocks = d_blocks = f.N();
    d_pitch = f.M();
    d_data_rows = p.first_row;
    if (guard == 0)
        return;
    const int size = 2 * blocks * guard; // of the two runs
    d_echo_at_start = d_memory.reserve<sample>(size_t(f.streams()) * size + 2 * guard);
    d_echo_at_end = d_echo_at_start + blocks * guard;
    sample* const sent = d_echo_at_start + f.streams() * size + guard; // with its past

    for (int stream = 0; stream < f.streams(); stream++) {
        const std::vector<sample>& sequence = p.sequence_of(stream);
        const auto at_row = [&](int row) {
            return size_t(row - d_data_rows) < sequence.size() ? sequence[row - d_data_rows]
                                                               : 0;
        };
        sample* const echo = d_echo_at_start + stream * size;
        // The end of the pilot before a block echoes into the block's first rows.
        for (int i = -guard; i < guard; i++)
            sent[i] = i < 0 ? at_row(f.M() + i) : 0;
        convolve(links[stream], {blocks, 0, guard, f.stride()}, sent, 0, echo);
        // The start of the block's pilot overlaps the echo of its last data.
        for (int i = -guard; i < guard; i++)
            sent[i] = at_row(d_data_rows + i);
        convolve(links[stream], {blocks, d_data_rows, guard, f.stride()}, sent, 0,
                 echo + blocks * guard);
        for (int i = 0; stream > 0 && i < size; i++)
            d_echo_at_start[i] += echo[i];
    }

    for (int block = 0; block < blocks; block++) {
        const number previous = factor_before(f, block), current = p.factors[block];
        for (int i = block * guard; i < (block + 1) * guard; i++) {
            d_echo_at_start[i] = sample(times(d_echo_at_start[i], previous));
            d_echo_at_end[i] = sample(times(d_echo_at_end[i], current));
        }
    }
}

void pilot_canceller::cancel(const sample* received, sample* blocks) const
{
    for (int block = 0; block < d_blocks; block++, blocks += d_data_rows + d_guard) {
        std::copy_n(received + block * d_pitch, d_data_rows + d_guard, blocks);
        for (int i = 0; i < d_guard; i++) {
            blocks[i] -= d_echo_at_start[block * d_guard + i];
            blocks[d_data_rows + i] -= d_echo_at_end[block * d_guard + i];
        }
    }
}

} // namespace gr::otfs::core
