// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "arithmetic.h"

#include <gnuradio/otfs/api.h>

#include <vector>

//! Between symbols and samples, at two samples a symbol. `taps` is symmetric and of odd length.
namespace gr::otfs::kernels {

//! Writes 2 * count + taps.size() - 1 samples, each limited to a magnitude of \p limit.
OTFS_API void shape_pulses(
    const sample* symbols, int count, const std::vector<float>& taps, float limit, sample* out);

//! What a receiver's front end did to its samples.
struct distortion {
    sample dc, image; //!< x - dc - image * conj(x - dc) undoes them
    double frequency; //!< cycles a sample
};

//! Undoes the distortion and filters. Reads 2 * count + taps.size() - 1 samples.
OTFS_API void match_pulses(const sample* samples,
                           int count,
                           const std::vector<float>& taps,
                           const distortion& found,
                           sample* out);

} // namespace gr::otfs::kernels
