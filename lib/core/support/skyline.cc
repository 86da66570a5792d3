// SPDX-License-Identifier: GPL-3.0-or-later
// Row-by-row Cholesky factorisation, and forward and backward substitution, in skyline storage.
#include "core/support/skyline.h"

#include <algorithm>

namespace gr::otfs::core {

void skyline::factor()
{
    for (int i = 0; i < int(d_rows.size()); i++) {
        int& first = d_rows[i].first;
        while (first < i && at(i, first) == 0.0)
            first++;
        double pivot = at(i, i).real();
        for (int j = first; j < i; j++) {
            const int from = std::max(first, d_rows[j].first);
            const number *a = &at(i, from), *b = &at(j, from);
            number sum = at(i, j);
            for (int k = 0; k < j - from; k++)
                sum -= times(a[k], std::conj(b[k]));
            at(i, j) = sum * at(j, j).real();
            pivot -= std::norm(at(i, j));
        }
        at(i, i) = 1 / std::sqrt(pivot);
    }
}

double skyline::log_determinant() const
{
    double sum = 0;
    for (int i = 0; i < int(d_rows.size()); i++)
        sum -= 2 * std::log(at(i, i).real());
    return sum;
}

void skyline::solve(number* vector) const
{
    const int size = int(d_rows.size());
    for (int i = 0; i < size; i++) {
        number sum = vector[i];
        for (int j = d_rows[i].first; j < i; j++)
            sum -= times(at(i, j), vector[j]);
        vector[i] = sum * at(i, i).real();
    }
    for (int i = size - 1; i >= 0; i--) {
        const number value = vector[i] *= at(i, i).real();
        for (int j = d_rows[i].first; j < i; j++)
            vector[j] -= times(std::conj(at(i, j)), value);
    }
}

} // namespace gr::otfs::core
