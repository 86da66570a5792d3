// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/api.h>
#include <gnuradio/otfs/frame.h>

#include <complex>
#include <vector>

namespace gr::otfs {

inline constexpr int MAX_ANTENNAS = 4; //!< at the receiver

//! One term of r[n] = sum gain * exp(j 2 pi doppler (n - delay) / MN) * x[n - delay].
struct path {
    std::complex<double> gain;
    double delay;   //!< samples
    double doppler; //!< units of sample_rate / MN, signed
};

/*!
 * r[n] = sum over l of g_l[n] * x[n - l], with each g_l given at n = 0, step, 2 step and so on.
 * Each run of three steps is the cubic through its four samples.
 */
struct sampled_taps {
    std::vector<std::complex<float>> values; //!< [time][delay]
    int64_t num_delays = 0;
    double step = 0; //!< samples

    int64_t num_times() const { return int64_t(values.size()) / num_delays; }
};

//! What the equalizer must know about one frame: either paths or taps, and the noise.
struct channel_state {
    std::vector<path> paths;
    double noise_var = 0; //!< per complex sample
    sampled_taps taps = {};

    bool is_sampled() const { return !taps.values.empty(); }
};

//! \throws std::invalid_argument naming the first value that no channel can have
OTFS_API void validate(const std::vector<path>& paths);
OTFS_API void validate(const sampled_taps& taps);

//! \throws std::invalid_argument also for a bad noise variance or a delay beyond the guard
OTFS_API void validate(const channel_state& channel, int guard);

//! \throws std::invalid_argument also for taps that end before the frame does
OTFS_API void validate(const channel_state& channel, const frame& frame);

} // namespace gr::otfs
