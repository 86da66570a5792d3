// SPDX-License-Identifier: GPL-3.0-or-later
// The frequency-domain LMMSE equalizer of a time-invariant channel.
#include "core/equalizer/circulant.h"

#include "core/support/fourier.h"

#include <algorithm>

namespace gr::otfs::core {

bool circulant::suits(const geometry& shape, const taps& channel)
{
    // Short blocks have too few bins to dilute the rounding in a null, and are quick anyway.
    return shape.active == shape.length && shape.length >= 2048 &&
           channel.frequencies.size() == 1 && channel.frequencies[0] == 0;
}

void circulant::transform(const sample* from, sample* to) const
{
    fourier(from, d_shape.length, 1, direction::forward, to);
}

void circulant::prepare(const geometry& shape, const taps& channel, double noise_var)
{
    const int n = shape.length;
    const size_t pitch = (n + 7) / 8 * 8; // keeps all three aligned alike
    d_time = d_memory.reserve<sample>(3 * pitch);
    d_spectrum = d_time + pitch;
    d_weights = d_spectrum + pitch;
    d_shape = shape;
    std::fill_n(d_time, n, 0);
    for (const taps::term& term : channel.terms)
        d_time[term.delay % n] += sample(term.weight);
    transform(d_time, d_weights); // from the impulse response to H(f)
    double sum = 0;
    for (int k = 0; k < n; k++) {
        const number response = d_weights[k];
        const double inverse = 1 / (std::norm(response) + noise_var);
        sum += std::norm(response) * inverse;
        d_weights[k] = sample(std::conj(response) * (inverse / n)); // 1 / n for the inverse DFT
    }
    d_gain = sum / n;
}

void circulant::solve(const sample* received, double scale, sample* equalized)
{
    const int n = d_shape.length;
    for (int block = 0; block < d_shape.blocks; block++, received += n, equalized += n) {
        for (int i = 0; i < n; i++)
            d_time[i] = sample(scale * number(received[i]));
        transform(d_time, d_spectrum);
        // Conjugates on both sides let the same plan run backwards.
        for (int k = 0; k < n; k++)
            d_spectrum[k] = sample(std::conj(times(d_spectrum[k], d_weights[k])));
        transform(d_spectrum, d_time);
        for (int i = 0; i < n; i++)
            equalized[i] = std::conj(d_time[i]);
    }
}

} // namespace gr::otfs::core
