// SPDX-License-Identifier: GPL-3.0-or-later
// The index types of the equalizer. Lengths and times are in samples.
#pragma once

namespace gr::otfs::core {

/*!
 * What every frame kind reduces to: `blocks` independent cyclic systems of `length` samples,
 * which an array holds as [block][row]. The first `active` samples of each were sent; the
 * others are known to be zero. Block i starts at time i * stride.
 */
struct geometry {
    int blocks, length, active, stride;
};

//! `count` equal intervals: interval i is the `length` samples from time first + i * stride.
struct time_intervals {
    int count, first, length, stride;
};

//! Where a SIMD lane works: its row 0 is row `first` of block `block`.
struct lane_origin {
    int block, first;
};

//! The rows from `begin` up to, but not including, `end`.
struct row_range {
    int begin, end;
};

} // namespace gr::otfs::core
