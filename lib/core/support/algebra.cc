// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/support/algebra.h"

#include <stdexcept>

using gr::otfs::core::number;
using gr::otfs::core::sample;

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
extern "C" void dgemm_(const char*, const char*, const int*, const int*, const int*,
                       const double*, const double*, const int*, const double*, const int*,
                       const double*, double*, const int*, size_t, size_t);
extern "C" void dsyevd_(const char*, const char*, const int*, double*, const int*, double*,
                        double*, const int*, int*, const int*, int*, size_t, size_t);
extern "C" void zgesv_(const int*, const int*, number*, const int*, int*, number*, const int*,
                       int*);
// clang-format on

namespace gr::otfs::core {
namespace {

//! The most workspace that LAPACK's divide and conquer needs, for n rows.
struct eigen_workspace {
    const int float_count, index_count;
    std::vector<int> indices;
    int failed = 0;

    explicit eigen_workspace(int n)
        : float_count(2 * n * n + 6 * n + 3), index_count(5 * n + 3), indices(index_count)
    {
    }

    void check() const
    {
        if (failed)
            throw std::runtime_error("the eigenvalues did not converge");
    }
};

} // namespace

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

std::vector<double>
product_with_transpose(const std::vector<double>& a, const std::vector<double>& b, int length)
{
    const int a_rows = int(a.size() / length), b_rows = int(b.size() / length);
    std::vector<double> c(size_t(a_rows) * b_rows);
    const double one = 1, zero = 0;
    dgemm_("T", "N", &b_rows, &a_rows, &length, &one, b.data(), &length, a.data(), &length,
           &zero, c.data(), &b_rows, 1, 1);
    return c;
}

// LAPACK sees the transpose, which is the conjugate. So it solves for conj(x), from
// conj(right).
std::vector<number> solve_hermitian(std::vector<number> hermitian, std::vector<number> right)
{
    const auto conjugate = [&] {
        for (number& value : right)
            value = std::conj(value);
    };
    const int n = int(right.size()), columns = 1;
    std::vector<int> pivots(n);
    int failed = 0;
    conjugate();
    zgesv_(&n, &columns, hermitian.data(), &n, pivots.data(), right.data(), &n, &failed);
    if (failed)
        throw std::runtime_error("the matrix is singular");
    conjugate();
    return right;
}

floats eigenvalues(matrix& hermitian)
{
    const int n = hermitian.count;
    eigen_workspace room(n);
    floats values(n), reals(room.float_count);
    std::vector<sample> work(room.float_count);
    cheevd_("V", "L", &n, hermitian[0], &n, values.data(), work.data(), &room.float_count,
            reals.data(), &room.float_count, room.indices.data(), &room.index_count,
            &room.failed, 1, 1);
    room.check();
    return values;
}

std::vector<double> eigenvalues(std::vector<double>& symmetric, int n)
{
    eigen_workspace room(n);
    std::vector<double> values(n), work(room.float_count);
    dsyevd_("V", "L", &n, symmetric.data(), &n, values.data(), work.data(), &room.float_count,
            room.indices.data(), &room.index_count, &room.failed, 1, 1);
    room.check();
    return values;
}

} // namespace gr::otfs::core
