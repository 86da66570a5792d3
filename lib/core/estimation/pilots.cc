// SPDX-License-Identifier: GPL-3.0-or-later
// Taps by correlation with the pilot, and their noise by a periodogram or by differences.
#include "core/estimation/pilots.h"

#include "core/support/algebra.h"

#include <numeric>

namespace gr::otfs::core {

matrix least_squares_taps(rows measuring, rows correlator, const sample* phases)
{
    matrix taps = product(measuring, correlator);
    for (int pilot = 0; pilot < taps.count; pilot++)
        scale(taps[pilot], taps.length, std::conj(phases[pilot]));
    return taps;
}

void add_echo(const sample* end, const sample* taps, int delays, sample* received)
{
    for (int delay = 1; delay < delays; delay++)
        for (int row = 0; row < delay; row++)
            received[row] += times(taps[delay], end[row - delay]);
}

namespace {

// With fewer pilots, the window's main lobe reaches from the channel to the high Dopplers.
constexpr int LEAST_FOR_WINDOW = 16;

//! Returns one tap's noise variance: the mean of the periodogram beyond +-NOISE_FROM.
double noise_by_window(rows taps)
{
    const floats power = doppler_powers(taps);
    const int first = int(NOISE_FROM * power.size()) + 1;
    return std::accumulate(power.begin() + first, power.end() + 1 - first, 0.0) /
           (power.size() + 1 - 2 * first);
}

/*!
 * Returns one tap's noise variance, from repeated differences between neighbouring pilots.
 *
 * k differences leave sin(pi f)^k of a Doppler f: -52 dB for six at f = 0.12. They multiply the
 * variance of noise by 2k choose k.
 */
double noise_by_differences(matrix taps)
{
    double gain = 1;
    int count = taps.size();
    for (int k = 1; k <= 6 && k < taps.count; k++) {
        count -= taps.length;
        for (int i = 0; i < count; i++)
            taps.values[i] -= taps.values[i + taps.length];
        gain *= (4 * k - 2.0) / k;
    }
    return energy(taps[0], count) / (gain * count);
}

} // namespace

measurement::measurement(matrix measured) : taps(std::move(measured))
{
    double total = 0;
    for (int pilot = 0; pilot < taps.count; pilot++) {
        double power = 0;
        for (int delay = 0; delay < taps.length; delay++)
            power += std::norm(number(taps[pilot][delay]));
        total += power;
        if (power == 0)
            blanked++;
    }
    level = std::sqrt(total / taps.count);
    scale(taps[0], taps.size(), float(1 / std::max(level, 1e-37)));
    noise = taps.count < LEAST_FOR_WINDOW ? noise_by_differences(taps) : noise_by_window(taps);
}

matrix doppler_spectra(rows taps, int bins)
{
    floats window(taps.count);
    double total = 0;
    for (int i = 0; i < taps.count; i++) {
        // Blackman's 0.42 - 0.5 cos x + 0.08 cos 2x, without its two zeros at the ends.
        const float c = std::cos(float(2 * PI * (i + 1) / (taps.count + 1)));
        window[i] = 0.34f - 0.5f * c + 0.16f * c * c;
        total += window[i] * window[i];
    }
    matrix windowed(taps.length, bins);
    for (int i = 0; i < taps.count; i++) {
        const float weight = window[i] / float(std::sqrt(total));
        for (int delay = 0, bin = i % bins; delay < taps.length; delay++)
            windowed[delay][bin] += weight * taps[i][delay];
    }
    return fourier(windowed);
}

floats doppler_powers(rows taps)
{
    floats power =
        column_energies(doppler_spectra(taps, fourier_length(taps.count - taps.count / 32)));
    for (float& value : power)
        value /= float(taps.length);
    return power;
}

} // namespace gr::otfs::core
