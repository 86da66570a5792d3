// SPDX-License-Identifier: GPL-3.0-or-later
// The public LMMSE equalizer, which hides core::frame_solver from the installed headers.
#include <gnuradio/otfs/lmmse_solver.h>

#include "core/equalizer/frame_solver.h"

#include <numeric>
#include <stdexcept>

namespace gr::otfs {

struct lmmse_solver::impl : core::frame_solver {
};

lmmse_solver::lmmse_solver() : d_impl(std::make_unique<impl>()) {}

lmmse_solver::~lmmse_solver() = default;

void lmmse_solver::set_channel(const frame& frame, const channel_state& channel)
{
    if (frame.streams() > 1)
        throw std::invalid_argument(
            "one channel cannot carry two streams: call set_channels()");
    set_channels(frame, &channel, 1);
}

void lmmse_solver::set_channels(const frame& frame, const channel_state* channels, int antennas)
{
    d_impl->set_channels(frame, channels, antennas);
}

void lmmse_solver::equalize(const core::sample* received, core::sample* equalized)
{
    if (d_impl->num_antennas() > 1)
        throw std::logic_error("lmmse_solver has several antennas: call equalize_antennas()");
    equalize_antennas(&received, equalized);
}

void lmmse_solver::equalize_antennas(const core::sample* const* received,
                                     core::sample* equalized)
{
    d_impl->equalize(received, equalized);
}

double lmmse_solver::gain()
{
    const core::stream_values gains = d_impl->prepared_solver().gains();
    return std::accumulate(gains.begin(), gains.end(), 0.0) / d_impl->num_streams();
}

std::vector<double> lmmse_solver::gains()
{
    const core::stream_values gains = d_impl->prepared_solver().gains();
    return {gains.begin(), gains.begin() + d_impl->num_streams()};
}

double lmmse_solver::capacity() { return d_impl->prepared_solver().capacity(); }

} // namespace gr::otfs
