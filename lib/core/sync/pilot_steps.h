// SPDX-License-Identifier: GPL-3.0-or-later
// Compares the steps of phase from one pilot to the next with those of one stream and of two.
//
// With L = guard + 1, symbols L - 1 to 2 L - 2 of a pilot hold no echo of data in either
// format. Their correlation with those of the next pilot has the known step of phase, times one
// factor for the carrier offset and the Doppler. The two formats' steps differ by alternating
// signs, and so are orthogonal. But a Doppler near a quarter cycle a block can cancel or swap
// the two matches, so this is only a first test.
#pragma once

#include "core/sync/burst.h"

namespace gr::otfs::core {

//! The magnitudes of the correlations with each format's steps, in one arbitrary scale.
struct step_matches {
    double one_stream, two_streams;
};

/*!
 * Returns how well a burst's first pilots match each format. It needs no matched filter. Each
 * pilot's mean is removed and its energy limited, so neither a DC offset nor impulses sway it.
 *
 * \param format is that of one stream
 * \param raws has each antenna's samples, OVERSAMPLING to a symbol, from the start of the
 *     preamble to the end of the last pilot that is used
 * \param pilots is how many to use
 */
step_matches
match_pilot_steps(const burst& format, const std::vector<const sample*>& raws, int pilots);

} // namespace gr::otfs::core
