// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/equalizer/antennas.h"
#include "core/equalizer/geometry.h"
#include "core/support/buffer.h"

/*!
 * The channel as if it stood still. It then has a frequency response H(t, f) at each time, and
 * the LMMSE filter is W(t, f) = conj(H) / (|H|^2 + noise_var), summed over the antennas above
 * and below the line.
 */
namespace gr::otfs::core {

//! The mean of W H, which is near the exact solve's gain.
double quasi_static_gain(const geometry& shape, const antennas& channel, double noise_var);

/*!
 * Filters each zero-padded block with W at a few times, and interpolates between the results.
 * It errs by what the channel changes while W's response lasts, and at the block's two ends.
 * Its cost does not grow with the span.
 */
struct quasi_static_solve {
    const geometry& shape;
    const antennas& channel;
    double noise_var;
    const signal* received;
    buffer& memory;

    void run(sample* equalized) const;

    //! The mean square of its difference from the exact solve, from what it leaves of the
    //! normal equations in a few blocks.
    double excess() const;
};

} // namespace gr::otfs::core
