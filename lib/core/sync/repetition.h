// SPDX-License-Identifier: GPL-3.0-or-later
// Delay-and-correlate, as in Schmidl and Cox's detector, folded over the blocks of a frame. It
// shows where in a block the signal repeats after a given period.
#pragma once

#include "core/support/dense.h"

namespace gr::otfs::core {

struct repetition {
    //! Holds, for each place p in a block, x[n + period] conj(x[n]) summed over all blocks and
    //! the `run` places from p on. Its angle is the carrier's turn in one period.
    std::vector<sample> sums;
    double variance; //!< of each sum, if x is noise
};

//! Returns the repetition in `blocks * stride + period` symbols. Loud blocks count for little,
//! and a tone, which repeats everywhere, for nothing.
repetition
measure_repetition(const sample* symbols, int blocks, int stride, int period, int run);

} // namespace gr::otfs::core
