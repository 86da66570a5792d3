// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/arithmetic.h"

#include <vector>

namespace gr::otfs::core {

//! A Hermitian positive definite matrix that stores each row from a first column to the
//! diagonal.
class skyline
{
public:
    //! A zero matrix whose row i may hold entries from column first_column(i) on.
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

    //! Requires j <= i.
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

    //! Cholesky, in place. Zeros at the start of a row cost nothing.
    void factor();
    void solve(number* vector) const;
    double log_determinant() const;

private:
    struct row {
        ptrdiff_t origin;
        int first;
    };
    std::vector<row> d_rows;
    std::vector<number> d_entries; // once factored, the diagonal holds its reciprocal
};

} // namespace gr::otfs::core
