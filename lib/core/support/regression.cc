// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/support/regression.h"

#include "core/support/algebra.h"

#include <algorithm>

namespace gr::otfs::core {

using numbers = std::vector<number>;

regression regress(const numbers& y, const numbers& x)
{
    regression fit{};
    double squares = 0;
    for (size_t i = 0; i < x.size(); i++) {
        const number term = y[i] * std::conj(x[i]);
        fit.correlation += term;
        fit.energy += std::norm(x[i]);
        squares += std::norm(term);
    }
    const double explained = std::norm(fit.correlation);
    fit.score = explained / std::max(squares - explained / x.size(), 1e-30 * squares + 1e-300);
    return fit;
}

two_slopes regress(const numbers& y, const numbers& x1, const numbers& x2, double ridge)
{
    const regression on_first = regress(y, x1), on_second = regress(y, x2),
                     overlap = regress(x2, x1);
    numbers rest = x2; // what x1 does not hold of it
    for (size_t i = 0; i < rest.size(); i++)
        rest[i] -= overlap.slope() * x1[i];
    const numbers slopes =
        solve_hermitian({on_first.energy + ridge, overlap.correlation,
                         std::conj(overlap.correlation), on_second.energy + ridge},
                        {on_first.correlation, on_second.correlation});
    return {slopes[0], slopes[1], on_first.score + regress(y, rest).score};
}

} // namespace gr::otfs::core
