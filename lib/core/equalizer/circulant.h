// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/channel/taps.h"
#include "core/equalizer/geometry.h"
#include "core/support/buffer.h"

namespace gr::otfs::core {

/*!
 * With no Doppler and a cyclic prefix, H is circulant and the DFT makes it diagonal. Static
 * nulls, whose fill-in never decays in a factorisation, then cost nothing extra.
 */
class circulant
{
public:
    static bool suits(const geometry& shape, const taps& channel);

    void prepare(const geometry& shape, const taps& channel, double noise_var);
    void solve(const sample* received, double scale, sample* equalized);
    double gain() const { return d_gain; }

private:
    void transform(const sample* from, sample* to) const;

    geometry d_shape{};
    buffer d_memory;
    sample *d_time = nullptr, *d_spectrum = nullptr, *d_weights = nullptr;
    double d_gain = 0;
};

} // namespace gr::otfs::core
