// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the sampling phase at which a frame's symbols catch the most energy, by Godard's
// band-edge method on the pilots.
//
// With H(f) the channel under the raised cosine, and f in cycles a symbol, samples that are one
// symbol apart at the phase u catch the energy
//
//     E + 2 Re(D exp(j 2 pi u)),   D = the sum over f of H(f + 1/2) conj(H(f - 1/2)).
//
// So the best u is -arg(D) / 2 pi. On EVA it is 0.35 dB better than the worst, half a symbol
// away.
#pragma once

#include "core/sync/pilot_windows.h"

namespace gr::otfs::core {

//! The estimator for the bursts of one format.
class timing_phase_estimator
{
public:
    explicit timing_phase_estimator(const burst& format);

    /*!
     * Returns the symbols by which the body's first symbol is best taken late: u, from -1/2 to
     * 1/2, and what the clock has drifted since the preamble.
     *
     * \param body \p count samples, from the start of the body
     * \param frequency the carrier offset in cycles a sample
     * \param drift the symbols that the receiver's clock gains on the sender's in each symbol
     */
    double estimate(const sample* body, int count, double frequency, double drift) const;

private:
    const pilot_windows d_windows;
    matrix d_band_edges; //!< takes a window to all H(f - 1/2), and then all H(f + 1/2)
};

} // namespace gr::otfs::core
