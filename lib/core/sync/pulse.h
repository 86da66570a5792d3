// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/arithmetic.h"

#include <vector>

//! Between symbols and samples, at two samples a symbol. `taps` is symmetric and of odd length.
namespace gr::otfs::core {

//! What a limit has done to some samples.
struct clipping {
    float energy = 0; //!< of what was cut off
    float peak = 0;   //!< the largest magnitude beforehand, or 0 if none reached the limit
};

//! Writes 2 * count + taps.size() - 1 samples, each limited to a magnitude of \p limit.
clipping shape_pulses(
    const sample* symbols, int count, const std::vector<float>& taps, float limit, sample* out);

//! What a receiver's front end did to its samples.
struct distortion {
    sample dc, image;   //!< x - dc - image * conj(x - dc) undoes them
    double frequency;   //!< cycles a sample
    double first, step; //!< the pulse of symbol n begins at sample first + n * step
};

//! A pulse, delayed by even steps from -1 sample to 1; or not at all, if there is one row.
struct pulse_bank {
    static constexpr int LENGTH = 41;

    const float* taps; //!< [row][tap]
    int rows;
};

//! How far `step` may be from 2, for a run of symbols to stay within the bank.
inline constexpr double MAX_STEP_ERROR = 1e-3;

/*!
 * Undoes the distortion and filters. It reads from the first symbol's sample to LENGTH +
 * 1 beyond the last one's, and up to a sample further on either side if those are not whole.
 */
void match_pulses(const sample* samples,
                  int count,
                  const pulse_bank& pulses,
                  const distortion& found,
                  sample* out);

} // namespace gr::otfs::core
