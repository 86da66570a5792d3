// SPDX-License-Identifier: GPL-3.0-or-later
// Batches of single-precision DFTs, through FFTW. Any thread may call them.
#pragma once

#include "core/support/arithmetic.h"

namespace gr::otfs::core {

//! The sign of the exponent: forward is exp(-j 2 pi k n / length), and backward its conjugate.
enum class direction { forward, backward };

//! Computes the unscaled DFT of each of \p count rows of \p length samples. Both arrays are
//! [row][sample], and must not overlap. Each thread keeps its latest plans.
void fourier(const sample* in, int length, int count, direction way, sample* out);

//! The strides of an array, in samples: value k of transform i is at k * along + i * across.
struct steps {
    int along, across;
};

//! Computes the same unscaled DFTs, in arrays with the strides \p from and \p to.
void fourier(
    const sample* in, steps from, int length, int count, direction way, sample* out, steps to);

//! Computes the unitary DFTs, times \p gain. Across a frame's blocks, forward is the OTFS
//! demodulator and backward the modulator. One of the two strides in \p to must be 1.
void unitary_fourier(const sample* in,
                     steps from,
                     int length,
                     int count,
                     direction way,
                     float gain,
                     sample* out,
                     steps to);

} // namespace gr::otfs::core
