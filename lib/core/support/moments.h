// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/arithmetic.h"

//! Sums over the pieces of a stream, from which its level, its DC and its bursts are told.
namespace gr::otfs::core {

//! Of each piece, writes the means of x, of x^2 and of |x|^2. \p length is a multiple of 8.
void piece_moments(const sample* samples, int pieces, int length, sample* out);

//! Writes the mean of |x|^2 in each piece of four samples.
void powers_of_fours(const sample* samples, int pieces, float* out);

//! The greatest magnitude.
float peak(const float* values, int count);

} // namespace gr::otfs::core
