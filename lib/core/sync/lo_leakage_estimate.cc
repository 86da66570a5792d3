// SPDX-License-Identifier: GPL-3.0-or-later
// The half of the LO leakage canceller that turns a frame's means into the leakage c H(t).
//
// A correlation test decides whether there is any. Alternating least squares then fits the
// channel H, the amplitude c and, for two senders, their mixture u. What the fit leaves shows
// whether another signal is near the carrier. The model is in lo_leakage.h.
#include "core/support/algebra.h"
#include "core/support/regression.h"
#include "core/support/robust.h"
#include "core/sync/leakage_basis.h"
#include "core/sync/lo_leakage.h"

#include <algorithm>
#include <numeric>
#include <tuple>

namespace gr::otfs::core {
namespace {

using namespace leakage_basis;
using mixture = std::array<number, 2>;

constexpr mixture FIRST_SENDER{1, 0};

// A correlation counts if its square is this many times its variance. Chance passes that once
// in 1e5 frames.
constexpr double SIGNIFICANT = 12;
// The sum of two senders' passes x with the probability (1 + x) exp(-x), which is the same
// here.
constexpr double SIGNIFICANT_OF_TWO = 14.8;
// The power of the strongest leakage that is expected: -10 dBc.
constexpr double MAX_LEAKAGE = 0.1;
// The noise of H at a pilot, as a share of H's power. It matters little within 10 dB either
// way.
constexpr double PILOT_NOISE = 1e-2;
// The least that the fit may take that noise to be, once it has a residual to measure it by.
constexpr double MIN_PILOT_NOISE = 1e-4;
// The least share of the pilots that counts as degrees of freedom of that residual.
constexpr double MIN_FREEDOM = 0.15;
constexpr int ROUNDS = 3; // of alternating least squares
// Another signal is present if one bin of the blocks' spectrum has the first of these times the
// floor's power, or the mean bin within MAX_DOPPLER has the second.
constexpr double OTHER_LINE = 18, OTHER_BAND = 2.5;

//! Returns whether the blocks' means hold a line, or a band near the carrier, far above the
//! rest.
bool holds_other_signal(const sample* means, int count)
{
    matrix padded(1, fourier_length(2 * count));
    std::copy_n(means, count, padded[0]);
    const int bins = padded.length, edge = int(MAX_DOPPLER * bins), near_bins = 2 * edge + 1;
    const floats power = powers(fourier(padded)[0], bins);
    const double outside = std::accumulate(power.begin() + edge + 1, power.end() - edge, 0.0),
                 total = std::accumulate(power.begin(), power.end(), 0.0);
    // The median of the power of noise is ln 2 times its mean.
    const double floor = std::max(outside / (bins - near_bins),
                                  approximate_median(power) / std::log(2) / OTHER_BAND);
    return peak(power) > OTHER_LINE * floor ||
           (total - outside) / near_bins > OTHER_BAND * floor;
}

//! Returns the unit vector that is orthogonal to u.
mixture orthogonal(const mixture& u) { return {-std::conj(u[1]), std::conj(u[0])}; }

//! Returns the amplitude c and the one mixture that are the same as these slopes of the mixture
//! \p u and of the one orthogonal to it.
std::pair<number, mixture> as_one_amplitude(const two_slopes& slopes, const mixture& u)
{
    const double c = std::hypot(std::abs(slopes.first), std::abs(slopes.second));
    if (!(c > 0))
        return {0, u};
    const mixture v = orthogonal(u);
    const number a = slopes.first / c, b = slopes.second / c;
    return {c, {a * u[0] + b * v[0], a * u[1] + b * v[1]}};
}

} // namespace

sample lo_leakage_canceller::observations::mixed(int pilot, const mixture& u) const
{
    if (second_parts.empty())
        return means[pilot];
    return sample(u[0]) * (means[pilot] - second_parts[pilot]) +
           sample(u[1]) * second_parts[pilot];
}

number lo_leakage_canceller::observations::leakage_share(const mixture& u) const
{
    return second_parts.empty() ? 1 : (u[0] + u[1]) / 2.0;
}

lo_leakage
lo_leakage_canceller::estimate(const sample* body, double frequency, const floats& blanked)
{
    const observations observed = observe(body, blanked);
    if (const first_estimate start = detect(observed); start.c != 0.0)
        return fit(observed, start, frequency);
    const int pilots = d_format.num_pilots;
    return {{}, holds_other_signal(&observed.means[pilots], pilots - 1)};
}

//! Returns a first estimate of a mixture's channel in each block, or zero if that is not valid.
numbers lo_leakage_canceller::channel_in_blocks(const observations& observed,
                                                const mixture& u) const
{
    const int pilots = d_format.num_pilots, blocks = pilots - 1;
    const sample* const block_means = &observed.means[pilots];
    const sample inverse = 1.f / d_pilot_mean, half_share(observed.leakage_share(u) / 2.0);
    // The blocks on either side of a pilot show its leakage, which leaves H times its own mean.
    const auto channel_at_pilot = [&](int i) {
        const sample beside =
            block_means[std::max(i - 1, 0)] + block_means[std::min(i, blocks - 1)];
        return observed.valid[i] ? (observed.mixed(i, u) - times(beside, half_share)) *
                                       inverse * std::conj(d_format.phases.values[i])
                                 : 0;
    };
    numbers channel(blocks);
    for (int i = 0; i < blocks; i++)
        if (observed.valid[pilots + i])
            channel[i] = (channel_at_pilot(i) + channel_at_pilot(i + 1)) / 2.f;
    return channel;
}

//! Returns c and u from the correlation of the blocks' means with first estimates of H.
lo_leakage_canceller::first_estimate
lo_leakage_canceller::detect(const observations& observed) const
{
    const int blocks = d_format.num_pilots - 1;
    const numbers means(observed.means.end() - blocks, observed.means.end()),
        first = channel_in_blocks(observed, FIRST_SENDER);
    const regression on_first = regress(means, first);
    if (d_format.streams == 1)
        return {on_first.score > SIGNIFICANT ? on_first.slope() : 0, FIRST_SENDER,
                on_first.energy / blocks};

    const numbers second = channel_in_blocks(observed, orthogonal(FIRST_SENDER));
    const two_slopes both = regress(means, first, second, 1.0 / d_data_rows / MAX_LEAKAGE);
    if (!(both.score > SIGNIFICANT_OF_TWO))
        return {0, FIRST_SENDER, 0};
    const auto [c, u] = as_one_amplitude(both, FIRST_SENDER);
    return {c, u, (on_first.energy + regress(means, second).energy) / (2 * blocks)};
}

/*!
 * Returns the leakage from fitting H and c in turn.
 *
 * Leakage near the receiver's DC has biased the estimate of that. What is left of the DC is a
 * tone at -frequency, which is then fitted too and counts as leakage.
 */
lo_leakage
lo_leakage_canceller::fit(const observations& observed, first_estimate start, double frequency)
{
    const basis& functions = channel_basis();
    const int pilots = d_format.num_pilots, count = int(observed.means.size());
    const bool near_dc = std::abs(frequency) < 2 * half_width();
    const auto tone_at = [&](double time) {
        return near_dc ? phasor(-OVERSAMPLING * frequency * time) : 0;
    };
    const auto own_mean = [&](int pilot) {
        return number(d_pilot_mean * d_format.phases.values[pilot]);
    };
    // H takes 2 MAX_DOPPLER degrees of freedom for each pilot.
    const int valid_pilots = std::accumulate(&observed.valid[0], &observed.valid[pilots], 0);
    const double freedom =
        std::max(valid_pilots - 2 * MAX_DOPPLER * pilots, MIN_FREEDOM * pilots);

    numbers tones;
    for (const double time : d_mean_times)
        tones.push_back(tone_at(time));
    std::vector<equation> equations(count);
    std::vector<sample> block_residuals(count - pilots);
    const double block_noise = 1.0 / d_data_rows; // the mean of so many symbols of unit power
    double pilot_noise = PILOT_NOISE / d_format.taps;
    number c = start.c;
    mixture u = start.u;
    channel_and_dc solution;
    for (int round = 1;; round++) {
        const number share = observed.leakage_share(u);
        for (int i = 0; i < pilots; i++)
            equations[i] = {observed.mixed(i, u), share * c + own_mean(i), share * tones[i],
                            observed.valid[i] / pilot_noise};
        for (int i = pilots; i < count; i++)
            equations[i] = {observed.means[i], c, tones[i], observed.valid[i] / block_noise};
        solution = solve_equations(equations, functions.at_means, start.channel_power);
        const numbers channel = combine(functions.at_means, solution.coefficients);

        numbers block_means(count), block_channel(count); // zero but in the valid blocks
        double pilot_residual = 0;
        for (int i = 0; i < count; i++) {
            if (!observed.valid[i])
                continue;
            const number without_dc = equations[i].mean - solution.dc * equations[i].tone,
                         residual = without_dc - equations[i].gain * channel[i];
            if (i < pilots) {
                pilot_residual += std::norm(residual);
            } else {
                block_residuals[i - pilots] = sample(residual);
                block_means[i] = without_dc;
                block_channel[i] = channel[i];
            }
        }
        if (round == ROUNDS) // so that c is the one for which H was solved
            break;
        pilot_noise = std::max(pilot_residual / freedom, MIN_PILOT_NOISE / d_format.taps);
        if (d_format.streams == 1) {
            c = regress(block_means, block_channel).slope();
            continue;
        }
        // Without the leakage, the pilots give the channel of the orthogonal mixture.
        const mixture v = orthogonal(u);
        std::vector<sample> at_pilots(pilots);
        for (int i = 0; i < pilots; i++)
            if (observed.valid[i]) {
                const number leakage = c * channel[i] + solution.dc * tones[i];
                at_pilots[i] = sample(
                    (number(observed.mixed(i, v)) - observed.leakage_share(v) * leakage) /
                    own_mean(i));
            }
        numbers other =
            combine(functions.at_means,
                    interpolation(at_pilots.data(), pilot_noise / std::norm(d_pilot_mean),
                                  start.channel_power));
        for (int i = 0; i < count; i++)
            other[i] *= i >= pilots && observed.valid[i];
        std::tie(c, u) = as_one_amplitude(
            regress(block_means, block_channel, other, block_noise / MAX_LEAKAGE), u);
    }

    lo_leakage result{{}, holds_other_signal(block_residuals.data(), count - pilots)};
    const numbers channel = combine(functions.at_knots, solution.coefficients);
    for (int i = 0; i < num_knots(); i++)
        result.knots.emplace_back(c * channel[i] + solution.dc * tone_at(d_knot_times[i]));
    return result;
}

lo_leakage lo_leakage_canceller::interpolate(number c, const sample* channel)
{
    if (c == 0.0)
        return {};
    const numbers coefficients = interpolation(channel, PILOT_NOISE, 1);
    lo_leakage result;
    for (const number value : combine(channel_basis().at_knots, coefficients))
        result.knots.emplace_back(c * value);
    return result;
}

//! Returns the coefficients of a channel of this power, from its values at the pilots. Those
//! have noise of this variance, or are zero if they are not known.
numbers lo_leakage_canceller::interpolation(const sample* channel, double noise, double power)
{
    std::vector<equation> equations(d_mean_times.size()); // the blocks' have no weight
    for (int i = 0; i < d_format.num_pilots; i++)
        if (channel[i] != 0.f)
            equations[i] = {channel[i], 1, 0, 1 / noise};
    return solve_equations(equations, channel_basis().at_means, power).coefficients;
}

//! Returns the Karhunen-Loeve basis of H at the pilots, extended to all other times.
const lo_leakage_canceller::basis& lo_leakage_canceller::channel_basis()
{
    if (d_basis)
        return *d_basis;
    const karhunen_loeve functions(
        {d_mean_times.begin(), d_mean_times.begin() + d_format.num_pilots}, d_format.stride);
    d_basis = basis{functions.at(d_mean_times), functions.at(d_knot_times)};
    return *d_basis;
}

} // namespace gr::otfs::core
