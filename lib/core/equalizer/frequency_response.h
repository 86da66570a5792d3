// SPDX-License-Identifier: GPL-3.0-or-later
// The frequency response H(t, f) of a channel that is taken to stand still around a time t, and
// the LMMSE gain that follows from it.
//
// H has a row for each antenna and a column for each stream. The channel and noise_var are as
// `solver` has scaled them, and noise_var is above zero.
#pragma once

#include "core/equalizer/antennas.h"
#include "core/equalizer/geometry.h"

namespace gr::otfs::core {

//! Returns the first fast FFT length from \p minimum on: a power of two, or three times one,
//! and a whole number of vectors.
int fft_length(int minimum);

//! Writes H(time, f) to \p H, as [antenna][stream][bin]. \p padded is scratch of that shape for
//! the impulse responses, and must be zero but for the taps.
void frequency_response(
    const antennas& channel, double time, int bins, sample* padded, sample* H);

//! Returns the diagonal of (H^H H + noise_var I)^-1 H^H H, as a mean over time and frequency,
//! from 0 to 1. That is nearly the exact gain of each stream.
stream_values
quasi_static_gains(const geometry& shape, const antennas& channel, double noise_var);

} // namespace gr::otfs::core
