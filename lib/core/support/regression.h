// SPDX-License-Identifier: GPL-3.0-or-later
// Complex linear regression on one or two variables, with a score that tells it from chance.
#pragma once

#include "core/support/arithmetic.h"

#include <vector>

namespace gr::otfs::core {

//! The least-squares fit of y = slope x.
struct regression {
    number correlation; //!< the sum of y conj(x)
    double energy;      //!< of x
    //! Holds the correlation's square over its variance. Chance passes s with exp(-s).
    double score;

    number slope() const { return correlation / (energy + 1e-300); }
};

//! Returns the fit of y to x, which has as many values. All of it is zero if x is.
regression regress(const std::vector<number>& y, const std::vector<number>& x);

//! The fit of y = first x1 + second x2.
struct two_slopes {
    number first, second;
    //! Holds the sum of two independent scores. Chance passes s with (1 + s) exp(-s).
    double score;
};

/*!
 * Returns the ridge regression of y on x1 and x2. Where those two are alike, it gives the
 * smallest slopes that fit.
 *
 * \param ridge the variance of the noise in y over that which a slope may have; above zero
 */
two_slopes regress(const std::vector<number>& y,
                   const std::vector<number>& x1,
                   const std::vector<number>& x2,
                   double ridge);

} // namespace gr::otfs::core
