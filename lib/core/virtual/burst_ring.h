// SPDX-License-Identifier: GPL-3.0-or-later
// A virtual radio's transmitted bursts, in memory that one process writes and others read with
// no lock. The writer never waits for a reader; a reader finds out if it has been overtaken.
#pragma once

#include "core/support/arithmetic.h"

#include <atomic>
#include <cstddef>
#include <vector>

namespace gr::otfs::core {

/*!
 * A view of a ring of samples, which starts as zeros. A sample's "tick" is its time, in periods
 * of the sender's clock. Silence takes no room: a table of segments gives each run of samples
 * its first tick. I and Q have 16 bits each, as in a radio's DAC. Each of a sender's antennas
 * has a stream of samples. They share the table, so they cannot come out of step.
 */
class burst_ring
{
public:
    enum class contents { silence, signal, overwritten };

    //! Returns the size of a ring of \p capacity samples a stream, a power of two.
    static size_t bytes_for(int64_t capacity, int streams);

    //! Views \p size bytes. Throws std::invalid_argument if no ring has that size.
    burst_ring(void* memory, size_t size, int streams);

    int streams() const { return d_streams; }

    //! Returns the most samples that append() takes at once.
    int64_t max_append() const { return d_capacity / 8; }

    //! Adds \p count samples of each stream, from a \p tick that is not before end(). I and Q
    //! are clipped to +-1, and NaN becomes zero. They are read back multiplied by \p gain.
    void
    append(int64_t tick, const std::vector<const sample*>& streams, int64_t count, float gain);

    //! Fills \p out with a stream's samples from a \p tick on, and zeros where nothing was
    //! sent. Only if it returns `signal` is \p out of use.
    contents read(int stream, int64_t tick, int64_t count, sample* out) const;

    //! Returns whether neither this stream nor a later one has anything in the \p count ticks
    //! from \p tick on. Zeros count as nothing, except in the first stream.
    bool is_silent(int stream, int64_t tick, int64_t count) const;

    //! Return the tick of the first sample ever sent, and that after the last, or else zero.
    int64_t begin() const { return d_shared->begin; }
    int64_t end() const { return d_shared->end; }

    //! The tick from which samples may still come, though their time is past; or zero for none.
    int64_t held() const { return d_shared->held; }
    void set_held(int64_t tick) { d_shared->held = tick; }

    //! The sender's centre frequency in hertz.
    double frequency() const { return d_shared->frequency; }
    void set_frequency(double hertz) { d_shared->frequency = hertz; }

private:
    static constexpr int64_t SEGMENTS = 4096;

    //! Samples in a row at one gain. They end where the next segment's begin.
    struct segment {
        int64_t tick, position; //!< of the first; a position counts all samples ever written
        float gain;
        int streams; //!< after which the others hold only zeros, and need not be read
    };

    struct header {
        std::atomic<int64_t> begin, end, written, segment_count, held;
        std::atomic<double> frequency;
        segment segments[SEGMENTS];
    };
    static_assert(std::atomic<int64_t>::is_always_lock_free &&
                      std::atomic<double>::is_always_lock_free,
                  "a lock would not be shared between processes");

    //! Calls use(part, count) for each part of a stream in these ticks, the latest first.
    template <class Use>
    contents for_each_part(int stream, int64_t tick, int64_t count, Use use) const;

    //! Returns the start of a stream's values.
    int16_t* values_of(int stream) const { return d_values + 2 * d_capacity * stream; }

    header* d_shared;
    int16_t* d_values; // [stream][position][I or Q]
    int64_t d_capacity;
    int d_streams;
};

} // namespace gr::otfs::core
