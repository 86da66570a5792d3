// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/channel/delay_filter.h"

#include "core/support/arithmetic.h"
#include "core/support/skyline.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs::core::delay_filter {
namespace {

constexpr double PASSBAND = 0.75; // of the sample rate
// The weight of the band's edges. A delay below one sample needs more, or its gain there would
// double.
constexpr double EDGE_WEIGHT = 0.003, LOPSIDED_EDGE_WEIGHT = 0.1;

double sinc(double x) { return x == 0 ? 1 : std::sin(PI * x) / (PI * x); }

// The Fourier transform of the weight over frequency.
double correlation(double lag, double edges)
{
    return (1 - edges) * PASSBAND * sinc(PASSBAND * lag) + edges * sinc(lag);
}

skyline normal_equations(double edges)
{
    skyline matrix;
    matrix.reset(LENGTH, [](int) { return 0; });
    for (int i = 0; i < LENGTH; i++)
        for (int j = 0; j <= i; j++)
            matrix.at(i, j) = correlation(i - j, edges);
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
                         lopsided = normal_equations(LOPSIDED_EDGE_WEIGHT);
    const bool early = delay < 1;
    std::array<number, LENGTH> solution;
    for (int i = 0; i < LENGTH; i++)
        solution[i] = correlation(first_tap(delay) + i - delay,
                                  early ? LOPSIDED_EDGE_WEIGHT : EDGE_WEIGHT);
    (early ? lopsided : centred).solve(solution.data());
    std::array<double, LENGTH> result;
    std::transform(solution.begin(), solution.end(), result.begin(),
                   [](number weight) { return weight.real(); });
    return result;
}

} // namespace gr::otfs::core::delay_filter
