// SPDX-License-Identifier: GPL-3.0-or-later
// The quasi-static (frequency-domain) approximation to the LMMSE equalizer.
//
// A channel that is taken to stand still around a time t has a frequency response H_a(t, f) at
// each antenna a, whose LMMSE filter is
//
//     W_a(t, f) = conj(H_a) / (sum over the antennas of |H_a|^2 + noise_var).
//
// For two streams H has two columns, and W = (H^H H + noise_var I)^-1 H^H has a 2 by 2 inverse.
//
// The channel and noise_var are as `solver` has scaled them, and noise_var is above zero.
#pragma once

#include "core/equalizer/antennas.h"
#include "core/equalizer/geometry.h"
#include "core/support/buffer.h"

namespace gr::otfs::core {

/*!
 * Filters each zero-padded block with W at a few times, and interpolates between the results.
 * It errs by what the channel changes while W's impulse response lasts, and at the block's two
 * ends. Its cost does not grow with the delay span.
 */
struct quasi_static_equalizer {
    const geometry& shape;
    const antennas& channel;
    double noise_var;
    const scaled_samples* received; //!< one entry for each antenna
    buffer& memory;                 //!< scratch

    //! Writes the first shape.active rows of each block of \p equalized, which is
    //! [stream][block][row].
    void run(sample* equalized) const;

    /*!
     * Estimates each stream's mean square of the difference between run() and the exact solve,
     * from the residual of the normal equations in a few blocks. It is not finite if their
     * samples overflow.
     */
    stream_values excess_mse() const;
};

} // namespace gr::otfs::core
