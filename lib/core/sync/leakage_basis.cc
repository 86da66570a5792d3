// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/leakage_basis.h"

#include "core/support/algebra.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::otfs::core::leakage_basis {
namespace {

// Eigenvectors of H's covariance with a smaller eigenvalue than this are left out of the basis.
constexpr double MIN_EIGENVALUE = 1e-6;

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

//! Returns B^T diag(weights) B.
doubles weighted_gram(const doubles& functions, const doubles& weights)
{
    doubles weighted = functions;
    for (size_t first = 0; first < weighted.size(); first += weights.size())
        for (size_t i = 0; i < weights.size(); i++)
            weighted[first + i] *= weights[i];
    return product_with_transpose(weighted, functions, int(weights.size()));
}

} // namespace

karhunen_loeve::karhunen_loeve(doubles pilot_times, int stride)
    : d_pilot_times(std::move(pilot_times)), d_stride(stride)
{
    const int pilots = int(d_pilot_times.size());
    doubles vectors = correlations(d_pilot_times, d_pilot_times, d_stride);
    const doubles values = eigenvalues(vectors, pilots);
    for (int k = 0; k < pilots; k++)
        if (values[k] > MIN_EIGENVALUE)
            for (int i = 0; i < pilots; i++)
                d_whitened.push_back(vectors[k * pilots + i] / std::sqrt(values[k]));
}

doubles karhunen_loeve::at(const doubles& instants) const
{
    return product_with_transpose(d_whitened, correlations(instants, d_pilot_times, d_stride),
                                  int(d_pilot_times.size()));
}

numbers combine(const doubles& functions, const numbers& coefficients)
{
    numbers result(functions.size() / coefficients.size());
    for (size_t k = 0; k < coefficients.size(); k++)
        for (size_t i = 0; i < result.size(); i++)
            result[i] += functions[k * result.size() + i] * coefficients[k];
    return result;
}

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

} // namespace gr::otfs::core::leakage_basis
