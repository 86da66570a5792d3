// SPDX-License-Identifier: GPL-3.0-or-later
// Pulse shaping and matched filtering at two samples a symbol, by polyphase FIR filters.
#pragma once

#include "core/support/arithmetic.h"

#include <vector>

namespace gr::otfs::core {

inline constexpr int OVERSAMPLING = 2;   //!< samples a symbol
inline constexpr int PULSE_SYMBOLS = 20; //!< the length of the matched filter's pulse

//! What a limit has done to some samples.
struct clipping {
    float energy = 0; //!< of what was cut off
    float peak = 0;   //!< the largest magnitude beforehand, or 0 if none reached the limit
};

/*!
 * Interpolates \p count symbols with a pulse, and returns what was clipped.
 *
 * \param taps the pulse, which is symmetric and of odd length
 * \param out 2 * count + taps.size() - 1 samples, each clipped to a magnitude of \p limit
 */
clipping shape_pulses(
    const sample* symbols, int count, const std::vector<float>& taps, float limit, sample* out);

//! What a receiver's front end did to its samples.
struct distortion {
    sample dc, image;   //!< x - dc - image * conj(x - dc) undoes them
    double frequency;   //!< the carrier offset in cycles a sample
    double first, step; //!< the pulse of symbol n begins at sample first + n * step
};

//! A pulse, delayed by even steps from -1 sample to 1; or not at all, if there is one row.
struct pulse_bank {
    static constexpr int LENGTH = OVERSAMPLING * PULSE_SYMBOLS + 1;

    const float* taps; //!< [row][tap]
    int rows;
};

//! Returns whether match_pulses() can take \p count symbols from \p available samples.
bool can_match(int count, const distortion& front_end, int available);

/*!
 * Undoes the distortion, and writes \p count symbols of the matched filter.
 *
 * It reads from the first symbol's sample to LENGTH + 1 beyond the last one's, and up to a
 * sample further on either side if those are not whole.
 */
void match_pulses(const sample* samples,
                  int count,
                  const pulse_bank& pulses,
                  const distortion& front_end,
                  sample* out);

} // namespace gr::otfs::core
