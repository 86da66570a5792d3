// SPDX-License-Identifier: GPL-3.0-or-later
#include "dense.h"

#include <volk/volk.h>

#include <algorithm>
#include <cstring>
#include <stdexcept>

using gr::otfs::kernels::sample;

// Fortran's interface, which every BLAS has. The last arguments are the lengths of the strings.
// clang-format off
extern "C" void cgemm_(const char*, const char*, const int*, const int*, const int*,
                       const sample*, const sample*, const int*, const sample*, const int*,
                       const sample*, sample*, const int*, size_t, size_t);
extern "C" void sgemm_(const char*, const char*, const int*, const int*, const int*,
                       const float*, const void*, const int*, const float*, const int*,
                       const float*, void*, const int*, size_t, size_t);
extern "C" void cheevd_(const char*, const char*, const int*, sample*, const int*, float*,
                        sample*, const int*, float*, const int*, int*, const int*, int*,
                        size_t, size_t);
// clang-format on

namespace gr::otfs::receiver {

matrix::matrix(rows from) : count(from.count), length(from.length)
{
    values.reserve(size_t(count) * length);
    for (int row = 0; row < count; row++)
        values.insert(values.end(), from[row], from[row] + length);
}

// BLAS sees each matrix transposed, so the factors change places.
matrix product(rows a, rows b, taken a_form, taken b_form)
{
    const bool plain = a_form == taken::as_is;
    matrix c(plain ? a.count : a.length, b_form == taken::as_is ? b.length : b.count);
    const int inner = plain ? a.length : a.count;
    const char forms[] = {char(b_form), char(a_form)};
    const sample one = 1, zero = 0;
    cgemm_(forms, forms + 1, &c.length, &c.count, &inner, &one, b.first, &b.pitch, a.first,
           &a.pitch, &zero, c[0], &c.length, 1, 1);
    return c;
}

matrix product(const float* a, int count, rows b)
{
    matrix c(count, b.length);
    const int parts = 2 * b.length, pitch = 2 * b.pitch;
    const float one = 1, zero = 0;
    sgemm_("N", "N", &parts, &count, &b.count, &one, b.first, &pitch, a, &b.count, &zero, c[0],
           &parts, 1, 1);
    return c;
}

floats eigenvalues(matrix& hermitian)
{
    const int n = hermitian.count, most = 2 * n * n + 5 * n + 3; // LAPACK's largest demand
    floats values(n), reals(most);
    std::vector<sample> work(most);
    std::vector<int> wholes(5 * n + 3);
    const int num_wholes = int(wholes.size());
    int failed = 0;
    cheevd_("V", "L", &n, hermitian[0], &n, values.data(), work.data(), &most, reals.data(), &most,
            wholes.data(), &num_wholes, &failed, 1, 1);
    if (failed)
        throw std::runtime_error("the eigenvalues did not converge");
    return values;
}

matrix fourier(const matrix& in, direction way)
{
    matrix out(in.count, in.length);
    kernels::fourier(in[0], in.length, in.count, way, out[0]);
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
        x[i] = kernels::times(x[i], factor);
}

// Magnitudes are in the order of their bits, and compilers vectorise only an integer maximum.
float peak(const float* values, int count)
{
    int32_t most = 0;
    for (int i = 0; i < count; i++) {
        int32_t bits;
        std::memcpy(&bits, values + i, sizeof bits);
        most = std::max(most, bits & INT32_MAX);
    }
    float result;
    std::memcpy(&result, &most, sizeof most);
    return result;
}

float ranked(floats values, size_t rank)
{
    std::nth_element(values.begin(), values.begin() + rank, values.end());
    return values[rank];
}

} // namespace gr::otfs::receiver
