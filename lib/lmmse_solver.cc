// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/lmmse_solver.h>

#include "kernels/elementwise.h"
#include "kernels/pilot_canceller.h"
#include "kernels/solver.h"
#include "refuse.h"

#include <algorithm>
#include <array>
#include <optional>
#include <stdexcept>

namespace gr::otfs {

using namespace kernels;

namespace {

geometry geometry_of(const frame& f)
{
    if (const int data = f.pilot().first_row; f.has_pilot())
        return {f.N(), data + f.guard(), data, f.stride()};
    switch (f.kind()) {
    case frame_kind::cp:
        return {f.N(), f.M(), f.M(), f.stride()};
    case frame_kind::zp:
        return {f.N(), f.M(), f.M() - f.guard(), f.M()};
    default:
        return {1, f.num_received(), f.grid_size(), 0};
    }
}

//! Puts each block's data in its place, and after it the pilot, which is its own best estimate.
void restore_blocks(const frame& f, const sample* solved, sample* equalized)
{
    const pilot& p = f.pilot();
    for (const sample factor : p.factors) {
        sample* out = std::copy_n(solved, p.first_row, equalized);
        for (const sample value : p.sequence)
            *out++ = sample(times(factor, value));
        solved += p.first_row + f.guard();
        equalized += f.M();
        std::fill(out, equalized, 0);
    }
}

} // namespace

struct lmmse_solver::impl {
    solver kernel;
    std::optional<frame> shape;
    int num_antennas = 0;
    std::array<pilot_canceller, MAX_ANTENNAS> cancellers;
    buffer scratch;

    solver& ready()
    {
        if (!shape)
            throw std::logic_error("lmmse_solver has no channel: call set_channel() first");
        return kernel;
    }
};

lmmse_solver::lmmse_solver() : d_impl(std::make_unique<impl>()) {}

lmmse_solver::~lmmse_solver() = default;

void lmmse_solver::set_channel(const frame& frame, const channel_state& channel)
{
    set_channels(frame, &channel, 1);
}

void lmmse_solver::set_channels(const frame& frame, const channel_state* channels, int antennas)
{
    check_antennas(antennas);
    for (int a = 0; a < antennas; a++)
        validate(channels[a], frame);
    impl& s = *d_impl;
    s.shape = frame;
    s.num_antennas = antennas;
    std::vector<taps>& each = s.kernel.channel().each;
    each.resize(antennas);
    std::array<double, MAX_ANTENNAS> noise_vars{};
    for (int a = 0; a < antennas; a++) {
        each[a].assign(channels[a], frame.grid_size(), 0);
        if (frame.has_pilot())
            s.cancellers[a].prepare(frame, each[a]);
        noise_vars[a] = channels[a].noise_var;
    }
    s.kernel.prepare(geometry_of(frame), noise_vars.data());
}

void lmmse_solver::equalize(const sample* received, sample* equalized)
{
    if (d_impl->num_antennas > 1)
        throw std::logic_error("lmmse_solver has several antennas: call equalize_antennas()");
    equalize_antennas(&received, equalized);
}

void lmmse_solver::equalize_antennas(const sample* const* received, sample* equalized)
{
    impl& s = *d_impl;
    solver& kernel = s.ready();
    const frame& f = *s.shape;
    // The solve reads neither the pilot's rows, nor an antenna that has no channel.
    for (int a = 0; a < s.num_antennas && (f.has_pilot() || s.num_antennas > 1); a++)
        if (!all_finite(received[a], f.num_received()))
            refuse("non-finite samples: the frame holds NaN or infinity");
    if (f.has_pilot()) {
        const size_t size = size_t(f.N()) * geometry_of(f).length;
        sample* const solved = s.scratch.reserve<sample>(size * s.num_antennas);
        std::array<const sample*, MAX_ANTENNAS> data{};
        for (int a = 0; a < s.num_antennas; a++) {
            sample* const room = a == 0 ? equalized : solved + a * size;
            s.cancellers[a].cancel(received[a], room);
            data[a] = room;
        }
        kernel.solve(data.data(), solved);
        restore_blocks(f, solved, equalized);
    } else if (f.num_received() > f.grid_size()) {
        sample* const solved = s.scratch.reserve<sample>(f.num_received());
        kernel.solve(received, solved);
        std::copy_n(solved, f.grid_size(), equalized);
    } else {
        kernel.solve(received, equalized);
    }
}

double lmmse_solver::gain() { return d_impl->ready().gain(); }

double lmmse_solver::capacity() { return d_impl->ready().capacity(); }

} // namespace gr::otfs
