// SPDX-License-Identifier: GPL-3.0-or-later
#include "solver.h"

#include "elementwise.h"
#include "refuse.h"

#include <gnuradio/otfs/lmmse_solver.h>

#include <algorithm>

namespace gr::otfs::kernels {
namespace {

// Below this noise variance (45 dB), single precision is rarely enough, so it is not tried.
constexpr double SINGLE_PRECISION_FLOOR = 3e-5;
// Rounding perturbs Psi by a few epsilon, and |H^H Psi^-1| <= 1 / (2 sigma), so the relative
// error of z is about epsilon |H| |y| / (sigma |z|); at most half that over thousands of hard
// channels. Above this value of |H| |y| / (sigma |z|), the frame is solved again in double.
constexpr double MAX_AMPLIFICATION = 1300;

// The DFT's rounding is amplified by 1 / sigma at most, and that of conjugate gradients by
// about 1 / noise_var. Both work in single precision.
constexpr double CIRCULANT_FLOOR = 5e-7, ITERATIVE_FLOOR = 9e-4;

// gain() changes log(noise_var) by this. Single precision resolves what that does to the pivots
// while the noise is at least GAIN_MARGIN of the total power, and so is the channel.
constexpr double GAIN_STEP = 0.05, GAIN_MARGIN = 1e-3;

} // namespace

solver::solver()
    : d_single(make_band_engine(precision::float32, d_storage)),
      d_wide(make_wide_engine(d_storage)),
      d_double(make_band_engine(precision::float64, d_storage)),
      d_iterative(make_iterative_engine())
{
}

void solver::prepare(const geometry& shape, double noise_var)
{
    const double power = d_channel.power();
    noise_var = std::max({noise_var, lmmse_solver::NOISE_FLOOR * power, 1e-200});
    d_shape = shape;
    d_scale = 1 / std::sqrt(power + noise_var);
    d_noise_var = noise_var / (power + noise_var);
    d_channel.scale(d_scale);
    d_current = nullptr;
    d_static = d_noise_var >= CIRCULANT_FLOOR && circulant::suits(shape, d_channel);
    if (d_static)
        d_circulant.prepare(shape, d_channel, d_noise_var);
}

engine& solver::single_precision()
{
    return d_wide && wide_engine_gains(d_shape, d_channel.span()) ? *d_wide : *d_single;
}

void solver::use(engine& next, double noise_var)
{
    d_current = nullptr;
    next.prepare(d_shape, d_channel, noise_var);
    d_current = &next;
}

// How many steps of conjugate gradients cost as much as the factorisation, or 0 if it is likely
// to need more. Both costs are in multiply-adds a sample.
int solver::affordable_steps() const
{
    if (d_shape.blocks > 1 || !d_channel.cubics.empty() || d_noise_var < ITERATIVE_FLOOR ||
        d_current)
        return 0;
    const double span = d_channel.span(),
                 steps = 3 * span * span / (20.0 * d_channel.terms.size() + 40);
    const double likely = 3 * d_channel.peak() / std::sqrt(d_noise_var) + 10;
    return likely < steps ? int(steps) : 0;
}

void solver::solve(const sample* received, sample* equalized)
{
    const flush_denormals mode;
    const int length = d_shape.blocks * d_shape.length;
    if (d_static) {
        d_circulant.solve(received, d_scale, equalized);
        if (all_finite(equalized, length))
            return;
    } else if (const int steps = affordable_steps()) {
        if (d_iterative->solve(d_shape, d_channel, d_noise_var, steps, received, d_scale,
                               equalized))
            return;
    }
    factor_and_solve(received, equalized);
}

void solver::factor_and_solve(const sample* received, sample* equalized)
{
    if (!d_current)
        use(d_noise_var >= SINGLE_PRECISION_FLOOR ? single_precision() : *d_double,
            d_noise_var);
    const double growth = d_current->solve(received, d_scale, equalized);
    const bool exact = d_current == d_double.get();
    if (!exact && growth * d_channel.peak() <= MAX_AMPLIFICATION * std::sqrt(d_noise_var))
        return; // which a NaN or an overflow never does

    const int length = d_shape.blocks * d_shape.length;
    if (!all_finite(received, length))
        refuse("non-finite samples: the frame holds NaN or infinity");
    if (!exact) {
        use(*d_double, d_noise_var);
        d_current->solve(received, d_scale, equalized);
    }
    if (!all_finite(equalized, length))
        refuse("overflow: the samples are far too large for the gains; scale both alike");
}

// The trace of H^H Psi^-1 H is minus the derivative of log det(Psi / noise_var) by
// log(noise_var), so it costs one more factorisation, where the inverse would cost three.
double solver::gain()
{
    if (const double power = d_channel.power(); power < 1e-8)
        return power; // the matched filter's, where the noise swamps all else
    if (d_static)
        return d_circulant.gain();
    const flush_denormals mode;
    const bool easy = d_noise_var > GAIN_MARGIN && d_noise_var < 1 - GAIN_MARGIN;
    engine& chosen = easy ? single_precision() : *d_double;
    use(chosen, d_noise_var * std::exp(GAIN_STEP));
    const double after = chosen.log_determinant();
    use(chosen, d_noise_var); // last, so that solve() can use this factor
    const double rise = (after - chosen.log_determinant()) / (GAIN_STEP * d_shape.blocks);

    // That is the gain halfway along the step. Its odds fall about as 1 / noise_var.
    const double halfway = std::clamp((d_shape.length - rise) / d_shape.active, 0.0, 1.0);
    return halfway / (halfway + (1 - halfway) * std::exp(-GAIN_STEP / 2));
}

} // namespace gr::otfs::kernels
