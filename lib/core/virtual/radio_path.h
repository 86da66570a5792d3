// SPDX-License-Identifier: GPL-3.0-or-later
// The way from one virtual radio's ring to another's antennas: a polyphase resampler that keeps
// the band which the two share, then fading and the echoes of targets, then a frequency shift.
#pragma once

#include "core/virtual/burst_ring.h"
#include "core/virtual/ray_fading.h"
#include "core/virtual/target_echo.h"

#include <optional>

namespace gr::otfs::core {

//! Multiplies by exp(j 2 pi frequency n), from a table of one block.
class oscillator
{
public:
    //! \p frequency is in cycles a sample.
    oscillator(double frequency, int block);

    //! Adds gain * in[i] * exp(j 2 pi frequency (first + i)) to out[i].
    void mix(int64_t first, const sample* in, int count, double gain, sample* out) const;

private:
    double d_frequency;
    std::vector<sample> d_table;
};

/*!
 * The receiver's sample n is at the sender's tick `origin + n * ratio`. A clock offset makes it
 * drift from there while the sender sends, and a silence takes the drift back to zero. So each
 * burst starts on time, and is stretched.
 *
 * A sender's antennas share that clock, and the carrier. Each has a fading of its own to each
 * receive antenna. Whatever does not fade carries the sum of their signals, so it has rank one.
 */
class radio_path
{
public:
    struct settings {
        double origin, ratio;
        double clock_offset; //!< by which the sender's clock is fast; 1e-6 is 1 ppm
        double advance;      //!< receiver's samples by which the ring is read ahead
        double patience;     //!< ticks for which a held ring is waited for
        double max_drift;    //!< ticks
        double centre;       //!< of the shared band, in cycles a tick; it is moved to zero
        double shift;        //!< that follows the fading, in cycles a sample
        int block;           //!< samples, a multiple of FIR_RUN, in which counts come
    };

    //! The gains on the amplitudes of the direct signal, and of the targets' echoes.
    struct gains {
        double direct, echoes;
    };

    /*!
     * \param bank [branch][tap], of \p length taps, as a filter_bank but with each tap once
     * \param fadings [receive antenna][stream], or none for a constant gain of one
     * \param leak takes the place of that constant gain, for a direct signal with a delay
     * \param targets whose echoes are the same at each antenna
     */
    radio_path(const burst_ring& ring,
               const settings& given,
               const std::vector<float>& bank,
               int length,
               std::vector<ray_fading> fadings,
               std::optional<target_echo> leak,
               std::vector<target_echo> targets);

    //! Returns how many samples from \p first on can no longer change. \p now is the time, in
    //! the receiver's samples, and must have been read before this call.
    double settled(int64_t first, double now) const;

    //! Returns whether the streams from \p stream on add nothing to these samples.
    bool is_silent(int64_t first, int count, int stream = 0) const;

    //! Adds the sender's signal to each antenna's samples from \p first on.
    //! Returns false if some of it was lost: overwritten, or beyond the greatest drift.
    bool add_to(int64_t first, int count, gains gain, const std::vector<sample*>& antennas);

    //! Returns the multiple in which counts must come, and the antennas that fade, or zero.
    int block() const { return d_settings.block; }
    size_t antennas() const { return d_fadings.size() / d_streams.size(); }

private:
    //! One stream's signal on its way to the receiver's rate.
    struct stream_buffers {
        std::vector<sample> sent, resampled;
        const sample* signal = nullptr; //!< in one of those two, as resampled() returns it
    };

    //! Returns the tick that the resampler reads for a sample, with no drift.
    double tick_of(int64_t sample) const;

    //! Returns a stream's signal at the receiver's rate, from the sample \p first on, with
    //! d_history samples before and d_lookahead after. Returns null if some of it was lost.
    const sample* resampled(int stream, int64_t first, int count);

    //! Returns the sum of the first \p streams' signals, with their history and lookahead.
    const sample* summed(int streams, int count);

    burst_ring d_ring;
    settings d_settings;
    std::vector<float> d_bank;
    int d_length, d_history = 0, d_lookahead = 0;
    std::vector<ray_fading> d_fadings;
    std::optional<target_echo> d_leak;
    std::vector<target_echo> d_targets;
    double d_step, d_drift = 0; // ticks for each sample, and ticks gained
    oscillator d_centring, d_shifting;
    std::vector<stream_buffers> d_streams;
    std::vector<sample> d_centred, d_sum, d_faded, d_echoes;
};

} // namespace gr::otfs::core
