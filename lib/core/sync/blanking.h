// SPDX-License-Identifier: GPL-3.0-or-later
// Soft blanking: turns down the stretches of a frame that impulsive interference has hit.
//
// Where the power is r times what the channel and the noise account for, the best weight is
// 1 / r. The matched filter would spread a very strong impulse, so that is cut out of the
// samples first. A pilot that has lost too much is erased, for the channel estimator to fill
// in.
#pragma once

#include "core/sync/impulse_detector.h"

namespace gr::otfs::core {

//! What blanking has done to one body.
struct blanking {
    float noise_power; //!< of a symbol, where there is no interference
    floats blanked; //!< the share that each piece has lost, from 0 to 1; empty if none is hit
};

//! Blanks the impulses in a body, in place. The matched filter has taken that from \p raw.
blanking blank_impulses(const impulse_detector& detector, sample* body, received_burst raw);

} // namespace gr::otfs::core
