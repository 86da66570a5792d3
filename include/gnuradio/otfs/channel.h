// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/api.h>

#include <complex>
#include <vector>

namespace gr::otfs {

//! One term of r[n] = sum gain * exp(j 2 pi doppler (n - delay) / MN) * x[n - delay].
struct path {
    std::complex<double> gain;
    double delay;   //!< samples
    double doppler; //!< units of sample_rate / MN, signed
};

//! What the equalizer must know about one frame.
struct channel_state {
    std::vector<path> paths;
    double noise_var = 0; //!< per complex sample
};

//! \throws std::invalid_argument naming the first value that no channel can have
OTFS_API void validate(const std::vector<path>& paths);

//! \throws std::invalid_argument also for a bad noise variance or a delay beyond the guard
OTFS_API void validate(const channel_state& channel, int guard);

} // namespace gr::otfs
