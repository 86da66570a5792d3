// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/preamble.h"

#include "core/support/robust.h"
#include "core/sync/delay_window.h"

#include <volk/volk.h>

#include <algorithm>
#include <numeric>

namespace gr::otfs::core {
namespace {

// The power of noise, summed over two chirps, has a gamma distribution of shape 2: 2 / 1.68.
constexpr float MEAN_OVER_MEDIAN = 1.2f;
// An echo is this many times that mean, which noise passes at one delay in 2,000. It is also
// above the chirp's own sidelobes, which reach 1 / 2K of its peak.
constexpr float ECHO = 5, SIDELOBES = 2;
// Of the greatest energy. It keeps rounding from passing for a signal in silence.
constexpr double ROUNDING = 1e-9;

} // namespace

preamble_finder::preamble_finder(burst shape, double threshold, int shift, int slack)
    : d_burst(std::move(shape)), K(d_burst.chirps.length), d_shift(shift), d_slack(slack),
      d_threshold(threshold), d_short_spectra(matched_spectra(fourier_length(K + 2 * slack))),
      d_long_spectra(matched_spectra(4 * K))
{
}

matrix preamble_finder::matched_spectra(int length) const
{
    matrix padded(2, length);
    for (int chirp = 0; chirp < 2; chirp++)
        std::copy_n(d_burst.chirps[chirp], K, padded[chirp]);
    matrix spectra = fourier(padded);
    for (sample& value : spectra.values)
        value = std::conj(value) / float(length);
    return spectra;
}

matrix preamble_finder::symbols(const sample* raw, int count, double frequency) const
{
    matrix found(1, count / OVERSAMPLING - d_burst.pulse_symbols());
    d_burst.match(raw, found.length, rough_dc(raw, count), 0, frequency, found[0]);
    limit(found);
    scale(found[0], found.length, 1 / std::sqrt(energy(found[0], found.length) + 1e-30f));
    return found;
}

// By overlap and save.
std::vector<int> preamble_finder::scan(const sample* symbols, int count) const
{
    const int length = d_long_spectra.length, taps = d_burst.taps, span = K + taps - 1;
    matrix piece(1, length), spectrum(1, length);
    floats heard(length), echo(length);
    std::vector<int> hits;
    for (int first = 0; first + span <= count; first += length - span + 1) {
        const int known = std::min(length, count - first);
        std::fill(std::copy_n(symbols + first, known, piece[0]), piece[1], 0);
        volk_32fc_magnitude_squared_32f(heard.data(), piece[0], length);
        fourier(piece[0], length, 1, direction::forward, spectrum[0]);
        multiply(spectrum[0], d_long_spectra[0], length, spectrum[0]);
        fourier(spectrum[0], length, 1, direction::backward, piece[0]);
        volk_32fc_magnitude_squared_32f(echo.data(), piece[0], length);

        const double least = d_threshold * K;
        double margin = std::accumulate(&echo[0], &echo[taps - 1], 0.0) -
                        least * std::accumulate(&heard[0], &heard[span - 1], ROUNDING);
        double leaving = 0;
        for (int i = 0; i + span <= known; i++) {
            margin += echo[i + taps - 1] - least * heard[i + span - 1] - leaving;
            leaving = echo[i] - least * heard[i];
            if (margin > 0)
                hits.push_back(first + i + taps - 1);
        }
    }
    return hits;
}

int preamble_finder::inspected() const
{
    return OVERSAMPLING * (2 * K + 2 * d_slack + d_burst.pulse_symbols()) + 1;
}

preamble_finder::echoes preamble_finder::listen(const sample* raw, double frequency) const
{
    echoes heard{matrix(OVERSAMPLING, 2 * K + 2 * d_slack), {}};
    matrix& phases = heard.phases;
    const sample dc = rough_dc(raw, inspected());
    for (int phase = 0; phase < OVERSAMPLING; phase++)
        d_burst.match(raw + phase, phases.length, dc, 0, frequency, phases[phase]);
    const double most = peak(reinterpret_cast<float*>(phases[0]), 2 * phases.size());
    if (most * most <= ROUNDING * std::norm(dc))
        phases = matrix(phases.count, phases.length);
    limit(phases);

    matrix both(2 * OVERSAMPLING, d_short_spectra.length);
    for (int row = 0; row < both.count; row++)
        std::copy_n(phases[row / 2] + row % 2 * K, K + 2 * d_slack, both[row]);
    both = fourier(both);
    for (int row = 0; row < both.count; row++)
        multiply(both[row], d_short_spectra[row % 2], both.length, both[row]);
    both = fourier(both, direction::backward);
    for (int chirp = 0; chirp < 2; chirp++)
        for (int delay = 0; delay <= 2 * d_slack; delay++)
            for (int phase = 0; phase < OVERSAMPLING; phase++)
                heard.power[chirp].push_back(std::norm(both[2 * phase + chirp][delay]));
    return heard;
}

//! The samples by which the falling chirp's echoes are later than the rising one's.
double preamble_finder::apart(const echoes& heard) const
{
    const int most = 2 * OVERSAMPLING * d_shift + 1, count = int(heard.power[0].size());
    floats match(2 * most + 1);
    for (int lag = -most; lag <= most; lag++)
        volk_32f_x2_dot_prod_32f(&match[lag + most], &heard.power[1][std::max(lag, 0)],
                                 &heard.power[0][std::max(-lag, 0)], count - std::abs(lag));
    const auto top = std::max_element(match.begin() + 1, match.end() - 1);
    return top - match.begin() - most + vertex(top[-1], top[0], top[1]);
}

std::optional<std::tuple<int, double, double>> preamble_finder::inspect(const sample* raw,
                                                                        double frequency) const
{
    echoes heard = listen(raw, frequency);
    if (const double lag = apart(heard); std::abs(lag) > 1) {
        frequency += lag / (2 * K * OVERSAMPLING * OVERSAMPLING);
        heard = listen(raw, frequency);
    }
    const int taps = d_burst.taps;
    floats profiles[OVERSAMPLING];
    for (size_t i = 0; i < heard.power[0].size(); i++)
        profiles[i % OVERSAMPLING].push_back(heard.power[0][i] + heard.power[1][i]);
    std::tuple<double, int, int> best{-1, 0, 0};
    for (int phase = 0; phase < OVERSAMPLING; phase++) {
        const auto held = sliding_sums(profiles[phase], taps);
        const auto top = std::max_element(held.begin(), held.end());
        best = std::max(best, {*top, phase, int(top - held.begin())});
    }
    const int phase = std::get<1>(best), delay = std::get<2>(best);

    double strength = 0;
    for (int chirp = 0; chirp < 2; chirp++) {
        double held = 0;
        for (int i = delay; i < delay + taps; i++)
            held += heard.power[chirp][OVERSAMPLING * i + phase];
        const float whole = energy(heard.phases[phase] + delay + chirp * K, K + taps - 1);
        const double share = held / (K * (whole + ROUNDING));
        if (!(share > d_threshold))
            return {};
        strength += share / 2;
    }
    floats& profile = profiles[phase];
    const float least =
        std::max(ECHO * MEAN_OVER_MEDIAN * median(profile), SIDELOBES / K * peak(profile));
    for (float& power : profile)
        power = power < least ? 0 : power;
    return std::tuple(OVERSAMPLING * place(profile, taps) + phase, frequency, strength);
}

std::pair<matrix, double> repeats(const sample* symbols, int blocks, int stride, int taps)
{
    const floats weights = impulse_weights({symbols, blocks, stride, stride});
    matrix folded(1, stride), sums(1, stride);
    double total = 0;
    for (int block = 0; block < blocks; block++, symbols += stride) {
        const float weight = weights[block] * weights[block];
        volk_32fc_x2_multiply_conjugate_32fc(sums[0], symbols + taps, symbols, stride);
        total += weight * weight * energy(sums[0], stride);
        for (int i = 0; i < stride; i++)
            folded.values[i] += weight * sums.values[i];
    }
    // A tone repeats everywhere.
    const number tone = std::accumulate(folded[0], folded[1], sample()) / float(stride);
    number sum = std::accumulate(folded[0], folded[0] + taps - 1, sample());
    for (int i = 0; i < stride; i++) {
        sums.values[i] = sample(sum - (taps - 1.0) * tone);
        sum += folded.values[wrap(i + taps - 1, stride)] - folded.values[i];
    }
    return {sums, total * (taps - 1) / stride};
}

} // namespace gr::otfs::core
