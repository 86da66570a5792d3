// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/arithmetic.h"

#include <array>

namespace gr::otfs::core {

/*!
 * Weights that turn a smooth function's values at a few Chebyshev nodes of a span of rows into
 * one cubic for each short piece of it. The cubics are cheaper to evaluate than one polynomial.
 */
class interpolation
{
public:
    static constexpr int NODES = 8, TERMS = 4, PIECE = 32, MIN_SPAN = 256, MAX_SPAN = 1024;
    //! [node][k] is that node's weight in the coefficient of position^k.
    using matrix = std::array<std::array<float, TERMS>, NODES>;

    /*!
     * The longest span over which tones of up to \p frequency cycles a row are reproduced to
     * single precision, or 0 if they are too fast.
     */
    static int longest_span(double frequency);

    //! Whether cubic_of_tone() is good to single precision.
    static bool cubic_fits(double frequency, int rows);
    //! exp(j 2 pi frequency t) for t in [0, rows), in powers of a position from -1 to 1.
    static std::array<number, TERMS> cubic_of_tone(double frequency, int rows);

    //! A row of a piece, on the scale of -1 to 1.
    static constexpr float position(int row) { return (2 * row - (PIECE - 1)) / float(PIECE); }

    void assign(int span);

    int span() const { return d_span; }
    int node(int index) const { return d_nodes[index]; }
    const matrix& piece(int index) const { return d_pieces[index]; }

private:
    int d_span = 0;
    std::array<int, NODES> d_nodes{};
    std::array<matrix, MAX_SPAN / PIECE> d_pieces{};
};

} // namespace gr::otfs::core
