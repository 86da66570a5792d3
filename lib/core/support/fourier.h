// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/arithmetic.h"

namespace gr::otfs::core {

enum class direction { forward, backward };

/*!
 * FFTW's unscaled DFT of \p count rows of \p length samples, from one array to another. Each
 * thread keeps its latest plans.
 */
void fourier(const sample* in, int length, int count, direction way, sample* out);

//! The steps in an array from one value of a transform to the next, and between transforms.
struct steps {
    int along, across;
};

//! The same in arrays of any layout.
void fourier(
    const sample* in, steps from, int length, int count, direction way, sample* out, steps to);

/*!
 * The unitary DFT, times \p gain. Across a frame's blocks it is the OTFS demodulator, and
 * backward the modulator. One of the steps in \p out is 1.
 */
void unitary_fourier(const sample* in,
                     steps from,
                     int length,
                     int count,
                     direction way,
                     float gain,
                     sample* out,
                     steps to);

} // namespace gr::otfs::core
