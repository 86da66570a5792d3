// SPDX-License-Identifier: GPL-3.0-or-later
#include "wiener.h"

#include <algorithm>
#include <numeric>

namespace gr::otfs::receiver {
namespace {

constexpr int VOTERS = 5; // the strongest modes, which are enough to choose the width

//! Maximises the sum of |U^T x|^2 / noise * s / (1 + s) - log(1 + s), where s = p c / noise.
int likeliest_width(const doppler_bases& bases, rows modes, const floats& powers, float noise)
{
    const int voters = std::min(VOTERS, modes.length), first = modes.length - voters;
    const matrix parts =
        product(bases.vectors.data(), bases.firsts.back(), modes.columns(first, voters));
    std::vector<double> scores(bases.firsts.size() - 1);
    for (size_t width = 0; width < scores.size(); width++)
        for (int row = bases.firsts[width]; row < bases.firsts[width + 1]; row++) {
            double totals = 1;
            for (int mode = 0; mode < voters; mode++) {
                const double s = bases.eigenvalues[row] * powers[first + mode] / noise;
                scores[width] += std::norm(parts[row][mode]) * s / (noise * (1 + s));
                totals *= 1 + s;
            }
            scores[width] -= std::log(totals);
        }
    return int(std::max_element(scores.begin(), scores.end()) - scores.begin());
}

} // namespace

wiener_fit::wiener_fit(const doppler_bases& bases, rows measured, float noise)
{
    const int pilots = measured.count, L = measured.length;
    matrix shapes = product(measured, measured, taken::adjoint);
    floats powers = eigenvalues(shapes);
    // Noise alone spreads the eigenvalues up to Marchenko and Pastur's edge.
    const double edge = std::pow(1 + std::sqrt(double(L) / pilots), 2) * noise * pilots;
    const int weak = int(std::upper_bound(powers.begin(), powers.end() - 1, edge) - powers.begin());
    powers.erase(powers.begin(), powers.begin() + weak);
    for (float& p : powers)
        power += p = std::max(p / pilots - noise, noise / 100);
    d_shapes = matrix(rows{shapes[weak], L - weak, L, L});

    const matrix modes = product(measured, d_shapes, taken::as_is, taken::adjoint);
    width = likeliest_width(bases, modes, powers, noise);
    const int first = bases.firsts[width];
    d_weighted = product(&bases.vectors[size_t(first) * pilots], bases.rank(width), modes);
    for (int row = 0; row < d_weighted.count; row++)
        for (int mode = 0; mode < modes.length; mode++) {
            const float c = bases.eigenvalues[first + row],
                        weight = powers[mode] / (c * powers[mode] + noise);
            d_weighted[row][mode] *= weight;
            error += noise * c * weight / pilots;
        }
}

matrix
wiener_fit::taps(const float* synthesis, int times, float step, rows skew, float level) const
{
    const int modes = d_shapes.count;
    const matrix smooth = product(synthesis, times, d_weighted), skewed = product(d_shapes, skew);
    matrix with_slopes(times, 2 * modes), both(2 * modes, d_shapes.length);
    for (int i = 0; i < times; i++) {
        const int before = std::max(i - 1, 0), after = std::min(i + 1, times - 1);
        const float slope = -level / (step * (after - before));
        for (int mode = 0; mode < modes; mode++) {
            with_slopes[i][mode] = level * smooth[i][mode];
            with_slopes[i][modes + mode] = slope * (smooth[after][mode] - smooth[before][mode]);
        }
    }
    std::copy_n(skewed[0], skewed.size(), std::copy_n(d_shapes[0], d_shapes.size(), both[0]));
    return product(with_slopes, both);
}

std::pair<int, int> significant_delays(rows taps, double noise_var, double share)
{
    const floats energies = column_energies(taps);
    const double allowed = share * std::min(noise_var * taps.count,
                                            std::accumulate(energies.begin(), energies.end(), 0.0));
    int first = 0, end = taps.length;
    for (double sum = 0; first + 1 < end && (sum += energies[first]) < allowed;)
        first++;
    for (double sum = 0; first + 1 < end && (sum += energies[end - 1]) < allowed;)
        end--;
    return {first, end};
}

} // namespace gr::otfs::receiver
