// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/lmmse_solver.h>

#include "kernels/elementwise.h"
#include "kernels/engine.h"
#include "refuse.h"

#include <algorithm>

namespace gr::otfs {

using namespace kernels;

namespace {

// Below this noise variance (45 dB), single precision is rarely enough, so it is not tried.
constexpr double SINGLE_PRECISION_FLOOR = 3e-5;
// Rounding perturbs Psi by a few epsilon, and |H^H Psi^-1| <= 1 / (2 sigma), so the relative
// error of z is about epsilon |H| |y| / (sigma |z|); at most 0.6 of that over thousands of hard
// channels. Above this value of |H| |y| / (sigma |z|), the frame is solved again in double.
constexpr double MAX_AMPLIFICATION = 1300;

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
    geometry shape{};
    int outputs = 0;
    taps channel;
    double scale = 1, noise_var = 0; // scaled so that channel power + noise_var = 1

    buffer storage, padded;
    std::unique_ptr<engine> single = make_band_engine(precision::float32, storage);
    std::unique_ptr<engine> twice = make_band_engine(precision::float64, storage);
    engine* current = nullptr;

    void use(engine& next)
    {
        current = nullptr;
        next.prepare(shape, channel, noise_var);
        current = &next;
    }

    void solve(const sample* received, sample* equalized)
    {
        const double growth = current->solve(received, scale, equalized);
        if (current == single.get() &&
            growth * channel.peak() <= MAX_AMPLIFICATION * std::sqrt(noise_var))
            return; // which a NaN or an overflow never does
        const int length = shape.blocks * shape.length;
        if (!all_finite(received, length))
            refuse("non-finite samples: the frame holds NaN or infinity");
        if (current == single.get()) {
            use(*twice);
            current->solve(received, scale, equalized);
        }
        if (!all_finite(equalized, length))
            refuse("overflow: the samples are far too large for the gains; scale both alike");
    }
};

lmmse_solver::lmmse_solver() : d_impl(std::make_unique<impl>()) {}

lmmse_solver::~lmmse_solver() = default;

void lmmse_solver::set_channel(const frame& frame, const channel_state& channel)
{
    validate(channel, frame.guard());
    impl& s = *d_impl;
    s.shape = geometry_of(frame);
    s.outputs = frame.grid_size();
    s.channel.assign(channel.paths, frame.grid_size(), 0);

    const double power = s.channel.power();
    const double noise_var = std::max({channel.noise_var, NOISE_FLOOR * power, 1e-200});
    s.scale = 1 / std::sqrt(power + noise_var);
    s.noise_var = noise_var / (power + noise_var);
    s.channel.scale(s.scale);
    s.use(s.noise_var >= SINGLE_PRECISION_FLOOR ? *s.single : *s.twice);
}

void lmmse_solver::equalize(const sample* received, sample* equalized)
{
    impl& s = *d_impl;
    if (!s.current)
        throw std::logic_error("lmmse_solver has no channel: call set_channel() first");
    const int length = s.shape.blocks * s.shape.length;
    const flush_denormals mode;
    sample* const out = length == s.outputs ? equalized : s.padded.reserve<sample>(length);
    s.solve(received, out);
    if (out != equalized)
        std::copy_n(out, s.outputs, equalized);
}

} // namespace gr::otfs
