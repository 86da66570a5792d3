// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/arithmetic.h"

#include <cstddef>

//! Vectorised kernels that treat each sample alone.
namespace gr::otfs::core {

bool all_finite(const sample* samples, int count);

//! Single-precision multiply-adds a second that this core reaches, for benchmarks.
double multiply_add_peak();

/*!
 * Box-Muller, in place: each word of random bits becomes a complex Gaussian sample. With 31
 * bits for the magnitude, only tails of probability 2e-10 are missing.
 */
void make_gaussian(uint64_t* words, size_t count, double variance);

} // namespace gr::otfs::core
