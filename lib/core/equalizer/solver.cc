// SPDX-License-Identifier: GPL-3.0-or-later
// The choice of method and precision for the LMMSE solve, and its bias from a log-determinant.
//
// Noise variances here are shares of the total power, and sigma is their square root.
#include "core/equalizer/solver.h"

#include "core/equalizer/frequency_response.h"
#include "core/equalizer/quasi_static.h"
#include "core/support/elementwise.h"
#include "core/support/refuse.h"

#include <gnuradio/otfs/lmmse_solver.h>

#include <algorithm>
#include <optional>

namespace gr::otfs::core {
namespace {

// Below this noise variance (45 dB), single precision is rarely enough, so it is not tried.
constexpr double SINGLE_PRECISION_FLOOR = 3e-5;
// Rounding perturbs Psi by a few epsilon, and |H^H Psi^-1| <= 1 / (2 sigma), so the relative
// error of z is about epsilon |H| |y| / (sigma |z|); at most half that over thousands of hard
// channels. Above this value of |H| |y| / (sigma |z|), the frame is solved again in double.
constexpr double MAX_AMPLIFICATION = 1300;
// An approximate solve of two streams lets rounding be amplified this much more, to an error of
// 1e-3. Its square is 3% of SINGLE_PRECISION_FLOOR, and so is harmless as HARMLESS_EXCESS says.
constexpr double APPROXIMATE_SLACK = 10;

// The least noise variances for the DFT (63 dB) and for conjugate gradients (30 dB), which work
// in single precision. The first amplifies rounding by 1 / sigma at most, and the second by
// about 1 / noise_var.
constexpr double CIRCULANT_FLOOR = 5e-7, ITERATIVE_FLOOR = 9e-4;

// An antenna with less than this share of the SNR changes z by less than its rounding does.
constexpr double NEGLIGIBLE_SNR_SHARE = 1e-16;

// gains() changes log(noise_var) by this. Single precision resolves what that does to the
// pivots while the noise is at least GAIN_MARGIN of the total power, and so is each stream's
// channel.
constexpr double GAIN_STEP = 0.05, GAIN_MARGIN = 1e-3;
// A smaller gain than this may be lost in the rounding of the pivots, even in double precision.
constexpr double MIN_MEASURED_GAIN = 1e-8;

// With a smaller half-bandwidth, or fewer blocks in all streams, the quasi-static equalizer and
// its trial save little.
constexpr int QUASI_STATIC_MIN_WIDTH = 14, QUASI_STATIC_MIN_BLOCKS = 32;
// The excess MSE that counts as harmless, as a share of the exact error variance: 0.13 dB.
constexpr double HARMLESS_EXCESS = 0.03;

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
    std::vector<taps>& links = d_channel.links;
    const int streams = d_channel.streams;
    for (int link = 0; link < d_channel.num_links(); link++)
        powers[link / streams] += links[link].power();
    const double min_noise =
        std::max(1e-30 * std::accumulate(powers.begin(), powers.end(), 0.0), 1e-200);
    for (int a = 0; a < d_channel.size(); a++) {
        noises[a] = std::max(noise_vars[a], min_noise);
        snrs[a] = powers[a] / noises[a];
    }
    const double snr = std::accumulate(snrs.begin(), snrs.end(), 0.0);
    // That leaves a channel of power snr in unit noise, which the floor may raise.
    const double noise_var = std::max(1.0, lmmse_solver::NOISE_FLOOR * snr);
    d_sources.clear();
    for (int a = 0, count = d_channel.size(); a < count; a++) {
        if (snrs[a] <= NEGLIGIBLE_SNR_SHARE * snr && (snr > 0 || a > 0))
            continue; // but if no antenna has a channel, the first one stays
        const double scale = 1 / std::sqrt(noises[a]) / std::sqrt(snr + noise_var);
        for (int stream = 0, kept = int(d_sources.size()); stream < streams; stream++) {
            taps& link = links[d_channel.link(kept, stream)];
            if (kept < a)
                std::swap(link, links[d_channel.link(a, stream)]);
            link.scale(scale);
        }
        d_sources.push_back({a, scale});
    }
    links.resize(d_sources.size() * streams);

