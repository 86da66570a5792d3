// SPDX-License-Identifier: GPL-3.0-or-later
// Matrix products, linear solves and eigenvectors, by BLAS and LAPACK. A matrix that is passed
// as a pointer or a vector is stored row after row.
#pragma once

#include "core/support/dense.h"

namespace gr::otfs::core {

//! The form in which a factor enters a product.
enum class taken : char { as_is = 'N', transposed = 'T', adjoint = 'C' };

//! Returns the product a b. Neither may have rows that overlap each other.
matrix product(rows a, rows b, taken a_form = taken::as_is, taken b_form = taken::as_is);

//! Returns the product a b, for a real \p a of \p count rows and b.count columns.
matrix product(const float* a, int count, rows b);

//! Returns the product a b^T of two real matrices, whose rows have \p length values.
std::vector<double>
product_with_transpose(const std::vector<double>& a, const std::vector<double>& b, int length);

//! Returns the x for which `hermitian x = right`. Throws std::runtime_error if it is singular.
std::vector<number> solve_hermitian(std::vector<number> hermitian, std::vector<number> right);

//! Returns the eigenvalues in rising order, and replaces the matrix's rows by the conjugates of
//! their eigenvectors. Throws std::runtime_error if they do not converge.
floats eigenvalues(matrix& hermitian);

//! Does the same for a real matrix of \p length rows and columns.
std::vector<double> eigenvalues(std::vector<double>& symmetric, int length);

} // namespace gr::otfs::core
