// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/dense.h"

//! Measures of a signal that a short, loud stretch of it cannot sway.
namespace gr::otfs::core {

//! Of some from all over. The values are \p pitch apart.
float median(const float* values, int count, int pitch = 1);
inline float median(const floats& values) { return median(values.data(), int(values.size())); }

//! To 25 dB below the signal, whatever bursts there are.
sample rough_dc(const sample* x, int count);

//! With zeros for the samples whose magnitude is not below \p largest. Returns how many those
//! are.
int copy_finite(const sample* from, int count, float largest, sample* to);

//! To a level that is safe to square.
void normalize(matrix& x);
//! normalize(). Then, if any samples are far above the rest, all that are loud keep only their
//! phase.
void limit(matrix& x);
//! A row that is far louder than the others ends up quieter than they are.
void suppress_loud_rows(matrix& x);
//! The factors by which suppress_loud_rows() scales each row.
floats impulse_weights(rows x);

/*!
 * Where values that should be about 1 stand out, alone or together: by how much. Else 0.
 *
 * limits[k] is for the mean of 2^k neighbours. What has stood out at one scale counts as 1 at
 * the next, so that a sharp peak stays sharp.
 */
floats excesses(const floats& ratios, const floats& limits);

//! Of each run of \p length values.
std::vector<double> sliding_sums(const floats& values, int length);

//! Where the parabola through three values peaks, within a step of the middle one.
double vertex(double before, double top, double after);

} // namespace gr::otfs::core
