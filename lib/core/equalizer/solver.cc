// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/equalizer/solver.h"

#include "core/equalizer/quasi_static.h"
#include "core/support/elementwise.h"
#include "core/support/refuse.h"

#include <gnuradio/otfs/lmmse_solver.h>

#include <algorithm>

namespace gr::otfs::core {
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

// An antenna with less than this share of the SNR changes z by less than its rounding does.
constexpr double UNHEARD = 1e-16;

// gain() changes log(noise_var) by this. Single precision resolves what that does to the pivots
// while the noise is at least GAIN_MARGIN of the total power, and so is the channel.
constexpr double GAIN_STEP = 0.05, GAIN_MARGIN = 1e-3;

// With a shorter span, or fewer blocks, the frozen solve and its trial save little.
constexpr int FROZEN_FROM_SPAN = 14, FROZEN_FROM_BLOCKS = 32;
constexpr double HARMLESS = 0.03; // of the error variance: 0.13 dB

} // namespace

solver::solver()
    : d_single(make_band_engine(precision::float32, d_storage)),
      d_single_512(make_engine_512(d_storage)),
      d_double(make_band_engine(precision::float64, d_storage)),
      d_iterative(make_iterative_engine())
{
}

void solver::prepare(const geometry& shape, const double* noise_vars)
{
    // Each antenna is divided by the deviation of its own noise, and then all by the total.
    std::array<double, MAX_ANTENNAS> powers{}, noises{}, snrs{};
    for (int a = 0; a < d_channel.size(); a++)
        powers[a] = d_channel.each[a].power();
    const double least =
        std::max(1e-30 * std::accumulate(powers.begin(), powers.end(), 0.0), 1e-200);
    for (int a = 0; a < d_channel.size(); a++) {
        noises[a] = std::max(noise_vars[a], least);
        snrs[a] = powers[a] / noises[a];
    }
    const double snr = std::accumulate(snrs.begin(), snrs.end(), 0.0);
    const double noise_var = std::max(1.0, lmmse_solver::NOISE_FLOOR * snr);
    d_sources.clear();
    for (int a = 0, given = d_channel.size(); a < given; a++) {
        if (snrs[a] <= UNHEARD * snr && (snr > 0 || a > 0))
            continue;
        if (int(d_sources.size()) < a)
            std::swap(d_channel.each[d_sources.size()], d_channel.each[a]);
        const double scale = 1 / std::sqrt(noises[a]) / std::sqrt(snr + noise_var);
        d_channel.each[d_sources.size()].scale(scale);
        d_sources.push_back({a, scale});
    }
    d_channel.each.resize(d_sources.size());

    d_shape = shape;
    d_noise_var = noise_var / (snr + noise_var);
    d_current = nullptr;
    d_static = !d_channel.joint() && d_noise_var >= CIRCULANT_FLOOR &&
               circulant::suits(shape, d_channel.each[0]);
    if (d_static)
        d_circulant.prepare(shape, d_channel.each[0], d_noise_var);
}

engine& solver::single_precision()
{
    return d_single_512 && engine_512_gains(d_shape, d_channel.span()) ? *d_single_512
                                                                       : *d_single;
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
    const taps& first = d_channel.each[0];
    if (d_channel.joint() || d_shape.blocks > 1 || !first.cubics.empty() ||
        d_noise_var < ITERATIVE_FLOOR || d_current)
        return 0;
    const double span = d_channel.span(),
                 steps = 3 * span * span / (20.0 * first.terms.size() + 40);
    const double likely = 3 * first.peak() / std::sqrt(d_noise_var) + 10;
    return likely < steps ? int(steps) : 0;
}

solver::signals solver::signals_of(const sample* const* received) const
{
    signals heard{};
    for (size_t i = 0; i < d_sources.size(); i++)
        heard[i] = {received[d_sources[i].antenna], d_sources[i].scale};
    return heard;
}

void solver::solve(const sample* const* received, sample* equalized)
{
    const flush_denormals mode;
    const signals heard = signals_of(received);
    if (d_static) {
        d_circulant.solve(heard[0].samples, heard[0].scale, equalized);
        if (all_finite(equalized, d_shape.blocks * d_shape.length))
            return;
    } else if (const int steps = affordable_steps()) {
        if (d_iterative->solve(d_shape, d_channel.each[0], d_noise_var, steps, heard[0].samples,
                               heard[0].scale, equalized))
            return;
    }
    factor_and_solve(heard.data(), equalized);
}

void solver::factor_and_solve(const signal* received, sample* equalized)
{
    if (!d_current)
        use(d_noise_var >= SINGLE_PRECISION_FLOOR ? single_precision() : *d_double,
            d_noise_var);
    const double growth = d_current->solve(received, equalized);
    const bool exact = d_current == d_double.get();
    const double most = d_channel.joint() ? MAX_JOINT_AMPLIFICATION
                                          : MAX_AMPLIFICATION * std::sqrt(d_noise_var);
    if (!exact && growth * d_channel.peak() <= most)
        return; // which a NaN or an overflow never does

    const int length = d_shape.blocks * d_shape.length;
    for (int a = 0; a < d_channel.size(); a++)
        if (!all_finite(received[a].samples, length))
            refuse("non-finite samples: the frame holds NaN or infinity");
    if (!exact) {
        use(*d_double, d_noise_var);
        d_current->solve(received, equalized);
    }
    if (!all_finite(equalized, length))
        refuse("overflow: the samples are far too large for the gains; scale both alike");
}

// The exact z errs by 1 - gain, of which gain (1 - gain) is left once its bias is taken out.
solver::roughness
solver::solve_approximately(const sample* const* received, bool forced, sample* equalized)
{
    const flush_denormals mode;
    const double gain = quasi_static_gain(d_shape, d_channel, d_noise_var);
    if (d_channel.span() >= FROZEN_FROM_SPAN && d_shape.blocks >= FROZEN_FROM_BLOCKS) {
        const signals heard = signals_of(received);
        const quasi_static_solve frozen{d_shape, d_channel, d_noise_var, heard.data(),
                                        d_quasi_static_memory};
        const double excess = frozen.excess();
        const bool harmless = excess <= HARMLESS * gain * (1 - gain);
        if (harmless || (forced && std::isfinite(excess))) {
            frozen.run(equalized);
            return {gain, excess, harmless};
        }
    }
    solve(received, equalized);
    return {gain, 0, true};
}

engine& solver::for_determinants()
{
    const bool easy = d_noise_var > GAIN_MARGIN && d_noise_var < 1 - GAIN_MARGIN;
    return easy ? single_precision() : *d_double;
}

double solver::capacity()
{
    const flush_denormals mode;
    use(for_determinants(), d_noise_var);
    const double nats =
        d_current->log_determinant() / d_shape.blocks - d_shape.length * std::log(d_noise_var);
    return std::max(nats, 0.0) / (d_shape.active * std::log(2.0));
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
    engine& chosen = for_determinants();
    use(chosen, d_noise_var * std::exp(GAIN_STEP));
    const double after = chosen.log_determinant();
    use(chosen, d_noise_var); // last, so that solve() can use this factor
    const double rise = (after - chosen.log_determinant()) / (GAIN_STEP * d_shape.blocks);

    // That is the gain halfway along the step. Its odds fall about as 1 / noise_var.
    const double halfway = std::clamp((d_shape.length - rise) / d_shape.active, 0.0, 1.0);
    return halfway / (halfway + (1 - halfway) * std::exp(-GAIN_STEP / 2));
}

} // namespace gr::otfs::core
