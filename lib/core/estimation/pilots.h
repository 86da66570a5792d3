// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/dense.h"

//! What a frame's pilots show of its channel, for the synchronizer and the estimators alike.
namespace gr::otfs::core {

//! The taps at each pilot, from the rows of it that no data reach, and its known phase.
matrix least_squares_taps(rows measuring, rows correlator, const sample* phases);

//! Adds what the samples before \p end leave in those that follow them.
void add_echo(const sample* end, const sample* taps, int delays, sample* received);

//! Cycles a block. Beyond this Doppler there is taken to be only noise.
inline constexpr double NOISE_FROM = 0.33;

//! Measured taps, scaled to a mean power of 1 summed over the delays.
struct measurement {
    matrix taps;
    double level;   //!< by which they were divided
    double noise;   //!< of one of them, from the high Dopplers
    int silent = 0; //!< pilots that show nothing

    explicit measurement(matrix measured);
};

//! Bins of a spectrum under Blackman's window that make one degree of freedom.
inline constexpr double WINDOW_BINS = 2.4;

/*!
 * Of taps by pilot and delay: each delay's spectrum under Blackman's window, in the order of an
 * FFT. The taps are filled with zeros to \p bins, or folded. White noise keeps its variance.
 */
matrix doppler_spectra(rows taps, int bins);

//! Their mean power, at about as many Dopplers as there are pilots.
floats doppler_powers(rows taps);

} // namespace gr::otfs::core
