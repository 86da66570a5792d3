// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/sync/burst.h"

namespace gr::otfs::core {

/*!
 * From a burst's samples and the offset that its chirps show, to a precise one. Both are in
 * cycles a sample.
 *
 * The turn from pilot to pilot is precise, but blind to whole cycles a block. Symbols that
 * repeat sooner show those: each pilot's prefix, or the training, which has \p training_period.
 */
double refined_carrier(const burst& shape,
                       int training_period,
                       const sample* raw,
                       sample dc,
                       sample image,
                       double frequency);

} // namespace gr::otfs::core
