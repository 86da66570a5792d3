// SPDX-License-Identifier: GPL-3.0-or-later
// The virtual radio's loops over samples. Inputs and outputs must not overlap.
#pragma once

#include "core/support/arithmetic.h"

namespace gr::otfs::core {

inline constexpr float DAC_FULL_SCALE = 32767; //!< the integer that stands for 1
inline constexpr int FIR_RUN = 32;             //!< samples that filter_run() gives

//! Writes I and Q as rounded integers, clipped at full scale. NaN gives zero.
void quantize(const sample* in, int count, int16_t* out);

//! Clips I and Q to +-1, in place.
void clip(sample* samples, int count);

//! Writes out[n] = sum over k of taps[k] in[n + k], for n below FIR_RUN.
void filter_run(const sample* in, const float* taps, int length, sample* out);

//! Adds factor * a[n] * b[n] to out[n].
void add_product(const sample* a, const sample* b, sample factor, int count, sample* out);

//! Writes out[n] = a_factor * a[n] + b_factor * b[n].
void weighted_sum(
    const sample* a, sample a_factor, const sample* b, sample b_factor, int count, sample* out);

} // namespace gr::otfs::core
