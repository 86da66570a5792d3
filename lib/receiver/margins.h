// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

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

/*!
 * The input of a Viterbi decoder: for each coded bit, \p middle plus the weighted margins of
 * its copies, as a byte. The values are first multiplied by \p scale.
 *
 * \param weights by bit and value
 * \param places among those, by copy and coded bit; the one after the last stands for none
 */
inline std::vector<uint8_t> soft_bytes(axis levels,
                                       const float* values,
                                       int count,
                                       const float* weights,
                                       const int32_t* places,
                                       int copies,
                                       int coded,
                                       int middle,
                                       float scale)
{
    constexpr int FRACTION = 4; // bits
    constexpr float MOST = 1 << 11;
    thread_local std::vector<float> margins;
    thread_local std::vector<int16_t> weighted, sums;
    margins.resize(count);
    std::transform(values, values + count, margins.begin(), [=](float x) { return scale * x; });
    weighted.resize(size_t(levels.bits) * count + 1);
    int16_t* const soft = weighted.data();
    for (int bit = 0; bit < levels.bits; bit++, weights += count) {
        float* const margin = margins.data();
        for (int i = 0; i < count; i++) {
            const float scaled = weights[i] * margin[i] * (1 << FRACTION);
            const float size = std::abs(scaled) < MOST ? std::abs(scaled) : MOST;
            soft[bit * count + i] = int16_t(std::copysign(size, scaled));
            margin[i] = levels.fold(margin[i], bit + 1);
        }
    }
    weighted.back() = 0;
    sums.assign(coded, int16_t(middle << FRACTION));
    int16_t* const sum = sums.data();
    for (int copy = 0; copy < copies; copy++, places += coded)
        for (int i = 0; i < coded; i++)
            sum[i] += soft[places[i]];
    std::vector<uint8_t> bytes(coded);
    std::transform(sum, sum + coded, bytes.begin(), [](int16_t total) {
        return uint8_t(std::clamp<int16_t>(int16_t(total >> FRACTION), 0, 255));
    });
    return bytes;
}

} // namespace gr::otfs::receiver
