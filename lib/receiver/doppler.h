// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dense.h"

namespace gr::otfs::receiver {

//! Bins of a spectrum under Blackman's window that make one degree of freedom.
inline constexpr double WINDOW_BINS = 2.4;

/*!
 * Of taps by block and delay: their mean power at each Doppler, under Blackman's window and in
 * the order of an FFT. White noise keeps its variance.
 */
inline floats doppler_powers(rows taps)
{
    // The transform has a quick length, to which the taps are filled with zeros, or folded.
    const int bins = fourier_length(taps.count - taps.count / 32);
    matrix windowed(taps.length, bins);
    double total = 0;
    for (int i = 0; i < taps.count; i++) {
        const float c = std::cos(float(2 * PI * (i + 1) / (taps.count + 1))),
                    weight = 0.34f - 0.5f * c + 0.16f * c * c;
        total += weight * weight;
        for (int delay = 0; delay < taps.length; delay++)
            windowed[delay][i & (bins - 1)] += weight * taps[i][delay];
    }
    floats power = column_energies(fourier(windowed));
    for (float& value : power)
        value /= float(total * taps.length);
    return power;
}

} // namespace gr::otfs::receiver
