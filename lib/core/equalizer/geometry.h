// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace gr::otfs::core {

/*!
 * What every frame kind reduces to: `blocks` independent cyclic systems of `length` samples.
 * The first `active` samples of each were sent; the others are known to be zero. Block i starts
 * at time i * stride.
 */
struct geometry {
    int blocks, length, active, stride;
};

//! Stretch i is the `length` samples from time first + i * stride on.
struct stretches {
    int count, first, length, stride;
};

//! Where a SIMD lane works: its row 0 is row `first` of block `block`.
struct place {
    int block, first;
};

struct row_range {
    int begin, end;
};

} // namespace gr::otfs::core
