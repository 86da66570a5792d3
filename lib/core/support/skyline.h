// SPDX-License-Identifier: GPL-3.0-or-later
// The Cholesky factorisation of a Hermitian positive definite matrix in skyline (envelope)
// storage, in double precision.
#pragma once

#include "core/support/arithmetic.h"

#include <vector>

namespace gr::otfs::core {

//! A matrix A that stores each row from a first column to the diagonal. Fill it, factor it
//! once, and then solve as often as needed.
class skyline
{
public:
    //! Makes A a zero matrix of \p size rows, whose row i may hold entries from column
    //! first_column(i) on.
    template <class FirstColumn>
    void reset(int size, FirstColumn first_column)
    {
        d_rows.resize(size);
        ptrdiff_t entries = 0;
        for (int i = 0; i < size; i++) {
            const int first = first_column(i);
            d_rows[i] = {entries - first, first};
            entries += i - first + 1;
        }
        d_entries.assign(entries, 0);
    }

    //! Returns the entry at row i and column j, for first_column(i) <= j <= i.
    number& at(int i, int j) { return d_entries[d_rows[i].origin + j]; }
    const number& at(int i, int j) const { return d_entries[d_rows[i].origin + j]; }

    //! Adds a value at (i, j) and its conjugate at (j, i), both on the diagonal if i == j.
    void add_pair(int i, int j, number value)
    {
        if (i == j)
            at(i, i) += 2 * value.real();
        else if (i > j)
            at(i, j) += value;
        else
            at(j, i) += std::conj(value);
    }

    //! Replaces A with L, where A = L L^H. Zeros at the start of a row cost nothing. If A is
    //! not positive definite, L and all later results hold NaN or infinity.
    void factor();

    //! Replaces \p vector, which has an entry for each row, with A^-1 vector. It needs
    //! factor().
    void solve(number* vector) const;

    //! Returns the natural logarithm of det(A), which is 0 for no rows. It needs factor().
    double log_determinant() const;

private:
    struct row {
        ptrdiff_t origin; //!< the index in d_entries that its column 0 would have
        int first;        //!< its first column
    };
    std::vector<row> d_rows;
    std::vector<number> d_entries; // once factored, the diagonal holds its reciprocal
};

} // namespace gr::otfs::core
