// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/equalizer/geometry.h"

#include <algorithm>

namespace gr::otfs::core {

/*!
 * Cuts each cyclic block into segments, one for each SIMD lane. A segment is a separator, at
 * least as long as the band is wide, and then an interior. No two interiors touch, so they are
 * factored side by side. With one cut this is the paper's corner partition.
 *
 * A lane numbers its interior's rows from 0, so its separator has negative rows.
 */
class partition
{
public:
    partition() = default;

    partition(const geometry& shape, int band, int lanes) : d_shape(shape)
    {
        const int n = shape.length;
        d_cuts = std::max(1, std::min(lanes / shape.blocks, n / (4 * std::max(band, 1))));
        if (d_cuts == 1 && shape.active + band <= n) {
            d_separator = 0; // the zeros at its end keep the block from wrapping
        } else if (n < 2 * band) {
            d_separator = n; // the band wraps onto itself: all is separator, and dense
        } else {
            d_separator = band;
        }
        d_interior = n / d_cuts - d_separator;
        d_longer = n % d_cuts;
    }

    int segments() const { return d_shape.blocks * d_cuts; }
    int interior() const { return d_interior; }
    int longest_separator() const { return d_separator + (d_longer > 0); }
    int separator(int segment) const { return d_separator + (segment % d_cuts < d_longer); }
    //! Whether interiors exist and reach into separators.
    bool coupled() const { return d_interior > 0 && d_separator > 0; }

    place locate(int segment) const
    {
        const int cut = segment % d_cuts;
        return {segment / d_cuts, before(cut + 1) + cut * d_interior};
    }

    //! The separators' rows, in order, are the unknowns of the reduced system.
    int reduced_size() const { return d_shape.blocks * before(d_cuts); }

    //! The reduced index of a row in the segment's own separator or, past the interior, the
    //! next.
    int reduced_index(int segment, int row) const
    {
        const int local = before(segment % d_cuts + 1) + (row < 0 ? row : row - d_interior);
        return segment / d_cuts * before(d_cuts) + local % before(d_cuts);
    }

    //! Separators couple to their neighbours only, and a block's last one to its first.
    int first_coupled_index(int index) const
    {
        const int local = index % before(d_cuts);
        const bool last = local >= before(d_cuts - 1);
        return index - (last ? local : std::min(local, 2 * longest_separator() - 1));
    }

private:
    //! Rows in a block's first \p cuts separators.
    int before(int cuts) const { return cuts * d_separator + std::min(cuts, d_longer); }

    geometry d_shape{};
    int d_cuts = 1, d_separator = 0, d_interior = 0;
    int d_longer = 0; // separators with one more row, to take up what the cuts leave over
};

} // namespace gr::otfs::core
