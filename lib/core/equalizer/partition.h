// SPDX-License-Identifier: GPL-3.0-or-later
// The partition of a cyclic band matrix into interiors and separators (domain decomposition).
//
// Each cyclic block is cut into segments, one for each SIMD lane. A segment is a separator, at
// least as long as the band is wide, and then an interior. No two interiors touch, so they are
// factored side by side. What remains is the reduced system: the Schur complement on the
// separators' rows. With one cut this is the corner partition of Tiwari, Das and Rangamgari.
//
// The matrix has a row for each stream of each sample. Cuts fall between samples, so that all
// lanes are at the same stream at once.
#pragma once

#include "core/equalizer/geometry.h"

#include <algorithm>

namespace gr::otfs::core {

//! The segments of a frame, numbered block by block. A lane numbers its interior's rows from 0,
//! so its separator has negative rows.
class partition
{
public:
    partition() = default;

    //! Cuts the blocks so as to fill \p lanes lanes, but into segments no shorter than four
    //! times the half-bandwidth, which follows from the delay \p span in samples.
    partition(const geometry& shape, int span, int streams, int lanes)
        : d_shape(shape), d_streams(streams)
    {
        // In samples. For two streams, span + 1 of them hold the 2 span + 1 rows of the band.
        const int n = shape.length, band = span + (streams > 1);
        d_cuts = std::max(1, std::min(lanes / shape.blocks, n / (4 * std::max(band, 1))));
        if (d_cuts == 1 && shape.active + span <= n) {
            d_separator = 0; // the zeros at its end keep the block from wrapping
        } else if (n < 2 * band) {
            d_separator = n; // the band wraps onto itself: all is separator, and dense
        } else {
            d_separator = band;
        }
        d_interior = n / d_cuts - d_separator;
        d_longer = n % d_cuts;
    }

    //! Returns the number of segments in all blocks.
    int segments() const { return d_shape.blocks * d_cuts; }

    //! Returns the number of rows in an interior, which is the same for all segments.
    int interior() const { return d_streams * d_interior; }

    //! Returns the number of rows in the longest separator. The others have at most one
    //! sample fewer.
    int longest_separator() const { return d_streams * (d_separator + (d_longer > 0)); }

    //! Returns the number of rows in a segment's separator.
    int separator(int segment) const
    {
        return d_streams * (d_separator + (segment % d_cuts < d_longer));
    }

    //! Returns whether interiors exist and reach into separators.
    bool coupled() const { return d_interior > 0 && d_separator > 0; }

    //! Returns a segment's block, and the sample of that block at which its interior starts.
    lane_origin locate(int segment) const
    {
        const int cut = segment % d_cuts;
        return {segment / d_cuts, separator_samples(cut + 1) + cut * d_interior};
    }

    //! Returns the number of unknowns in the reduced system: the separators' rows, in order.
    int reduced_size() const { return d_shape.blocks * separator_rows(d_cuts); }

    //! Returns the reduced system's index of a row in the segment's separator (row < 0) or in
    //! the next one (row >= interior()).
    int reduced_index(int segment, int row) const
    {
        const int local =
            separator_rows(segment % d_cuts + 1) + (row < 0 ? row : row - interior());
        return segment / d_cuts * separator_rows(d_cuts) + local % separator_rows(d_cuts);
    }

    //! Returns the first column that may be nonzero in row \p index of the reduced system.
    //! Separators couple to their neighbours only, and a block's last one to its first.
    int first_coupled_index(int index) const
    {
        const int local = index % separator_rows(d_cuts);
        const bool last = local >= separator_rows(d_cuts - 1);
        return index - (last ? local : std::min(local, 2 * longest_separator() - 1));
    }

private:
    //! Returns the number of samples in a block's first \p cuts separators.
    int separator_samples(int cuts) const
    {
        return cuts * d_separator + std::min(cuts, d_longer);
    }

    //! Returns the number of rows in them.
    int separator_rows(int cuts) const { return d_streams * separator_samples(cuts); }

    geometry d_shape{};
    int d_streams = 1;
    int d_cuts = 1;                      // in each block
    int d_separator = 0, d_interior = 0; // samples
    int d_longer = 0; // separators with one more sample, to take up what the cuts leave over
};

} // namespace gr::otfs::core
