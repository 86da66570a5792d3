// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/pilot_steps.h"

#include "core/support/robust.h"

#include <algorithm>

namespace gr::otfs::core {
namespace {

//! Returns the samples of the pilots' measuring rows, each without its mean. A row with the
//! median energy or more is scaled to unit energy, and weaker ones by as much as the median's.
matrix levelled_rows(const burst& format, const sample* raw, int pilots)
{
    // A symbol's pulse peaks half of its length after it begins.
    const int first =
        OVERSAMPLING * (format.body_start + format.measuring_start(0)) + pulse_bank::LENGTH / 2;
    matrix x(
        rows{raw + first, pilots, OVERSAMPLING * format.taps, OVERSAMPLING * format.stride});
    const std::vector<sample> weights(x.length, 1.f / x.length);
    floats energies(pilots);
    for (int i = 0; i < pilots; i++) {
        const sample mean = dot(x[i], weights.data(), x.length);
        std::for_each(x[i], x[i + 1], [mean](sample& value) { value -= mean; });
        energies[i] = energy(x[i], x.length);
    }
    const float median = approximate_median(energies);
    for (int i = 0; i < pilots; i++)
        scale(x[i], x.length, 1 / std::sqrt(std::max({energies[i], median, 1e-36f})));
    return x;
}

} // namespace

step_matches
match_pilot_steps(const burst& format, const std::vector<const sample*>& raws, int pilots)
{
    const sample* const phases = format.phases[0];
    number sums[2] = {}; // of the even steps, and of the odd ones
    for (const sample* const raw : raws) {
        const matrix x = levelled_rows(format, raw, pilots);
        for (int i = 0; i + 1 < pilots; i++)
            sums[i % 2] += times(dot(x[i + 1], x[i], x.length),
                                 times(phases[i], std::conj(phases[i + 1])));
    }
    return {std::abs(sums[0] + sums[1]), std::abs(sums[0] - sums[1])};
}

} // namespace gr::otfs::core
