// SPDX-License-Identifier: GPL-3.0-or-later
// Piecewise-cubic approximation of slowly varying functions of time, to single precision, by
// Chebyshev interpolation and economisation. Time is counted in rows, which are samples.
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
    static constexpr int NODES = 8;       //!< in a span
    static constexpr int TERMS = 4;       //!< of a cubic
    static constexpr int PIECE = 32;      //!< rows that share a cubic
    static constexpr int MIN_SPAN = 256;  //!< fewer rows than this are not interpolated
    static constexpr int MAX_SPAN = 1024; //!< rows

    //! A piece's weights: [node][k] is that node's weight in the coefficient of position^k.
    using matrix = std::array<std::array<float, TERMS>, NODES>;

    //! Returns the longest span, in rows, over which tones of up to \p frequency cycles a row
    //! are reproduced to single precision, or 0 if they are too fast.
    static int longest_span(double frequency);

    //! Returns whether cubic_of_tone() is good to single precision for these arguments.
    static bool cubic_fits(double frequency, int rows);

    //! Returns the cubic that approximates exp(j 2 pi frequency t) for t in [0, rows), in
    //! rising powers of a position that runs from -1 to 1 across those rows.
    static std::array<number, TERMS> cubic_of_tone(double frequency, int rows);

    //! Returns the position of a row within its piece, on the scale of -1 to 1.
    static constexpr float position(int row) { return (2 * row - (PIECE - 1)) / float(PIECE); }

    //! Computes the nodes and the weights for a span of up to MAX_SPAN rows.
    void assign(int span);

    int span() const { return d_span; }

    //! Returns the row of a node, counted from the span's start.
    int node(int index) const { return d_nodes[index]; }

    //! Returns the weights of the piece that starts at row index * PIECE of the span.
    const matrix& piece(int index) const { return d_pieces[index]; }

private:
    int d_span = 0;
    std::array<int, NODES> d_nodes{};
    std::array<matrix, MAX_SPAN / PIECE> d_pieces{};
};

} // namespace gr::otfs::core
