// SPDX-License-Identifier: GPL-3.0-or-later
// Blind measurements of a stretch of samples, by its first and second moments.
#pragma once

#include "core/support/arithmetic.h"

namespace gr::otfs::core {

//! The largest IQ image that is believed: a gain error of 4 dB. More is no radio's, and would
//! be unsafe to undo.
inline constexpr double MAX_IMAGE = 0.25;

//! What the moments of some samples x show. Powers are without the DC, and above zero.
struct signal_statistics {
    number dc;          //!< the mean of x
    number image;       //!< the mean of (x - dc)^2 over twice the power, limited to MAX_IMAGE
    double power;       //!< with impulsive interference
    double quiet_power; //!< without it
    int quiet_samples;  //!< how many samples are free of it, and have given dc and image
};

/*!
 * Returns the DC offset, the IQ image and the power of at least 8 samples.
 *
 * A white signal has no mean and is circular. So its mean is the receiver's DC offset, and any
 * correlation with its own conjugate is the receiver's IQ image.
 */
signal_statistics measure_statistics(const sample* x, int count);

//! The level of some samples, as a converter sees it.
struct sample_levels {
    int count = 0;     //!< of the samples that were looked at
    double energy = 0; //!< of those, without their mean
    int clipped = 0;   //!< how many of their I and Q values are beyond full scale
    double peak = 0;   //!< the largest magnitude of I or Q
};

//! Returns the level of one sample in \p every. Those that are not finite count as zero.
sample_levels measure_levels(const sample* x, int length, int every, float full_scale);

} // namespace gr::otfs::core
