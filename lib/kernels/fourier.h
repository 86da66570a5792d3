// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "arithmetic.h"

#include <gnuradio/otfs/api.h>

namespace gr::otfs::kernels {

enum class direction { forward, backward };

/*!
 * FFTW's unscaled DFT of \p count rows of \p length samples, from one array to another. Both
 * must be aligned to 16 bytes. Each thread keeps its latest plans.
 */
OTFS_API void fourier(const sample* in, int length, int count, direction way, sample* out);

//! The steps in an array from one value of a transform to the next, and between transforms.
struct steps {
    int along, across;
};

//! The same in arrays of any layout.
void fourier(
    const sample* in, steps from, int length, int count, direction way, sample* out, steps to);

} // namespace gr::otfs::kernels
