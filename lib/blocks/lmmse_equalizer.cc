// SPDX-License-Identifier: GPL-3.0-or-later
// The LMMSE equalizer block: a pool of threads, each with a solver of its own.
#include <gnuradio/otfs/lmmse_equalizer.h>
#include <gnuradio/otfs/lmmse_solver.h>

#include "blocks/worker_pool.h"
#include "core/support/refuse.h"

#include <cstring>

namespace gr::otfs {
namespace {

constexpr int MAX_THREADS = 64;
// In the frames of all threads together. The stream buffers hold several times as many.
constexpr int MAX_SAMPLES_AT_ONCE = 1 << 24;

class lmmse_equalizer_impl : public lmmse_equalizer
{
public:
    lmmse_equalizer_impl(const otfs::frame& frame, int threads, int antennas)
        : lmmse_equalizer("otfs_lmmse_equalizer",
                          frame,
                          frame.grid_size(),
                          std::vector<int>(frame.streams(), sizeof(gr_complex)),
                          antennas),
          d_solvers(threads), d_streams(threads), d_pool(threads)
    {
        prefer_batches_of(threads);
    }

private:
    void attempt_all(int count) override
    {
        d_pool.run(count, [this](int index, int worker) { attempt(index, worker); });
    }

    void
    process_frame(int index, const std::vector<channel_state>& channels, int worker) override
    {
        const gr_complex* received[MAX_ANTENNAS] = {};
        for (int antenna = 0; antenna < antennas(); antenna++)
            received[antenna] = input(index, antenna);
        lmmse_solver& solver = d_solvers[worker];
        solver.set_channels(d_frame, channels.data(), antennas());
        if (d_frame.streams() == 1)
            return solver.equalize_antennas(received, static_cast<gr_complex*>(output(index)));
        std::vector<gr_complex>& streams = d_streams[worker];
        streams.resize(size_t(d_frame.streams()) * output_length());
        solver.equalize_antennas(received, streams.data());
        for (int port = 0; port < connected_outputs(); port++)
            std::memcpy(output(index, port), &streams[size_t(port) * output_length()],
                        output_bytes(port));
    }

    std::vector<lmmse_solver> d_solvers;
    std::vector<std::vector<gr_complex>> d_streams; // each solver's, one after the other
    worker_pool d_pool;
};

} // namespace

lmmse_equalizer::sptr lmmse_equalizer::make(const otfs::frame& frame, int threads)
{
    return make(frame, threads, frame.streams());
}

lmmse_equalizer::sptr lmmse_equalizer::make(const otfs::frame& frame, int threads, int antennas)
{
    if (threads < 1 || threads > MAX_THREADS)
        refuse("threads=", threads, " is out of range: use 1 to ", MAX_THREADS);
    if (threads > 1 && int64_t(threads) * frame.num_received() > MAX_SAMPLES_AT_ONCE)
        refuse("threads=", threads, " needs too large buffers for this frame: use ",
               std::max<int64_t>(1, MAX_SAMPLES_AT_ONCE / frame.num_received()), " or fewer");
    return gnuradio::make_block_sptr<lmmse_equalizer_impl>(frame, threads, antennas);
}

} // namespace gr::otfs
