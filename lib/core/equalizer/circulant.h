// SPDX-License-Identifier: GPL-3.0-or-later
// The exact LMMSE equalizer of a time-invariant channel, in the frequency domain.
//
// With no Doppler and a cyclic prefix, H is circulant and the DFT makes it diagonal, so each
// bin is multiplied by conj(H(f)) / (|H(f)|^2 + noise_var). Static nulls, whose fill-in never
// decays in a factorisation, then cost nothing extra.
#pragma once

#include "core/channel/taps.h"
#include "core/equalizer/geometry.h"
#include "core/support/buffer.h"

namespace gr::otfs::core {

//! Equalizes one antenna's blocks with two single-precision DFTs each.
class circulant
{
public:
    //! Returns whether H is circulant, and the blocks are long enough for this method.
    static bool suits(const geometry& shape, const taps& channel);

    //! Computes each frequency bin's weight. It needs suits(), and a noise_var above zero.
    void prepare(const geometry& shape, const taps& channel, double noise_var);

    //! Equalizes scale * received. Both arrays are [block][row]. A sample that is not finite
    //! spoils its block's output, which the caller must check.
    void solve(const sample* received, double scale, sample* equalized);

    //! Returns the mean over frequency of |H(f)|^2 / (|H(f)|^2 + noise_var), which is the bias.
    double gain() const { return d_gain; }

private:
    void transform(const sample* from, sample* to) const;

    geometry d_shape{};
    buffer d_memory;
    sample *d_time = nullptr, *d_spectrum = nullptr, *d_weights = nullptr; // one block each
    double d_gain = 0;
};

} // namespace gr::otfs::core
