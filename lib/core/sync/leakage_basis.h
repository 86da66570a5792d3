// SPDX-License-Identifier: GPL-3.0-or-later
// The least squares of the LO leakage canceller, whose model is in lo_leakage.h.
//
// H(t), the channel's gain at zero frequency, is band-limited by the Doppler. So it is written
// as H = B a: a sum of a few real functions of time, whose coefficients a are white. Each
// measurement is then a linear equation in a, and in the amplitude d of one known tone.
//
// A basis B is stored as [function][time]. Times are in symbols.
#pragma once

#include "core/support/arithmetic.h"

#include <vector>

namespace gr::otfs::core::leakage_basis {

using doubles = std::vector<double>;
using numbers = std::vector<number>;

// Cycles a block: the Doppler that H may have, either way.
constexpr double MAX_DOPPLER = 0.3;

//! The Karhunen-Loeve basis of H at the pilots, which can be extended to any other time.
class karhunen_loeve
{
public:
    //! \param stride the symbols in a block, from one pilot to the next
    karhunen_loeve(doubles pilot_times, int stride);

    //! Returns B at these times.
    doubles at(const doubles& instants) const;

private:
    const doubles d_pilot_times;
    const int d_stride;
    doubles d_whitened; //!< each eigenvector of H's covariance, over the root of its eigenvalue
};

//! Returns B a: the sum of the functions of a basis, each times its coefficient.
numbers combine(const doubles& functions, const numbers& coefficients);

//! One equation of the fit: mean = gain H + tone d, with noise of the variance 1 / weight.
struct equation {
    number mean, gain, tone;
    double weight;
};

struct channel_and_dc {
    numbers coefficients; //!< a, with H = B a
    number dc;            //!< d
};

//! Returns the LMMSE solution of the equations, for unknowns that are white with this power.
channel_and_dc
solve_equations(const std::vector<equation>& equations, const doubles& functions, double power);

} // namespace gr::otfs::core::leakage_basis
