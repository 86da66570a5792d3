// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

//! Soft decisions on one axis of Gray-coded QAM.
namespace gr::otfs::core {

/*!
 * Values y, each one of 2^bits levels that are `spacing` apart, in Gaussian noise. The level x
 * has the log-likelihood (2 y - x) x * precision, where 1 / precision is a complex sample's
 * variance.
 */
struct noisy_levels {
    int bits; //!< 1 to 4
    float spacing;
    const float *values, *precisions;
    size_t count;
    bool shared_precision; //!< there is just one
};

//! log(P(1) / P(0)), as [bit][value].
void bit_llrs(const noisy_levels& heard, float* llrs);

//! Of each level that was sent. \p priors is null, or more LLRs as [bit][value].
void level_moments(const noisy_levels& heard,
                   const float* priors,
                   float* means,
                   float* variances);

} // namespace gr::otfs::core
