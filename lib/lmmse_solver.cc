// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/lmmse_solver.h>

#include "kernels/solver.h"

#include <algorithm>
#include <stdexcept>

namespace gr::otfs {

using namespace kernels;

namespace {

geometry geometry_of(const frame& f)
{
    switch (f.kind()) {
    case frame_kind::cp:
        return {f.N(), f.M(), f.M(), f.M() + f.guard()};
    case frame_kind::zp:
        return {f.N(), f.M(), f.M() - f.guard(), f.M()};
    default:
        return {1, f.num_received(), f.grid_size(), 0};
    }
}

} // namespace

struct lmmse_solver::impl {
    solver kernel;
    int inputs = 0, outputs = 0;
    buffer padded;

    solver& ready()
    {
        if (inputs == 0)
            throw std::logic_error("lmmse_solver has no channel: call set_channel() first");
        return kernel;
    }
};

lmmse_solver::lmmse_solver() : d_impl(std::make_unique<impl>()) {}

lmmse_solver::~lmmse_solver() = default;

void lmmse_solver::set_channel(const frame& frame, const channel_state& channel)
{
    validate(channel, frame.guard());
    impl& s = *d_impl;
    s.kernel.channel().assign(channel.paths, frame.grid_size(), 0);
    s.kernel.prepare(geometry_of(frame), channel.noise_var);
    s.inputs = frame.num_received();
    s.outputs = frame.grid_size();
}

void lmmse_solver::equalize(const sample* received, sample* equalized)
{
    impl& s = *d_impl;
    sample* const out = s.inputs == s.outputs ? equalized : s.padded.reserve<sample>(s.inputs);
    s.ready().solve(received, out);
    if (out != equalized)
        std::copy_n(out, s.outputs, equalized);
}

double lmmse_solver::gain() { return d_impl->ready().gain(); }

} // namespace gr::otfs
