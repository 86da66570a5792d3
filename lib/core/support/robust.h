// SPDX-License-Identifier: GPL-3.0-or-later
// Robust statistics and limiters: measures of a signal that a short, loud stretch cannot sway.
#pragma once

#include "core/support/dense.h"

namespace gr::otfs::core {

//! Returns the median of an evenly spread subset of the values, which lie \p pitch apart. It is
//! exact for fewer than 512 of them.
float approximate_median(const float* values, int count, int pitch = 1);
inline float approximate_median(const floats& values)
{
    return approximate_median(values.data(), int(values.size()));
}

//! Returns the DC offset to within -25 dBc, as the medians of I and of Q. Impulsive
//! interference does not bias it.
sample median_dc(const sample* x, int count);

//! Copies the samples, but writes zero for each whose magnitude is not below \p largest, as
//! that of a NaN is not. Returns how many those are.
int copy_finite(const sample* from, int count, float largest, sample* to);

//! Scales the samples so that the largest I or Q is 1, which makes them safe to square.
void normalize(matrix& x);

//! Normalizes the samples. If any are far above the rest, it also clips all that are loud,
//! which keep only their phase.
void limit_impulses(matrix& x);

//! Returns a factor for each row, up to 1. A row that is far louder than the others would be
//! left quieter than they are.
floats impulse_weights(rows x);

//! Scales each row by its factor of impulse_weights().
void suppress_loud_rows(matrix& x);

/*!
 * Finds the values that stand out, alone or together, among \p ratios that should be about 1.
 *
 * Returns, for each, the mean of the run in which it stands out, or else 0. limits[k] is the
 * threshold for the mean of 2^k neighbours. What has stood out at one scale counts as 1 at the
 * next, so that a sharp peak stays sharp.
 */
floats multiscale_excess(const floats& ratios, const floats& limits);

//! Returns the sum of each run of \p length values: values.size() - length + 1 sums.
std::vector<double> sliding_sums(const floats& values, int length);

//! Returns where the parabola through three evenly spaced values peaks, in steps from the
//! middle one. It is limited to between -1 and 1.
double parabolic_peak(double before, double top, double after);

} // namespace gr::otfs::core
