// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/signal_statistics.h"

#include "core/support/moments.h"
#include "core/support/robust.h"

#include <algorithm>

namespace gr::otfs::core {
namespace {

// The moments are taken in stretches of so many samples, or of 8 if there are fewer.
constexpr int STRETCH = 64;
// A stretch with this many times the median power holds impulsive interference.
constexpr float LOUD = 12;
enum moment { MEAN, MEAN_SQUARE, POWER, MOMENTS }; // as piece_moments() writes them

} // namespace

signal_statistics measure_statistics(const sample* x, int count)
{
    const int length = count < STRETCH ? 8 : STRETCH, stretches = count / length;
    matrix moments(stretches, MOMENTS);
    piece_moments(x, stretches, length, moments[0]);
    const float* const first_power = reinterpret_cast<const float*>(moments[0] + POWER);
    const float loud = LOUD * approximate_median(first_power, stretches, 2 * MOMENTS);

    number quiet_sums[MOMENTS];
    double power_sum = 0;
    int quiet = 0;
    for (int i = 0; i < stretches; i++) {
        power_sum += moments[i][POWER].real();
        if (moments[i][POWER].real() > loud)
            continue;
        quiet++;
        for (int which = 0; which < MOMENTS; which++)
            quiet_sums[which] += moments[i][which];
    }
    const number dc = quiet_sums[MEAN] / double(quiet);
    const double power = std::max(power_sum / stretches - std::norm(dc), 1e-36),
                 quiet_power =
                     std::max(quiet_sums[POWER].real() / quiet - std::norm(dc), 1e-36);
    // For a circular s, the square of s + image conj(s) has the mean 2 image |s|^2.
    number image = (quiet_sums[MEAN_SQUARE] / double(quiet) - dc * dc) / (2 * quiet_power);
    image /= std::max(1.0, std::abs(image) / MAX_IMAGE);
    return {dc, image, power, quiet_power, quiet * length};
}

sample_levels measure_levels(const sample* x, int length, int every, float full_scale)
{
    sample_levels levels;
    number sum = 0;
    for (int i = 0; i < length; i += every, levels.count++) {
        const number value = x[i];
        if (!std::isfinite(value.real() + value.imag()))
            continue;
        sum += value;
        levels.energy += std::norm(value);
        for (const double part : {std::abs(value.real()), std::abs(value.imag())}) {
            levels.clipped += part > full_scale;
            levels.peak = std::max(levels.peak, part);
        }
    }
    levels.energy = std::max(levels.energy - std::norm(sum) / std::max(levels.count, 1), 0.0);
    return levels;
}

} // namespace gr::otfs::core
