// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/preamble.h"

#include "core/support/robust.h"
#include "core/sync/delay_window.h"

#include <volk/volk.h>

#include <algorithm>
#include <numeric>

namespace gr::otfs::core {
namespace {

constexpr double FALSE_ALARMS = 1e-8; // for each symbol of noise, and each chirp
// A scan covers at least so many symbols, which spreads its cost; and so many blocks, so that
// the pilots in it can be known by their phases.
constexpr int SCAN_SYMBOLS = 16384, SCAN_BLOCKS = 32;
constexpr int SCAN_FFT_CHIRPS = 4; // the length of a scan's FFT, in chirps
// The power of noise, summed over two chirps, has a gamma distribution of shape 2: 2 / 1.68.
constexpr float MEAN_OVER_MEDIAN = 1.2f;
// An echo is ECHO times that mean, which noise passes at one delay in 2,000. It is also above
// SIDELOBES / K of the peak, since the chirp's own sidelobes reach 1 / 2K of that.
constexpr float ECHO = 5, SIDELOBES = 2;
// This share of the greatest energy keeps rounding from passing for a signal in silence.
constexpr double ROUNDING = 1e-9;
constexpr int LEVEL_PROBES = 16; // samples, evenly spread, that show the limiter's gain

/*!
 * Returns the share of the energy that noise passes in L of K delays with the probability
 * FALSE_ALARMS. A tone or a DC offset gives the mean share, or less.
 *
 * The share has the distribution Beta(L, K - L). It exceeds x as often as fewer than L of K - 1
 * trials succeed, with the probability x each. Bisection inverts that binomial sum.
 */
double detection_threshold(int L, int K)
{
    double low = 0, high = 1;
    for (int bit = 0; bit < 52; bit++) {
        const double x = (low + high) / 2;
        double probability = 0, log_term = (K - 1) * std::log1p(-x);
        for (int successes = 0; successes < L; successes++) {
            probability += std::exp(log_term);
            log_term += std::log((K - 1 - successes) * x / ((successes + 1) * (1 - x)));
        }
        if (probability > FALSE_ALARMS)
            low = x;
        else
            high = x;
    }
    return high;
}

} // namespace

preamble_detector::preamble_detector(burst format)
    : d_format(std::move(format)), K(d_format.chirp_length()),
      d_max_shift(int(MAX_CARRIER_OFFSET * K)), d_slack(2 * d_max_shift + 2 * d_format.taps),
      d_threshold(detection_threshold(d_format.taps, K)),
      d_inspect_spectra(matched_spectra(fourier_length(K + 2 * d_slack))),
      d_scan_spectra(matched_spectra(SCAN_FFT_CHIRPS * K))
{
}

//! Returns each chirp's matched filter for a fast convolution of this length.
matrix preamble_detector::matched_spectra(int length) const
{
    matrix padded(2, length);
    for (int chirp = 0; chirp < 2; chirp++)
        std::copy_n(d_format.chirps[chirp], K, padded[chirp]);
    matrix spectra = fourier(padded);
    for (sample& value : spectra.values)
        value = std::conj(value) / float(length);
    return spectra;
}

int preamble_detector::scan_samples() const
{
    const int wanted = std::max(SCAN_SYMBOLS, SCAN_BLOCKS * d_format.stride),
              count = std::max(std::min(wanted, d_format.body_length), SCAN_FFT_CHIRPS * K);
    return OVERSAMPLING * (count + PULSE_SYMBOLS);
}

int preamble_detector::scan_advance() const
{
    return scan_samples() - OVERSAMPLING * (PULSE_SYMBOLS + K + d_format.taps - 2);
}

int preamble_detector::inspect_samples() const
{
    return OVERSAMPLING * (2 * K + 2 * d_slack + PULSE_SYMBOLS) + 1;
}

std::vector<sample>
preamble_detector::symbols(const sample* raw, int count, double frequency) const
{
    matrix result(1, count / OVERSAMPLING - PULSE_SYMBOLS);
    d_format.match(raw, result.length, median_dc(raw, count), 0, frequency, result[0]);
    limit_impulses(result);
    scale(result[0], result.length, 1 / std::sqrt(energy(result[0], result.length) + 1e-30f));
    return std::move(result.values);
}

//! Appends the last delay of each window that holds a rising chirp's echoes. It correlates by
//! overlap and save.
void preamble_detector::scan(const sample* symbols, int count, std::vector<int>& hits) const
{
    const int length = d_scan_spectra.length, taps = d_format.taps, span = K + taps - 1;
    matrix segment(1, length), spectrum(1, length);
    floats input(length), echo(length); // powers, before and after the chirp's matched filter
    for (int first = 0; first + span <= count; first += length - span + 1) {
        const int filled = std::min(length, count - first);
        std::fill(std::copy_n(symbols + first, filled, segment[0]), segment[1], 0);
        volk_32fc_magnitude_squared_32f(input.data(), segment[0], length);
        fourier(segment[0], length, 1, direction::forward, spectrum[0]);
        multiply(spectrum[0], d_scan_spectra[0], length, spectrum[0]);
        fourier(spectrum[0], length, 1, direction::backward, segment[0]);
        volk_32fc_magnitude_squared_32f(echo.data(), segment[0], length);

        // A running sum: the echoes' energy in the window, less the least that would pass.
        const double least = d_threshold * K;
        double margin = std::accumulate(&echo[0], &echo[taps - 1], 0.0) -
                        least * std::accumulate(&input[0], &input[span - 1], ROUNDING);
        double leaving = 0;
        for (int i = 0; i + span <= filled; i++) {
            margin += echo[i + taps - 1] - least * input[i + span - 1] - leaving;
            leaving = echo[i] - least * input[i];
            if (margin > 0)
                hits.push_back(first + i + taps - 1);
        }
    }
}

std::vector<int> preamble_detector::candidates(const std::vector<rows>& streams) const
{
    std::vector<int> hits, starts;
    for (const rows& stream : streams)
        scan(stream[0], stream.length, hits);
    std::sort(hits.begin(), hits.end());
    // Hits that follow each other within a window of delays are one preamble.
    for (size_t i = 0; i < hits.size(); i++)
        if (i == 0 || hits[i] - hits[i - 1] > d_format.taps)
            starts.push_back(OVERSAMPLING * hits[i]);
    return starts;
}

//! Returns the output of both chirps' matched filters, at both sampling phases.
preamble_detector::correlations preamble_detector::correlate(const sample* raw,
                                                             double frequency) const
{
    correlations result{matrix(OVERSAMPLING, 2 * K + 2 * d_slack), {}, 0};
    matrix& phases = result.symbols;
    const sample dc = median_dc(raw, inspect_samples());
    for (int phase = 0; phase < OVERSAMPLING; phase++)
        d_format.match(raw + phase, phases.length, dc, 0, frequency, phases[phase]);
    const double largest = peak(reinterpret_cast<float*>(phases[0]), 2 * phases.size());
    if (largest * largest <= ROUNDING * std::norm(dc)) // the samples are constant
        phases = matrix(phases.count, phases.length);
    // The limiter scales all samples alike, but for those that it clips. Impulses are few, so
    // the greatest of some samples' gains is that of one that it has not clipped.
    const matrix before(rows{phases[0], LEVEL_PROBES, 1, phases.length / LEVEL_PROBES});
    limit_impulses(phases);
    for (int i = 0; i < LEVEL_PROBES; i++)
        if (const double after = std::norm(phases[0][i * (phases.length / LEVEL_PROBES)]))
            result.gain = std::max(result.gain, after / std::norm(number(before[i][0])));

    matrix filtered(2 * OVERSAMPLING, d_inspect_spectra.length); // row 2 * phase + chirp
    for (int row = 0; row < filtered.count; row++)
        std::copy_n(phases[row / 2] + row % 2 * K, K + 2 * d_slack, filtered[row]);
    filtered = fourier(filtered);
    for (int row = 0; row < filtered.count; row++)
        multiply(filtered[row], d_inspect_spectra[row % 2], filtered.length, filtered[row]);
    filtered = fourier(filtered, direction::backward);
    for (int chirp = 0; chirp < 2; chirp++)
        for (int delay = 0; delay <= 2 * d_slack; delay++)
            for (int phase = 0; phase < OVERSAMPLING; phase++)
                result.power[chirp].push_back(std::norm(filtered[2 * phase + chirp][delay]));
    return result;
}

//! Returns the samples by which the falling chirp's echoes are later than the rising one's,
//! from the peak of the cross-correlation of their power delay profiles.
double preamble_detector::chirp_separation(const correlations& chirps) const
{
    const int reach = 2 * OVERSAMPLING * d_max_shift + 1, count = int(chirps.power[0].size());
    floats match(2 * reach + 1);
    for (int lag = -reach; lag <= reach; lag++)
        volk_32f_x2_dot_prod_32f(&match[lag + reach], &chirps.power[1][std::max(lag, 0)],
                                 &chirps.power[0][std::max(-lag, 0)], count - std::abs(lag));
    const auto top = std::max_element(match.begin() + 1, match.end() - 1);
    return top - match.begin() - reach + parabolic_peak(top[-1], top[0], top[1]);
}

std::optional<preamble> preamble_detector::inspect(const sample* raw, double frequency) const
{
    // An offset of f cycles a symbol moves each chirp's echoes by f K symbols.
    correlations chirps = correlate(raw, frequency);
    if (const double separation = chirp_separation(chirps); std::abs(separation) > 1) {
        const double to_frequency = 1.0 / (2 * K * OVERSAMPLING * OVERSAMPLING);
        frequency += separation * to_frequency;
        chirps = correlate(raw, frequency);
        // Of an offset just out of reach, that was only a sidelobe. The rest shows from here.
        const double rest = chirp_separation(chirps);
        if (std::abs(rest) > 1 &&
            std::abs(separation + rest) > 2 * OVERSAMPLING * d_max_shift) {
            frequency += rest * to_frequency;
            chirps = correlate(raw, frequency);
        }
    }

    // Choose the sampling phase and the window of delays that hold the most of both chirps.
    const int taps = d_format.taps;
    floats profiles[OVERSAMPLING];
    for (size_t i = 0; i < chirps.power[0].size(); i++)
        profiles[i % OVERSAMPLING].push_back(chirps.power[0][i] + chirps.power[1][i]);
    double best_energy = -1;
    int phase = 0, delay = 0;
    for (int tried = 0; tried < OVERSAMPLING; tried++) {
        const auto energies = sliding_sums(profiles[tried], taps);
        if (const auto top = std::max_element(energies.begin(), energies.end());
            *top >= best_energy) {
            best_energy = *top;
            phase = tried;
            delay = int(top - energies.begin());
        }
    }

    // Each chirp must pass the threshold there.
    double strength = 0, correlated = 0;
    for (int chirp = 0; chirp < 2; chirp++) {
        double in_window = 0;
        for (int i = delay; i < delay + taps; i++)
            in_window += chirps.power[chirp][OVERSAMPLING * i + phase];
        const float input = energy(chirps.symbols[phase] + delay + chirp * K, K + taps - 1);
        const double share = in_window / (K * (input + ROUNDING));
        if (!(share > d_threshold))
            return {};
        strength += share / 2;
        correlated += in_window / K;
    }

    floats& profile = profiles[phase];
    const float weakest_echo = std::max(ECHO * MEAN_OVER_MEDIAN * approximate_median(profile),
                                        SIDELOBES / K * peak(profile));
    for (float& power : profile)
        power = power < weakest_echo ? 0 : power;
    return preamble{OVERSAMPLING * place_window(profile, taps) + phase, frequency, strength,
                    correlated / (chirps.gain + 1e-300)};
}

} // namespace gr::otfs::core
