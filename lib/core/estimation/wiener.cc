// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/estimation/wiener.h"

#include "core/support/algebra.h"

#include <algorithm>
#include <numeric>

namespace gr::otfs::core {
namespace {

// Candidates for w, in cycles a block.
constexpr double WIDTHS[] = {0.005, 0.012, 0.025, 0.045, 0.07, 0.1,
                             0.13,  0.16,  0.2,   0.25,  0.31};
constexpr int VOTERS = 5; // the strongest modes, which are enough to choose among them
// C has about 2 w eigenvalues near 1 / (2 w) for each pilot. So many places on, they are
// nothing.
constexpr int TAIL = 12;

//! C at \p count times that are \p step blocks apart from \p first on, by pilot.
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
        basis& own = d_bases.emplace_back();
        own.width = width;
        own.first = int(d_eigenvalues.size());
        own.rank = std::min(n, int(2 * width * n) + TAIL);
        own.vectors.assign(U.end() - own.rank * n, U.end());
        d_analysis.insert(d_analysis.end(), own.vectors.begin(), own.vectors.end());
        for (int i = n - own.rank; i < n; i++)
            d_eigenvalues.push_back(float(std::max(c[i], 0.0)));
    }
}

const floats& wiener_filter::synthesis(const basis& chosen) const
{
    std::call_once(chosen.made, [&] {
        const timing& t = d_when;
        const auto values =
            product_with_transpose(covariance(chosen.width, t.times, -t.first_pilot / t.stride,
                                              t.step / t.stride, t.pilots),
                                   chosen.vectors, t.pilots);
        chosen.synthesis.assign(values.begin(), values.end());
    });
    return chosen.synthesis;
}

// Maximises the sum of |U^T x|^2 / noise * s / (1 + s) - log(1 + s), where s = p c / noise.
const wiener_filter::basis&
wiener_filter::likeliest(rows modes, const floats& powers, float noise) const
{
    const int voters = std::min(VOTERS, modes.length), first = modes.length - voters;
    const matrix parts =
        product(d_analysis.data(), int(d_eigenvalues.size()), modes.columns(first, voters));
    std::vector<double> scores;
    for (const basis& own : d_bases) {
        double score = 0;
        for (int row = own.first; row < own.first + own.rank; row++) {
            double totals = 1;
            for (int mode = 0; mode < voters; mode++) {
                const double s = d_eigenvalues[row] * powers[first + mode] / noise;
                score += std::norm(parts[row][mode]) * s / (noise * (1 + s));
                totals *= 1 + s;
            }
            score -= std::log(totals);
        }
        scores.push_back(score);
    }
    return d_bases[std::max_element(scores.begin(), scores.end()) - scores.begin()];
}

wiener_filter::estimate wiener_filter::operator()(rows measured, float noise, float level) const
{
    const int pilots = measured.count, L = measured.length;
    matrix all = product(measured, measured, taken::adjoint);
    floats powers = eigenvalues(all);
    // Noise alone spreads the eigenvalues up to Marchenko and Pastur's edge.
    const double edge = std::pow(1 + std::sqrt(double(L) / pilots), 2) * noise * pilots;
    const int weak =
        int(std::upper_bound(powers.begin(), powers.end() - 1, edge) - powers.begin());
    powers.erase(powers.begin(), powers.begin() + weak);
    double power = 0, error = 0;
    for (float& p : powers)
        power += p = std::max(p / pilots - noise, noise / 100);
    const matrix shapes(rows{all[weak], L - weak, L, L}),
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
    const matrix smooth = product(synthesis(chosen).data(), d_when.times, weighted);
    return {to_taps(smooth, shapes, level), power, error};
}

// g = m - m' skew, for the modes m by time.
matrix wiener_filter::to_taps(const matrix& smooth, const matrix& shapes, float level) const
{
    const int times = smooth.count, modes = shapes.count;
    const matrix skewed = product(shapes, d_skew);
    matrix with_slopes(times, 2 * modes), both(2 * modes, shapes.length);
    for (int i = 0; i < times; i++) {
        const int before = std::max(i - 1, 0), after = std::min(i + 1, times - 1);
        const float slope = -level / float(d_when.step * (after - before));
        for (int mode = 0; mode < modes; mode++) {
            with_slopes[i][mode] = level * smooth[i][mode];
            with_slopes[i][modes + mode] = slope * (smooth[after][mode] - smooth[before][mode]);
        }
    }
    std::copy_n(skewed[0], skewed.size(), std::copy_n(shapes[0], shapes.size(), both[0]));
    return product(with_slopes, both);
}

std::pair<int, int> significant_delays(rows taps, double noise_var, double share)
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
