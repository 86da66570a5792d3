// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>

//! How far values lie from the levels of one axis of Gray-coded QAM, and from their boundaries.
namespace gr::otfs::receiver {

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
    double scatter(const float* values, int count) const
    {
        double sum = 0;
        for (int i = 0; i < count; i++) {
            float margin = values[i];
            for (int bit = 1; bit <= bits; bit++)
                margin = fold(margin, bit);
            sum += margin * margin;
        }
        return sum;
    }
};

} // namespace gr::otfs::receiver
