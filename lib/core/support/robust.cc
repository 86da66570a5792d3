// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/support/robust.h"

#include <algorithm>
#include <numeric>

namespace gr::otfs::core {
namespace {

constexpr int ENOUGH = 256; // values, for a median that is good to 9%
// Times the median power, which is 0.69 of a Gaussian signal's mean. That passes the first once
// in 1e7 samples, and the second once in 250. Past the third, the median is digital silence.
constexpr float WILD = 24, LIMIT = 8, SILENT = 1e14f;
constexpr float KNEE =
    6; // times the rows' median power. Fading stays below it 98% of the time.

void double_the_width(floats& sums, size_t width)
{
    const size_t count = sums.size() - std::min(width, sums.size());
    for (size_t i = 0; i < count; i++)
        sums[i] += sums[i + width];
    sums.resize(count);
}

} // namespace

float median(const float* values, int count, int pitch)
{
    const int step = count / ENOUGH | 1;
    floats some((count + step - 1) / step);
    for (size_t i = 0; i < some.size(); i++)
        some[i] = values[i * step * pitch];
    const size_t middle = some.size() / 2;
    return ranked(std::move(some), middle);
}

sample rough_dc(const sample* x, int count)
{
    const float* const parts = reinterpret_cast<const float*>(x);
    return {median(parts, count, 2), median(parts + 1, count, 2)};
}

int copy_finite(const sample* from, int count, float largest, sample* to)
{
    constexpr int RUN = 2048; // which stays in the cache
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
    const float most = peak(reinterpret_cast<const float*>(x[0]), 2 * x.size());
    scale(x[0], x.size(), 1 / std::max(most, 1e-30f));
}

void limit(matrix& x)
{
    normalize(x);
    const floats power = powers(x[0], x.size());
    const float typical = median(power), most = peak(power), bound = LIMIT * typical;
    if (most <= WILD * typical || most >= SILENT * typical)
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
    const double most = peak(values), knee = KNEE * median(values) + 1e-12 * most + 1e-30;
    for (float& value : values)
        value = most > knee ? float(1 / std::hypot(1, value / knee)) : 1;
    return values;
}

void suppress_loud_rows(matrix& x)
{
    const floats factors = impulse_weights(x);
    for (int row = 0; row < x.count; row++)
        if (factors[row] < 1)
            scale(x[row], x.length, factors[row]);
}

floats excesses(const floats& ratios, const floats& limits)
{
    floats found(ratios.size()), sums = ratios;
    for (size_t k = 0; k < limits.size(); k++) {
        const size_t width = size_t(1) << k;
        if (k > 0)
            double_the_width(sums, width / 2);
        if (peak(sums) <= limits[k] * width)
            continue;
        for (size_t start = 0; start < sums.size(); start++)
            if (sums[start] > limits[k] * width)
                for (size_t i = start + width / 4; i < start + width - width / 4; i++)
                    found[i] = std::max(found[i], sums[start] / width);
        sums = ratios;
        for (size_t i = 0; i < sums.size(); i++)
            sums[i] = found[i] > 0 ? 1 : sums[i];
        for (size_t done = 1; done < width; done *= 2)
            double_the_width(sums, done);
    }
    return found;
}

std::vector<double> sliding_sums(const floats& values, int length)
{
    std::vector<double> sums(values.size() - length + 1);
    double sum = sums[0] = std::accumulate(values.begin(), values.begin() + length, 0.0);
    for (size_t i = 1; i < sums.size(); i++)
        sums[i] = sum += double(values[i + length - 1]) - values[i - 1];
    return sums;
}

double vertex(double before, double top, double after)
{
    return std::clamp((after - before) / (4 * top - 2 * (before + after) + 1e-30), -1.0, 1.0);
}

} // namespace gr::otfs::core
