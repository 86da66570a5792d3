// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/dense.h"

//! Products and eigenvectors, by BLAS and LAPACK.
namespace gr::otfs::core {

enum class taken : char { as_is = 'N', transposed = 'T', adjoint = 'C' };

//! The rows of neither may overlap.
matrix product(rows a, rows b, taken a_form = taken::as_is, taken b_form = taken::as_is);
//! For a real \p a of \p count whole rows.
matrix product(const float* a, int count, rows b);
//! Of a Hermitian matrix: rising. Its rows become their eigenvectors' conjugates.
floats eigenvalues(matrix& hermitian);

// In double precision, for real matrices of whole rows.
std::vector<double>
product_with_transpose(const std::vector<double>& a, const std::vector<double>& b, int length);
std::vector<double> eigenvalues(std::vector<double>& symmetric, int length);

} // namespace gr::otfs::core
