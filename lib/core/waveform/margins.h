// SPDX-License-Identifier: GPL-3.0-or-later
// Distances on one axis of Gray-coded square QAM, by folding the axis at each bit's boundary.
//
// A value's margin for a bit is its signed distance to the nearest boundary at which that bit
// changes, and is positive where the bit is 1.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::otfs::core {

//! The 2^bits levels of one axis, which are `spacing` apart and centred on zero.
struct axis {
    int bits;
    float spacing;

    /*!
     * Returns a value's margin for bit \p next_bit, from its \p margin for the bit before. Its
     * margin for bit 0 is the value itself. One fold past the last bit, with next_bit = bits,
     * gives the signed distance to the nearest level.
     */
    float fold(float margin, int next_bit) const
    {
        return spacing * float(1 << bits) / float(2 << next_bit) - std::abs(margin);
    }

    //! Returns the sum, not the mean, of the squared distances from \p count values to their
    //! nearest levels. It is 0 for no values, and not finite if a value is not.
    double squared_evm(const float* values, int count) const
    {
        constexpr int RUN =
            256; // values that take each step together, so that it is vectorised
        double sum = 0;
        for (int first = 0; first < count; first += RUN) {
            const int run = std::min(RUN, count - first);
            float margins[RUN], squares[8] = {};
            std::copy_n(values + first, run, margins);
            for (int bit = 1; bit <= bits; bit++)
                for (int i = 0; i < run; i++)
                    margins[i] = fold(margins[i], bit);
            std::fill(margins + run, margins + RUN, 0.f);
            for (int i = 0; i < RUN; i += 8)
                for (int k = 0; k < 8; k++)
                    squares[k] += margins[i + k] * margins[i + k];
            sum += std::accumulate(squares, squares + 8, 0.0);
        }
        return sum;
    }
};

} // namespace gr::otfs::core
