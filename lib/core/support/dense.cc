// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/support/dense.h"

#include <hwy/cache_control.h>
#include <volk/volk.h>

#include <algorithm>

namespace gr::otfs::core {

matrix::matrix(rows from) : count(from.count), length(from.length)
{
    values.reserve(size_t(count) * length);
    for (int row = 0; row < count; row++) {
        // The processor does not foresee a jump to another page, so ask for a later row's
        // start.
        for (int i = 0; row + 2 < count && i < std::min(length, 256); i += 8)
            hwy::Prefetch(from[row + 2] + i);
        values.insert(values.end(), from[row], from[row] + length);
    }
}

matrix fourier(const matrix& in, direction way)
{
    matrix out(in.count, in.length);
    fourier(in[0], in.length, in.count, way, out[0]);
    return out;
}

int fourier_length(int count) { return count > 1 ? 2 * fourier_length((count + 1) / 2) : 1; }

sample dot(const sample* a, const sample* b, int count)
{
    sample sum;
    volk_32fc_x2_conjugate_dot_prod_32fc(&sum, a, b, count);
    return sum;
}

floats powers(const sample* x, int count)
{
    floats result(count);
    volk_32fc_magnitude_squared_32f(result.data(), x, count);
    return result;
}

floats column_energies(rows x)
{
    floats sums(x.length);
    for (int row = 0; row < x.count; row++)
        for (int i = 0; i < x.length; i++)
            sums[i] += std::norm(x[row][i]);
    return sums;
}

void multiply(const sample* a, const sample* b, int count, sample* out)
{
    volk_32fc_x2_multiply_32fc(out, a, b, count);
}

void scale(sample* x, int count, float factor)
{
    float* const parts = reinterpret_cast<float*>(x);
    volk_32f_s32f_multiply_32f(parts, parts, factor, 2 * count);
}

void scale(sample* x, int count, sample factor)
{
    for (int i = 0; i < count; i++)
        x[i] = times(x[i], factor);
}

// Quickselect. On noise, the branches of std::nth_element go wrong half of the time, so the
// first rounds use Lomuto's partition, which has none. The library then finishes.
float ranked(floats values, size_t rank)
{
    constexpr int ROUNDS = 12, FEW = 8;
    float *first = values.data(), *last = first + values.size(), *const wanted = first + rank;
    for (int round = 0; round < ROUNDS && last - first > FEW; round++) {
        const float a = *first, b = first[(last - first) / 2], c = last[-1];
        const float pivot = std::max(std::min(a, b), std::min(std::max(a, b), c));
        float* boundary = first; // the values before it are below the pivot
        for (float* next = first; next != last; next++) {
            const float value = *next;
            *next = *boundary;
            *boundary = value;
            boundary += value < pivot;
        }
        (wanted < boundary ? last : first) = boundary;
    }
    std::nth_element(first, wanted, last);
    return values[rank];
}

} // namespace gr::otfs::core
