// SPDX-License-Identifier: GPL-3.0-or-later
// Fine estimation of the carrier offset, from the phase that the channel's taps advance from
// one pilot to the next.
//
// That is precise, but blind to whole cycles a block. Symbols that repeat sooner resolve those:
// each Zadoff-Chu pilot's cyclic prefix, or the training that goes with an impulse pilot.
#pragma once

#include "core/sync/burst.h"

namespace gr::otfs::core {

/*!
 * Returns a burst's precise carrier offset, in cycles a sample.
 *
 * \param raw all the samples of the burst
 * \param dc, image the receiver's DC offset and IQ image
 * \param frequency the coarse offset that the preamble shows, in cycles a sample
 */
double refine_carrier_offset(
    const burst& format, const sample* raw, sample dc, sample image, double frequency);

} // namespace gr::otfs::core
