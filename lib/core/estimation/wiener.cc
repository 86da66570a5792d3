// SPDX-License-Identifier: GPL-3.0-or-later
// The Wiener filter. wiener.h has the method and the meaning of the symbols.
#include "core/estimation/wiener.h"

#include "core/support/algebra.h"

#include <algorithm>
#include <numeric>

namespace gr::otfs::core {
namespace {

// Candidates for w, in cycles a block.
constexpr double WIDTHS[] = {0.005, 0.012, 0.025, 0.045, 0.07, 0.1,
                             0.13,  0.16,  0.2,   0.25,  0.31};
// This many of the strongest modes are enough to choose the width.
constexpr int VOTERS = 5;
// For n pilots, C has about 2 w n eigenvalues near 1 / (2 w). This many places further on, they
// are negligible.
constexpr int TAIL = 12;

//! Returns C as [time][pilot], at \p count times that are \p step blocks apart from \p first
//! on.
std::vector<double> covariance(double width, int count, double first, double step, int pilots)
{
    std::vector<double> values;
    for (int i = 0; i < count; i++)
        for (int pilot = 0; pilot < pilots; pilot++) {
            const double angle = 2 * PI * width * (first + i * step - pilot);
            values.push_back(angle == 0 ? 1 : std::sin(angle) / angle);
        }
    return values;
}

} // namespace

wiener_filter::wiener_filter(timing when, matrix skew) : d_when(when), d_skew(std::move(skew))
{
    const int n = when.pilots;
    for (const double width : WIDTHS) {
        std::vector<double> U = covariance(width, n, 0, 1, n);
        const std::vector<double> c = eigenvalues(U, n);
        basis& candidate = d_bases.emplace_back();
        candidate.width = width;
        candidate.first = int(d_eigenvalues.size());
        candidate.rank = std::min(n, int(2 * width * n) + TAIL);
        candidate.vectors.assign(U.end() - candidate.rank * n, U.end());
        d_analysis.insert(d_analysis.end(), candidate.vectors.begin(), candidate.vectors.end());
        for (int i = n - candidate.rank; i < n; i++)
            d_eigenvalues.push_back(float(std::max(c[i], 0.0)));
    }
}

const floats& wiener_filter::synthesis(const basis& chosen) const
{
    std::call_once(chosen.synthesis_once, [&] {
        const timing& t = d_when;
        const auto values =
            product_with_transpose(covariance(chosen.width, t.times, -t.first_pilot / t.stride,
                                              t.step / t.stride, t.pilots),
                                   chosen.vectors, t.pilots);
        chosen.synthesis.assign(values.begin(), values.end());
    });
    return chosen.synthesis;
}

// The log-likelihood is the sum of |U^T x|^2 / noise * s / (1 + s) - log(1 + s), where
// s = p c / noise.
const wiener_filter::basis&
wiener_filter::likeliest(rows modes, const floats& powers, float noise) const
{
    const int voters = std::min(VOTERS, modes.length), first = modes.length - voters;
    const matrix projections =
        product(d_analysis.data(), int(d_eigenvalues.size()), modes.columns(first, voters));
    std::vector<double> scores;
    for (const basis& candidate : d_bases) {
        double score = 0;
        for (int row = candidate.first; row < candidate.first + candidate.rank; row++) {
            double determinant = 1;
            for (int mode = 0; mode < voters; mode++) {
                const double s = d_eigenvalues[row] * powers[first + mode] / noise;
                score += std::norm(projections[row][mode]) * s / (noise * (1 + s));
                determinant *= 1 + s;
            }
            score -= std::log(determinant);
        }
        scores.push_back(score);
    }
    return d_bases[std::max_element(scores.begin(), scores.end()) - scores.begin()];
}

wiener_filter::estimate wiener_filter::operator()(rows measured, float noise, float level) const
{
    const int pilots = measured.count, L = measured.length;
    // This is the covariance over delay, until eigenvalues() has replaced it.
    matrix eigenvectors = product(measured, measured, taken::adjoint);
    floats powers = eigenvalues(eigenvectors);
    // Noise alone spreads the eigenvalues up to Marchenko and Pastur's edge.
    const double edge = std::pow(1 + std::sqrt(double(L) / pilots), 2) * noise * pilots;
    const int weak =
        int(std::upper_bound(powers.begin(), powers.end() - 1, edge) - powers.begin());
    powers.erase(powers.begin(), powers.begin() + weak);
    double power = 0, error = 0;
    for (float& p : powers) {
        p = std::max(p / pilots - noise, noise / 100);
        power += p;
    }
    const matrix shapes(rows{eigenvectors[weak], L - weak, L, L}),
        modes = product(measured, shapes, taken::as_is, taken::adjoint);

    const basis& chosen = likeliest(modes, powers, noise);
    matrix weighted = product(&d_analysis[size_t(chosen.first) * pilots], chosen.rank, modes);
    for (int row = 0; row < weighted.count; row++)
        for (int mode = 0; mode < modes.length; mode++) {
            const float c = d_eigenvalues[chosen.first + row],
                        weight = powers[mode] / (c * powers[mode] + noise);
            weighted[row][mode] *= weight;
            error += noise * c * weight / pilots;
        }
    const matrix filtered = product(synthesis(chosen).data(), d_when.times, weighted);
    return {to_taps(filtered, shapes, level), power, error};
}

// The filtered modes give what a pilot would measure, m. To first order, g = m - m' skew.
matrix wiener_filter::to_taps(const matrix& filtered, const matrix& shapes, float level) const
{
    const int times = filtered.count, modes = shapes.count;
    const matrix skewed = product(shapes, d_skew);
    matrix with_slopes(times, 2 * modes), stacked_shapes(2 * modes, shapes.length);
    for (int i = 0; i < times; i++) {
        const int before = std::max(i - 1, 0), after = std::min(i + 1, times - 1);
        const float slope = -level / float(d_when.step * (after - before));
        for (int mode = 0; mode < modes; mode++) {
            with_slopes[i][mode] = level * filtered[i][mode];
            with_slopes[i][modes + mode] =
                slope * (filtered[after][mode] - filtered[before][mode]);
        }
    }
    std::copy_n(shapes[0], shapes.size(), stacked_shapes[0]);
    std::copy_n(skewed[0], skewed.size(), stacked_shapes[modes]);
    return product(with_slopes, stacked_shapes);
}

delay_range significant_delays(rows taps, double noise_var, double share)
{
    const floats energies = column_energies(taps);
    const double allowed =
        share * std::min(noise_var * taps.count,
                         std::accumulate(energies.begin(), energies.end(), 0.0));
    int first = 0, end = taps.length;
    for (double sum = 0; first + 1 < end && (sum += energies[first]) < allowed;)
        first++;
    for (double sum = 0; first + 1 < end && (sum += energies[end - 1]) < allowed;)
        end--;
    return {first, end};
}

} // namespace gr::otfs::core
