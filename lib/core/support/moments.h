// SPDX-License-Identifier: GPL-3.0-or-later
// Vectorised sums over short pieces of a stream, which show its level, its DC and its impulses.
#pragma once

#include "core/support/arithmetic.h"

namespace gr::otfs::core {

//! Writes three values for each piece of \p length samples x: the means of x, of x^2 and of
//! |x|^2. \p length is a multiple of 8.
void piece_moments(const sample* samples, int pieces, int length, sample* out);

//! Writes the mean of |x|^2 for each piece of four samples x.
void powers_of_fours(const sample* samples, int pieces, float* out);

//! Returns the greatest magnitude among the values, or 0 if there are none.
float peak(const float* values, int count);

} // namespace gr::otfs::core
