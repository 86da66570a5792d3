// SPDX-License-Identifier: GPL-3.0-or-later
// Soft demapping on one axis of Gray-coded square QAM: exact (log-MAP) bit LLRs, and the
// posterior mean and variance of each level. An LLR is log(P(1) / P(0)).
#pragma once

#include <cstddef>

namespace gr::otfs::core {

/*!
 * `count` received values y, each one of 2^bits levels in Gaussian noise. The levels are
 * `spacing` apart and centred on zero. From the most negative up they carry the reflected Gray
 * code, with bit 0 the most significant.
 *
 * The level x has the log-likelihood (2 y - x) x * precision, where 1 / precision is a complex
 * sample's noise variance. A precision of zero is an erasure: all levels are then equally
 * likely. Values and precisions must be finite, and are not checked.
 */
struct noisy_levels {
    int bits; //!< 1 to 4
    float spacing;
    const float *values, *precisions;
    size_t count;
    bool shared_precision; //!< whether precisions[0] serves all values, or each has one
};

//! Writes the LLR of each bit of each value to \p llrs, as [bit][value].
void bit_llrs(const noisy_levels& received, float* llrs);

/*!
 * Writes the posterior mean and variance of the level behind each value, as [value].
 *
 * \param priors the bits' prior LLRs, as [bit][value], or null if all levels are equally likely
 */
void level_moments(const noisy_levels& received,
                   const float* priors,
                   float* means,
                   float* variances);

} // namespace gr::otfs::core
