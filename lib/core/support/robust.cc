// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/support/robust.h"

#include <algorithm>
#include <numeric>

namespace gr::otfs::core {
namespace {

constexpr int SUBSET_SIZE = 256; // values, for a median that is good to 9%
// These are multiples of the median power, which is 0.69 of a Gaussian signal's mean. Such a
// signal passes the first once in 1e7 samples, and the second once in 250. If the peak is past
// the third, the median is digital silence.
constexpr float IMPULSE = 24, CLIP_LEVEL = 8, SILENT = 1e14f;
// A row's weight falls beyond this many times the rows' median power. Fading stays below that
// 98% of the time.
constexpr float KNEE = 6;

//! Turns sliding sums of \p width values into sliding sums of twice as many.
void double_the_width(floats& sums, size_t width)
{
    const size_t count = sums.size() - std::min(width, sums.size());
    for (size_t i = 0; i < count; i++)
        sums[i] += sums[i + width];
    sums.resize(count);
}

} // namespace

float approximate_median(const float* values, int count, int pitch)
{
    const int step = count / SUBSET_SIZE | 1;
    floats subset((count + step - 1) / step);
    for (size_t i = 0; i < subset.size(); i++)
        subset[i] = values[i * step * pitch];
    const size_t middle = subset.size() / 2;
    return ranked(std::move(subset), middle);
}

sample median_dc(const sample* x, int count)
{
    const float* const parts = reinterpret_cast<const float*>(x);
    return {approximate_median(parts, count, 2), approximate_median(parts + 1, count, 2)};
}

int copy_finite(const sample* from, int count, float largest, sample* to)
{
    constexpr int RUN = 2048; // samples, which stay in the cache for the test of their energy
    int bad = 0;
    for (int first = 0; first < count; first += RUN) {
        const int run = std::min(RUN, count - first);
        sample* const end = std::copy_n(from + first, run, to + first);
        if (energy(to + first, run) < largest * largest)
            continue;
        for (sample* x = to + first; x != end; x++)
            if (!(std::abs(*x) < largest)) {
                *x = 0;
                bad++;
            }
    }
    return bad;
}

void normalize(matrix& x)
{
    const float greatest = peak(reinterpret_cast<const float*>(x[0]), 2 * x.size());
    scale(x[0], x.size(), 1 / std::max(greatest, 1e-30f));
}

void limit_impulses(matrix& x)
{
    normalize(x);
    const floats power = powers(x[0], x.size());
    const float typical = approximate_median(power), greatest = peak(power),
                bound = CLIP_LEVEL * typical;
    if (greatest <= IMPULSE * typical || greatest >= SILENT * typical)
        return;
    for (int i = 0; i < x.size(); i++)
        if (power[i] > bound)
            x.values[i] *= std::sqrt(bound / power[i]);
    normalize(x);
}

floats impulse_weights(rows x)
{
    floats values(x.count);
    for (int row = 0; row < x.count; row++)
        values[row] = energy(x[row], x.length);
    const double greatest = peak(values),
                 knee = KNEE * approximate_median(values) + 1e-12 * greatest + 1e-30;
    for (float& value : values)
        value = greatest > knee ? float(1 / std::hypot(1, value / knee)) : 1;
    return values;
}

void suppress_loud_rows(matrix& x)
{
    const floats factors = impulse_weights(x);
    for (int row = 0; row < x.count; row++)
        if (factors[row] < 1)
            scale(x[row], x.length, factors[row]);
}

floats multiscale_excess(const floats& ratios, const floats& limits)
{
    floats excess(ratios.size()), sums = ratios;
    for (size_t k = 0; k < limits.size(); k++) {
        const size_t width = size_t(1) << k;
        if (k > 0)
            double_the_width(sums, width / 2);
        if (peak(sums) <= limits[k] * width)
            continue;
        // A run of 4 or more that stands out marks only its middle half.
        for (size_t start = 0; start < sums.size(); start++)
            if (sums[start] > limits[k] * width)
                for (size_t i = start + width / 4; i < start + width - width / 4; i++)
                    excess[i] = std::max(excess[i], sums[start] / width);
        // Make the sums anew, without what has stood out.
        sums = ratios;
        for (size_t i = 0; i < sums.size(); i++)
            sums[i] = excess[i] > 0 ? 1 : sums[i];
        for (size_t done = 1; done < width; done *= 2)
            double_the_width(sums, done);
    }
    return excess;
}

std::vector<double> sliding_sums(const floats& values, int length)
{
    std::vector<double> sums(values.size() - length + 1);
    double sum = sums[0] = std::accumulate(values.begin(), values.begin() + length, 0.0);
    for (size_t i = 1; i < sums.size(); i++)
        sums[i] = sum += double(values[i + length - 1]) - values[i - 1];
    return sums;
}

double parabolic_peak(double before, double top, double after)
{
    return std::clamp((after - before) / (4 * top - 2 * (before + after) + 1e-30), -1.0, 1.0);
}

} // namespace gr::otfs::core
