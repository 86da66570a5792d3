// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dense.h"

//! What a frame's pilots show of its channel, for the synchronizer and the estimators alike.
namespace gr::otfs::receiver {

//! The taps at each pilot, from the rows of it that no data reach, and its known phase.
matrix least_squares_taps(rows measuring, rows correlator, const sample* phases);

//! Scales them to a mean power of 1, summed over the delays. Gives the root of what that was, and
//! the pilots that have none.
std::pair<double, int> to_unit_level(sample* taps, int pilots, int delays);

//! Bins of a spectrum under Blackman's window that make one degree of freedom.
inline constexpr double WINDOW_BINS = 2.4;

/*!
 * Of taps by pilot and delay: each delay's spectrum under Blackman's window, in the order of an
 * FFT. The taps are filled with zeros to \p bins, or folded. White noise keeps its variance.
 */
matrix doppler_spectra(rows taps, int bins);

//! Their mean power, at about as many Dopplers as there are pilots.
floats doppler_powers(rows taps);

} // namespace gr::otfs::receiver
