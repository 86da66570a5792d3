// SPDX-License-Identifier: GPL-3.0-or-later
#include "pilots.h"

namespace gr::otfs::receiver {

matrix least_squares_taps(rows measuring, rows correlator, const sample* phases)
{
    matrix taps = product(measuring, correlator);
    for (int pilot = 0; pilot < taps.count; pilot++)
        scale(taps[pilot], taps.length, std::conj(phases[pilot]));
    return taps;
}

std::pair<double, int> to_unit_level(sample* taps, int pilots, int delays)
{
    double total = 0;
    int silent = 0;
    for (const sample* row = taps; row != taps + pilots * delays; row += delays) {
        double power = 0;
        for (int delay = 0; delay < delays; delay++)
            power += std::norm(number(row[delay]));
        total += power;
        silent += power == 0;
    }
    const double level = std::sqrt(total / pilots);
    scale(taps, pilots * delays, float(1 / std::max(level, 1e-37)));
    return {level, silent};
}

matrix doppler_spectra(rows taps, int bins)
{
    floats window(taps.count);
    double total = 0;
    for (int i = 0; i < taps.count; i++) {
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

} // namespace gr::otfs::receiver
