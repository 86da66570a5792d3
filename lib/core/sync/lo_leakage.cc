// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/lo_leakage.h"

#include "core/support/algebra.h"
#include "core/support/regression.h"
#include "core/support/robust.h"
#include "core/sync/impulse_detector.h"

#include <algorithm>
#include <numeric>
#include <tuple>

namespace gr::otfs::core {
namespace {

using doubles = std::vector<double>;
using numbers = std::vector<number>;
using mixture = std::array<number, 2>;

constexpr mixture FIRST_SENDER{1, 0};

// Cycles a block: the Doppler that H may have, either way.
constexpr double MAX_DOPPLER = 0.3;
// Fewer pilots cannot show leakage, and the work grows with the cube of their number.
constexpr int MIN_PILOTS = 16, MAX_PILOTS = 300;
// Straight lines between so many knots in a block err by -50 dB.
constexpr int KNOTS_IN_BLOCK = 12;
// A correlation counts if its square is this many times its variance. Chance passes that once
// in 1e5 frames.
constexpr double SIGNIFICANT = 12;
// The sum of two senders' passes x with the probability (1 + x) exp(-x), which is the same
// here.
constexpr double SIGNIFICANT_OF_TWO = 14.8;
// The power of the strongest leakage that is expected: -10 dBc.
constexpr double MAX_LEAKAGE = 0.1;
// A block is left out if the power of its mean is this many times the median of all blocks'.
constexpr float OUTLIER = 30;
// The noise of H at a pilot, as a share of H's power. It matters little within 10 dB either
// way.
constexpr double PILOT_NOISE = 1e-2;
// The least that the fit may take that noise to be, once it has a residual to measure it by.
constexpr double MIN_PILOT_NOISE = 1e-4;
// The least share of the pilots that counts as degrees of freedom of that residual.
constexpr double MIN_FREEDOM = 0.15;
// Eigenvectors of H's covariance with a smaller eigenvalue than this are left out of the basis.
constexpr double MIN_EIGENVALUE = 1e-6;
constexpr int ROUNDS = 3; // of alternating least squares
// Another signal is present if one bin of the blocks' spectrum has the first of these times the
// floor's power, or the mean bin within MAX_DOPPLER has the second.
constexpr double OTHER_LINE = 18, OTHER_BAND = 2.5;

//! Returns the data symbols between two pilots, after the echo of the first if there is room.
int data_rows(const burst& format)
{
    const int between = format.stride - format.pilot_length();
    return std::max(between - format.guard(), (between + 1) / 2);
}

//! Appends the mean of each row to \p means.
void append_means(rows x, std::vector<sample>& means)
{
    const std::vector<sample> weights(x.length, 1.f / x.length);
    for (int row = 0; row < x.count; row++)
        means.push_back(dot(x[row], weights.data(), x.length));
}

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

//! Returns the correlation of H between each of the times and each pilot's, [time][pilot], for
//! a Doppler spectrum that is flat up to MAX_DOPPLER.
doubles correlations(const doubles& instants, const doubles& pilot_times, int stride)
{
    doubles result;
    for (const double time : instants)
        for (const double pilot_time : pilot_times) {
            const double angle = 2 * PI * MAX_DOPPLER * (time - pilot_time) / stride;
            result.push_back(angle == 0 ? 1 : std::sin(angle) / angle);
        }
    return result;
}

//! Returns B^T x: the correlation of the values with each function of a basis.
numbers project(const doubles& functions, const numbers& values)
{
    numbers result(functions.size() / values.size());
    for (size_t k = 0; k < result.size(); k++)
        for (size_t i = 0; i < values.size(); i++)
            result[k] += functions[k * values.size() + i] * values[i];
    return result;
}

//! Returns B a: the sum of the functions of a basis, each times its coefficient.
numbers combine(const doubles& functions, const numbers& coefficients)
{
    numbers result(functions.size() / coefficients.size());
    for (size_t k = 0; k < coefficients.size(); k++)
        for (size_t i = 0; i < result.size(); i++)
            result[i] += functions[k * result.size() + i] * coefficients[k];
    return result;
}

//! Returns B^T diag(weights) B.
doubles weighted_gram(const doubles& functions, const doubles& weights)
{
    doubles weighted = functions;
    for (size_t first = 0; first < weighted.size(); first += weights.size())
        for (size_t i = 0; i < weights.size(); i++)
            weighted[first + i] *= weights[i];
    return product_with_transpose(weighted, functions, int(weights.size()));
}

//! One equation of the fit: mean = gain H + tone d, with noise of the variance 1 / weight.
struct equation {
    number mean, gain, tone;
    double weight;
};

struct channel_and_dc {
    numbers coefficients; //!< a, with H = B a
    number dc;            //!< d
};

//! Returns the LMMSE solution of the equations, for unknowns that are white with this power.
channel_and_dc
solve_equations(const std::vector<equation>& equations, const doubles& functions, double power)
{
    // The normal equations of the columns [gain B, tone], whose larger part is real.
    doubles gain_powers;
    numbers weighted_tones, weighted_means;
    number tone_with_means = 0;
    double tone_energy = 0;
    for (const auto& [mean, gain, tone, weight] : equations) {
        gain_powers.push_back(weight * std::norm(gain));
        weighted_tones.push_back(weight * std::conj(gain) * tone);
        weighted_means.push_back(weight * std::conj(gain) * mean);
        tone_with_means += weight * std::conj(tone) * mean;
        tone_energy += weight * std::norm(tone);
    }
    const doubles gram = weighted_gram(functions, gain_powers);
    const numbers border = project(functions, weighted_tones);
    const size_t last = border.size(), size = last + 1;
    numbers normal(size * size), right = project(functions, weighted_means);
    for (size_t row = 0; row < last; row++) {
        std::copy_n(&gram[row * last], last, &normal[row * size]);
        normal[row * size + last] = border[row];
        normal[last * size + row] = std::conj(border[row]);
    }
    normal.back() = tone_energy;
    for (size_t row = 0; row < size; row++)
        normal[row * size + row] += 1 / power;
    right.push_back(tone_with_means);

    const numbers solution = solve_hermitian(std::move(normal), std::move(right));
    return {{solution.begin(), solution.end() - 1}, solution.back()};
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

double lo_leakage::power() const
{
    return knots.empty() ? 0 : double(energy(knots.data(), int(knots.size()))) / knots.size();
}

lo_leakage_canceller::lo_leakage_canceller(burst format)
    : d_format(std::move(format)), d_data_rows(data_rows(d_format)),
      d_first_data(d_format.first_pilot + d_format.stride - d_data_rows),
      d_knot_step(PIECE * std::max(d_format.stride / (KNOTS_IN_BLOCK * PIECE), 1)),
      d_pilot_mean(std::accumulate(d_format.sequence[0] + d_format.guard(),
                                   d_format.sequence[1],
                                   sample()) /
                   float(d_format.period()))
{
    for (int pilot = 0; pilot < d_format.num_pilots; pilot++)
        d_mean_times.push_back(d_format.measuring_start(pilot) + (d_format.period() - 1) / 2.0);
    for (int block = 0; block < d_format.num_pilots - 1; block++)
        d_mean_times.push_back(d_first_data + (d_data_rows - 1) / 2.0 +
                               block * d_format.stride);
    for (int knot = 0; knot < d_format.body_length / d_knot_step + 2; knot++)
        d_knot_times.push_back(knot * d_knot_step);
}

bool lo_leakage_canceller::usable() const
{
    return MIN_PILOTS <= d_format.num_pilots && d_format.num_pilots <= MAX_PILOTS;
}

double lo_leakage_canceller::half_width() const
{
    return MAX_DOPPLER / (OVERSAMPLING * d_format.stride);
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

//! Returns the means. Erased pilots are not valid, nor are blocks that are blanked or outliers.
lo_leakage_canceller::observations lo_leakage_canceller::observe(const sample* body,
                                                                 const floats& blanked) const
{
    const int pilots = d_format.num_pilots, blocks = pilots - 1;
    std::vector<sample> means;
    means.reserve(pilots + blocks);
    append_means(d_format.measuring_rows(body), means);
    append_means({body + d_first_data, blocks, d_data_rows, d_format.stride}, means);

    std::vector<uint8_t> valid(means.size());
    for (int i = 0; i < pilots; i++)
        valid[i] = means[i] != 0.f;
    const floats power = powers(&means[pilots], blocks);
    const float most = OUTLIER * approximate_median(power);
    for (int i = pilots; i < pilots + blocks; i++) {
        const bool hit = !blanked.empty() && blanked[int(d_mean_times[i]) / PIECE] > 0;
        valid[i] = power[i - pilots] <= most && !hit;
        if (!valid[i])
            means[i] = 0;
    }
    // The second sender's part is the sum of its taps, times the pilot's own mean.
    std::vector<sample> second_parts;
    if (d_format.streams > 1) {
        const int P = d_format.period();
        std::vector<sample> weights;
        for (int row = 0; row < P; row++) {
            const sample* const taps = d_format.correlator[row];
            weights.push_back(std::conj(
                d_pilot_mean * std::accumulate(taps + d_format.taps, taps + P, sample())));
        }
        for (int i = 0; i < pilots; i++)
            second_parts.push_back(dot(body + d_format.measuring_start(i), weights.data(), P));
    }
    return {std::move(means), std::move(valid), std::move(second_parts)};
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
    const int pilots = d_format.num_pilots;
    const doubles pilot_times(d_mean_times.begin(), d_mean_times.begin() + pilots);
    doubles vectors = correlations(pilot_times, pilot_times, d_format.stride), whitened;
    const doubles values = eigenvalues(vectors, pilots);
    for (int k = 0; k < pilots; k++)
        if (values[k] > MIN_EIGENVALUE)
            for (int i = 0; i < pilots; i++)
                whitened.push_back(vectors[k * pilots + i] / std::sqrt(values[k]));
    const auto at = [&](const doubles& instants) {
        return product_with_transpose(
            whitened, correlations(instants, pilot_times, d_format.stride), pilots);
    };
    d_basis = basis{at(d_mean_times), at(d_knot_times)};
    return *d_basis;
}

void lo_leakage_canceller::subtract(sample* body,
                                    const sample* knots,
                                    const floats& blanked) const
{
    std::vector<sample> waveform(size_t(num_knots() - 1) * d_knot_step);
    for (int knot = 0; knot + 1 < num_knots(); knot++) {
        const sample first = knots[knot],
                     slope = (knots[knot + 1] - first) / float(d_knot_step);
        sample* const line = &waveform[knot * d_knot_step];
        for (int i = 0; i < d_knot_step; i++)
            line[i] = first + slope * float(i);
    }
    if (!blanked.empty()) {
        for (size_t i = 0; i < PIECE * blanked.size(); i++)
            waveform[i] *= 1 - blanked[i / PIECE];
        // An erased pilot must stay all zeros, by which the channel estimator knows it.
        for (int pilot = 0; pilot < d_format.num_pilots; pilot++) {
            const int start = d_format.measuring_start(pilot);
            if (std::count(body + start, body + start + d_format.period(), sample()) ==
                d_format.period())
                std::fill_n(&waveform[start], d_format.period(), sample());
        }
    }
    for (int i = 0; i < d_format.body_length; i++)
        body[i] -= waveform[i];
}

} // namespace gr::otfs::core
