// SPDX-License-Identifier: GPL-3.0-or-later
// Vectorised kernels that treat each sample alone: a test for NaN and infinity, Gaussian noise,
// and a measure of the processor's speed.
#pragma once

#include "core/support/arithmetic.h"

#include <cstddef>

namespace gr::otfs::core {

//! Returns whether none of \p count samples has a part that is NaN or infinite.
bool all_finite(const sample* samples, int count);

//! Measures and returns the single-precision multiply-adds a second that this core reaches, for
//! benchmarks.
double multiply_add_peak();

/*!
 * Replaces each of \p count words of random bits with a circular complex Gaussian `sample` of
 * this \p variance, by the Box-Muller transform. With 31 bits for the magnitude, only tails of
 * probability 2e-10 are missing.
 */
void make_gaussian(uint64_t* words, size_t count, double variance);

} // namespace gr::otfs::core