    d_shape = shape;
    d_noise_var = noise_var / (snr + noise_var);
    d_current = nullptr;
    d_is_circulant = !d_channel.joint() && d_noise_var >= CIRCULANT_FLOOR &&
                     circulant::suits(shape, links[0]);
    if (d_is_circulant)
        d_circulant.prepare(shape, links[0], d_noise_var);
}

//! Returns the faster of the single-precision engines for this channel.
engine& solver::single_precision()
{
    return d_single_512 && engine_512_is_faster(d_shape, d_channel) ? *d_single_512 : *d_single;
}

//! Prepares an engine and makes it the current one. If that throws, none is current.
void solver::use(engine& next)
{
    d_current = nullptr;
    next.prepare(d_shape, d_channel, {d_noise_var, d_noise_var});
    d_current = &next;
}

//! Returns how many steps of conjugate gradients cost as much as the factorisation, or 0 if
//! they do not apply or are likely to need more.
int solver::affordable_steps() const
{
    const taps& first = d_channel.links[0];
    if (d_channel.joint() || d_shape.blocks > 1 || !first.cubics.empty() ||
        d_noise_var < ITERATIVE_FLOOR || d_current)
        return 0;
    // Costs in multiply-adds a sample: 3 span^2 to factor, and 20 terms + 40 for a step.
    const double span = d_channel.span(),
                 steps = 3 * span * span / (20.0 * first.terms.size() + 40);
    // The steps needed grow as the root of Psi's condition number, which is about |H| / sigma.
    const double likely_steps = 3 * first.peak() / std::sqrt(d_noise_var) + 10;
    return likely_steps < steps ? int(steps) : 0;
}

//! Returns the samples of the antennas that count, each with its scale.
solver::antenna_samples solver::with_scales(const sample* const* received) const
{
    antenna_samples inputs{};
    for (size_t i = 0; i < d_sources.size(); i++)
        inputs[i] = {received[d_sources[i].antenna], d_sources[i].scale};
    return inputs;
}

void solver::solve(const sample* const* received, sample* equalized)
{
    const flush_denormals mode;
    const antenna_samples inputs = with_scales(received);
    if (d_is_circulant) {
        d_circulant.solve(inputs[0].samples, inputs[0].scale, equalized);
        if (all_finite(equalized, d_shape.blocks * d_shape.length))
            return;
    } else if (const int steps = affordable_steps()) {
        if (d_iterative->solve(d_shape, d_channel.links[0], d_noise_var, steps,
                               inputs[0].samples, inputs[0].scale, equalized))
            return;
    }
    factor_and_solve(inputs.data(), equalized, 1);
}

//! Solves by factorisation, and again in double precision if single precision was not enough.
//! The error may be \p slack times that of an exact solve.
void solver::factor_and_solve(const scaled_samples* received, sample* equalized, double slack)
{
    if (!d_current)
        use(d_noise_var >= SINGLE_PRECISION_FLOOR ? single_precision() : *d_double);
    const double amplification = d_current->solve(received, equalized);
    const bool in_double = d_current == d_double.get();
    const double limit = d_channel.joint() ? MAX_JOINT_AMPLIFICATION
                                           : MAX_AMPLIFICATION * std::sqrt(d_noise_var);
    if (!in_double && amplification * d_channel.peak() <= slack * limit)
        return; // a NaN or an overflow fails the comparison

    const int length = d_shape.blocks * d_shape.length;
    for (int a = 0; a < d_channel.size(); a++)
        if (!all_finite(received[a].samples, length))
            refuse("non-finite samples: the frame holds NaN or infinity");
    if (!in_double) {
        use(*d_double);
        d_current->solve(received, equalized);
    }
    if (!all_finite(equalized, d_channel.streams * length))
        refuse("overflow: the samples are far too large for the gains; scale both alike");
}

// The exact z has a mean square error of 1 - gain, of which gain (1 - gain) is not its bias.
solver::approximation solver::solve_approximately(const sample* const* received,
                                                  quasi_static_use quasi_static,
                                                  sample* equalized)
{
    const flush_denormals mode;
    const antenna_samples inputs = with_scales(received);
    const stream_values gains = quasi_static_gains(d_shape, d_channel, d_noise_var);
    if (d_channel.half_bandwidth() >= QUASI_STATIC_MIN_WIDTH &&
        d_channel.streams * d_shape.blocks >= QUASI_STATIC_MIN_BLOCKS) {
        const quasi_static_equalizer equalizer{d_shape, d_channel, d_noise_var, inputs.data(),
                                               d_quasi_static_memory};
        const stream_values excess_mse = equalizer.excess_mse();
        bool harmless = true, usable = true;
        for (int s = 0; s < d_channel.streams; s++) {
            harmless &= excess_mse[s] <= HARMLESS_EXCESS * gains[s] * (1 - gains[s]);
            // The 2 by 2 inverse can lose all its digits, on like channels with no noise. Its
            // error then passes the power of z, which is the gain.
            usable &= d_channel.streams > 1 ? excess_mse[s] <= gains[s]
                                            : std::isfinite(excess_mse[s]);
        }
        if (harmless || (quasi_static == quasi_static_use::always && usable)) {
            equalizer.run(equalized);
            return {gains, excess_mse, harmless};
        }
    }
    if (d_channel.streams > 1)
        factor_and_solve(inputs.data(), equalized, APPROXIMATE_SLACK);
    else
        solve(received, equalized);
    return {gains, {}, true};
}

//! Returns an engine whose precision resolves the change in the pivots that gains() measures.
engine& solver::determinant_engine()
{
    bool single_suffices = d_noise_var > GAIN_MARGIN;
    for (int s = 0; s < d_channel.streams; s++)
        single_suffices &= d_channel.stream_power(s) > GAIN_MARGIN;
    return single_suffices ? single_precision() : *d_double;
}

double solver::capacity()
{
    const flush_denormals mode;
    use(determinant_engine());
    const double nats = d_current->log_determinant() / d_shape.blocks -
                        d_channel.streams * d_shape.length * std::log(d_noise_var);
    return std::max(nats, 0.0) / (d_shape.active * std::log(2.0));
}

// A stream's error is noise_var times its part of the trace of Psi^-1. That is the derivative
// of log det(Psi) by the logarithm of the noise_var on that stream's part of the diagonal. So
// it costs one more factorisation, where the inverse would cost three.
stream_values solver::gains()
{
    const flush_denormals mode;
    engine& chosen = determinant_engine();
    stream_values gains{};
    std::array<std::optional<double>, MAX_STREAMS> stepped; // log det(Psi) after the step
    std::optional<double> before;
    if (d_current == &chosen)
        before = chosen.known_log_determinant();
    for (int s = 0; s < d_channel.streams; s++) {
        const double power = d_channel.stream_power(s);
        if (power == 0 || d_channel.power() < MIN_MEASURED_GAIN) {
            gains[s] = power; // the noise swamps all else, and the solve is a matched filter
        } else if (d_is_circulant) {
            gains[s] = d_circulant.gain();
        } else {
            stream_values noise_vars{d_noise_var, d_noise_var};
            noise_vars[s] *= std::exp(GAIN_STEP);
            d_current = nullptr;
            chosen.prepare(d_shape, d_channel, noise_vars);
            stepped[s] = chosen.log_determinant();
        }
    }
    for (int s = 0; s < d_channel.streams; s++) {
        if (!stepped[s])
            continue;
        if (!before) {
            use(chosen); // last, so that solve() can use this factor
            before = chosen.log_determinant();
        }
        const double slope = (*stepped[s] - *before) / (GAIN_STEP * d_shape.blocks);
        // That gives the gain halfway along the step. Its odds fall about as 1 / noise_var.
        const double halfway = std::clamp((d_shape.length - slope) / d_shape.active, 0.0, 1.0);
        gains[s] = halfway / (halfway + (1 - halfway) * std::exp(-GAIN_STEP / 2));
        // Rounding may hide a faint stream's gain. That of a matched filter which takes the
        // other stream for noise, its share of the power, then stands in.
        gains[s] = std::max(gains[s], std::min(d_channel.stream_power(s), MIN_MEASURED_GAIN));
    }
    return gains;
}

} // namespace gr::otfs::core
