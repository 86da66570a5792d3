// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/lmmse_solver.h>

#include "kernels/elementwise.h"
#include "kernels/pilot_canceller.h"
#include "kernels/solver.h"
#include "refuse.h"

#include <algorithm>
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
    pilot_canceller canceller;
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
    validate(channel, frame);
    impl& s = *d_impl;
    s.shape = frame;
    s.kernel.channel().assign(channel, frame.grid_size(), 0);
    if (frame.has_pilot())
        s.canceller.prepare(frame, s.kernel.channel());
    s.kernel.prepare(geometry_of(frame), channel.noise_var);
}

void lmmse_solver::equalize(const sample* received, sample* equalized)
{
    impl& s = *d_impl;
    solver& kernel = s.ready();
    const frame& f = *s.shape;
    if (f.has_pilot()) {
        if (!all_finite(received, f.num_received())) // the solve does not read them all
            refuse("non-finite samples: the frame holds NaN or infinity");
        const size_t size = size_t(f.N()) * geometry_of(f).length;
        sample* const solved = s.scratch.reserve<sample>(size);
        s.canceller.cancel(received, equalized);
        kernel.solve(equalized, solved);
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

} // namespace gr::otfs
