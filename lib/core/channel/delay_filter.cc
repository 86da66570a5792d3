// SPDX-License-Identifier: GPL-3.0-or-later
// Designs the fractional-delay filter by solving the normal equations of its least-squares fit.
#include "core/channel/delay_filter.h"

#include "core/support/arithmetic.h"
#include "core/support/skyline.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs::core::delay_filter {
namespace {

constexpr double PASSBAND = 0.75; // of the sample rate
// The weight of the error outside the passband, where that inside is 1. A delay below one
// sample needs more, or its gain at the band's edges would double.
constexpr double EDGE_WEIGHT = 0.003, OFF_CENTRE_EDGE_WEIGHT = 0.1;

double sinc(double x) { return x == 0 ? 1 : std::sin(PI * x) / (PI * x); }

//! Returns the Fourier transform of the weight over frequency, at a lag in samples.
double correlation(double lag, double edge_weight)
{
    return (1 - edge_weight) * PASSBAND * sinc(PASSBAND * lag) + edge_weight * sinc(lag);
}

//! Returns the factored matrix of the normal equations, which is the same for every delay.
skyline normal_equations(double edge_weight)
{
    skyline matrix;
    matrix.reset(LENGTH, [](int) { return 0; });
    for (int i = 0; i < LENGTH; i++)
        for (int j = 0; j <= i; j++)
            matrix.at(i, j) = correlation(i - j, edge_weight);
    matrix.factor();
    return matrix;
}

} // namespace

// The tolerance forgives the rounding in a product of seconds and a sample rate.
bool is_whole(double delay) { return std::abs(delay - std::rint(delay)) < 1e-9; }

int first_tap(double delay)
{
    return is_whole(delay) ? int(std::rint(delay)) : std::max(0, int(delay) - LEAD);
}

int last_tap(double delay) { return first_tap(delay) + (is_whole(delay) ? 0 : LENGTH - 1); }

std::array<double, LENGTH> weights(double delay)
{
    static const skyline centred = normal_equations(EDGE_WEIGHT),
                         off_centre = normal_equations(OFF_CENTRE_EDGE_WEIGHT);
    const bool below_one = delay < 1;
    std::array<number, LENGTH> solution;
    for (int i = 0; i < LENGTH; i++)
        solution[i] = correlation(first_tap(delay) + i - delay,
                                  below_one ? OFF_CENTRE_EDGE_WEIGHT : EDGE_WEIGHT);
    (below_one ? off_centre : centred).solve(solution.data());
    std::array<double, LENGTH> result;
    std::transform(solution.begin(), solution.end(), result.begin(),
                   [](number weight) { return weight.real(); });
    return result;
}

} // namespace gr::otfs::core::delay_filter
