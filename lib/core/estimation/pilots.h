// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/dense.h"

/*!
 * \file
 * Least-squares channel taps at a frame's pilots, their Doppler spectra, and their noise. The
 * synchronizer and the estimators both use them. Taps are always [pilot][delay].
 */
namespace gr::otfs::core {

/*!
 * Returns the least-squares taps at each pilot.
 *
 * \param measuring is [pilot][row]: the samples of each pilot that no data reach.
 * \param correlator is [row][delay]: the pseudoinverse of the pilot's convolution matrix.
 * \param phases is each pilot's known unit phasor, which is removed.
 */
matrix least_squares_taps(rows measuring, rows correlator, const sample* phases);

/*!
 * Adds the echo that the samples sent before \p end leave, through \p delays taps, in the
 * delays - 1 samples that are received from then on.
 */
void add_echo(const sample* end, const sample* taps, int delays, sample* received);

//! Beyond this Doppler, in cycles a block, there is taken to be only noise.
inline constexpr double NOISE_FROM = 0.33;

//! Measured taps, normalized to a mean power of 1 summed over the delays.
struct measurement {
    matrix taps;
    double level;    //!< the RMS gain by which they were divided
    double noise;    //!< the noise variance of one of them, measured at the high Dopplers
    int blanked = 0; //!< how many pilots have taps that are all zero

    explicit measurement(matrix measured);
};

//! This many bins of a spectrum under Blackman's window make one degree of freedom.
inline constexpr double WINDOW_BINS = 2.4;

/*!
 * Returns each delay's spectrum under Blackman's window, as [delay][bin] in the order of an
 * FFT. The taps are padded with zeros to \p bins, or folded. White noise keeps its variance.
 */
matrix doppler_spectra(rows taps, int bins);

//! Returns the spectra's power, averaged over the delays, at about as many bins as pilots.
floats doppler_powers(rows taps);

} // namespace gr::otfs::core
