// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>

//! How far values lie from the levels of one axis of Gray-coded QAM, and from their boundaries.
namespace gr::otfs::core {

struct axis {
    int bits;
    float spacing;

    /*!
     * A value's margin for its first bit is itself. Folding the axis at the boundary of each
     * bit gives the next one's: the signed distance to where that bit changes.
     */
    float fold(float margin, int next_bit) const
    {
        return spacing * float(1 << bits) / float(2 << next_bit) - std::abs(margin);
    }

    //! The sum of the squared distances to the nearest levels.
    double squared_evm(const float* values, int count) const
    {
        constexpr int RUN = 256; // in which each step is vectorised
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
