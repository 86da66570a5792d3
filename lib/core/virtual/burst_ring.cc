// SPDX-License-Identifier: GPL-3.0-or-later
// The writer stores samples first and counters last. A reader copies first and then checks the
// counters, as with a sequence lock.

// The fences here order memory between processes, which ThreadSanitizer cannot follow in any
// case. GCC warns that it does not model them.
#if defined(__SANITIZE_THREAD__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wtsan"
#endif

#include "core/virtual/burst_ring.h"

#include "core/support/refuse.h"
#include "core/virtual/kernels.h"

#include <volk/volk.h>

#include <algorithm>
#include <cstring>

namespace gr::otfs::core {
namespace {

// Values are all zero if the first is, and each equals the next. memcmp() is vectorized.
bool are_zeros(const int16_t* values, int64_t count)
{
    return count == 0 || (values[0] == 0 &&
                          !std::memcmp(values, values + 1, size_t(count - 1) * sizeof *values));
}

} // namespace

size_t burst_ring::bytes_for(int64_t capacity, int streams)
{
    return sizeof(header) + size_t(capacity) * streams * 2 * sizeof(int16_t);
}

burst_ring::burst_ring(void* memory, size_t size, int streams)
    : d_shared(static_cast<header*>(memory)), d_capacity(8), d_streams(streams)
{
    if (streams < 1)
        refuse("streams=", streams, " is out of range: use 1 or more");
    while (bytes_for(d_capacity, streams) < size)
        d_capacity *= 2;
    if (bytes_for(d_capacity, streams) != size)
        refuse("wrong length: no ring has ", size, " bytes");
    d_values = reinterpret_cast<int16_t*>(d_shared + 1);
}

void burst_ring::append(int64_t tick,
                        const std::vector<const sample*>& streams,
                        int64_t count,
                        float gain)
{
    if (int(streams.size()) != d_streams)
        refuse("wrong samples: give ", d_streams, " streams");
    if (tick < end() || count > max_append())
        refuse("wrong samples: give ", max_append(), " at most, from tick ", end(), " on");
    const int64_t position = d_shared->written, segments = d_shared->segment_count;
    const int64_t start = position & (d_capacity - 1);
    const int64_t before_wrap = std::min(count, d_capacity - start);
    int sending = 1;
    for (int stream = 0; stream < d_streams; stream++) {
        int16_t* const values = values_of(stream);
        quantize(streams[stream], int(before_wrap), values + 2 * start);
        quantize(streams[stream] + before_wrap, int(count - before_wrap), values);
        if (stream > 0 && !(are_zeros(values + 2 * start, 2 * before_wrap) &&
                            are_zeros(values, 2 * (count - before_wrap))))
            sending = stream + 1;
    }
    if (segments == 0)
        d_shared->begin = tick;
    const segment& last = d_shared->segments[(segments - 1) & (SEGMENTS - 1)];
    if (segments == 0 || tick != end() || gain != last.gain || sending != last.streams) {
        d_shared->segments[segments & (SEGMENTS - 1)] = {tick, position, gain, sending};
        d_shared->segment_count = segments + 1;
    }
    d_shared->written = position + count;
    d_shared->end = tick + count;
}

template <class Use>
burst_ring::contents
burst_ring::for_each_part(int stream, int64_t tick, int64_t count, Use use) const
{
    // In this order, no segment is missed that holds any of the samples written.
    const int64_t written = d_shared->written;
    int64_t index = d_shared->segment_count, next_position = written, oldest_read = written;
    const int64_t oldest_kept = std::max<int64_t>(index - SEGMENTS, 0);
    while (index > oldest_kept) {
        const segment whole = d_shared->segments[--index & (SEGMENTS - 1)];
        const int64_t first = std::max(tick, whole.tick);
        const int64_t stop =
            std::min(tick + count, whole.tick + next_position - whole.position);
        if (first < stop && stream < whole.streams) {
            oldest_read = whole.position + first - whole.tick;
            use(segment{first, oldest_read, whole.gain, whole.streams},
                std::min(stop - first, d_capacity));
        }
        if (whole.tick <= tick)
            break;
        next_position = std::min(whole.position, written);
    }
    // An append() that is under way has changed one more segment, and max_append() samples.
    std::atomic_thread_fence(std::memory_order_acquire);
    if (d_shared->segment_count - index >= SEGMENTS ||
        d_shared->written - oldest_read > d_capacity - max_append())
        return contents::overwritten;
    return oldest_read < written ? contents::signal : contents::silence;
}

burst_ring::contents
burst_ring::read(int stream, int64_t tick, int64_t count, sample* out) const
{
    std::fill_n(out, count, sample());
    return for_each_part(stream, tick, count, [&](const segment& part, int64_t length) {
        const int64_t start = part.position & (d_capacity - 1);
        const int64_t before_wrap = std::min(length, d_capacity - start);
        float* const values = reinterpret_cast<float*>(out + (part.tick - tick));
        const float divisor = DAC_FULL_SCALE / part.gain;
        volk_16i_s32f_convert_32f(values, values_of(stream) + 2 * start, divisor,
                                  unsigned(2 * before_wrap));
        volk_16i_s32f_convert_32f(values + 2 * before_wrap, values_of(stream), divisor,
                                  unsigned(2 * (length - before_wrap)));
    });
}

bool burst_ring::is_silent(int stream, int64_t tick, int64_t count) const
{
    return for_each_part(stream, tick, count, [](const segment&, int64_t) {}) ==
           contents::silence;
}

} // namespace gr::otfs::core
