// SPDX-License-Identifier: GPL-3.0-or-later
// Time-varying convolution in direct form: y[t] = sum_i g_i[t] x[t - delays[i]].
#if defined(OTFS_CONVOLVE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_CONVOLVE_INL_H
#undef OTFS_CONVOLVE_INL_H
#else
#define OTFS_CONVOLVE_INL_H
#endif

#include "core/equalizer/simd/tap_generator-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Applies a channel to a stream. Each lane takes one interval, or a part of a lone interval.
class convolver
{
public:
    //! Does the work of core::convolve(), whose arguments these are.
    void run(const taps& channel,
             const time_intervals& intervals,
             const sample* in,
             int pitch,
             sample* out)
    {
        const int count = intervals.count, length = intervals.length,
                  end = intervals.first + length;
        d_generator.prepare({count, end, end, intervals.stride}, channel, channel.span());
        // Spare lanes repeat work: the last interval, or the end of a lone one.
        const int rows = count > 1 ? length : (length + LANES<float> - 1) / LANES<float>;
        for (int first = 0; first < count; first += LANES<float>) {
            lane_origins<float> origins;
            transposer<float>::pointers<const sample> from;
            transposer<float>::pointers<sample> to;
            for (int lane = 0; lane < LANES<float>; lane++) {
                const int interval = std::min(first + lane, count - 1),
                          row = std::min(lane * rows, length - rows);
                origins[lane] = {interval, intervals.first + row};
                from[lane] = in + interval * pitch + row - channel.delays.back();
                to[lane] = out + interval * length + row;
            }
            run_lanes(channel, origins, rows, from, to);
        }
    }

private:
    //! Convolves \p rows rows in each lane. \p from points to each lane's oldest sample.
    void run_lanes(const taps& channel,
                   const lane_origins<float>& origins,
                   int rows,
                   transposer<float>::pointers<const sample> from,
                   transposer<float>::pointers<sample> to)
    {
        const int span = channel.span(), pitch = CHUNK + GROUP + 1;
        cell<float>* const g =
            d_memory.reserve<cell<float>>(size_t(channel.count()) * pitch + span + CHUNK);
        cell<float>* const x = g + channel.count() * pitch;
        std::fill_n(x, span + CHUNK, cell<float>{});
        transposer<float>::gather(from, span, 1, x + CHUNK);
        for (auto& pointer : from)
            pointer += span;

        for (int row = 0; row < rows; row += CHUNK) {
            const int run = std::min(CHUNK, rows - row);
            std::copy_n(x + CHUNK, span, x);
            transposer<float>::gather(from, run, 1, x + span);
            d_generator.fill(origins, row, run, g, pitch);
            cell<float> result[CHUNK];
            for (int i = 0; i < run; i += GROUP)
                convolve_group(channel, g + i, pitch, x + i, result + i);
            transposer<float>::scatter(result, run, to);
            for (int lane = 0; lane < LANES<float>; lane++) {
                from[lane] += run;
                to[lane] += run;
            }
        }
    }

    //! Writes GROUP rows of y. \p g is [tap][row], and \p x starts delays.back() rows earlier.
    static HWY_INLINE void convolve_group(const taps& channel,
                                          const cell<float>* g,
                                          int pitch,
                                          const cell<float>* x,
                                          cell<float>* out)
    {
        cvec<float> sum[GROUP] = {zero<float>(), zero<float>(), zero<float>(), zero<float>()};
        for (int tap = 0; tap < channel.count(); tap++, g += pitch) {
            const cell<float>* const past = x + channel.delays.back() - channel.delays[tap];
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++)
                sum[u] = add_product(sum[u], load(g[u]), load(past[u]));
        }
        OTFS_UNROLL
        for (int u = 0; u < GROUP; u++)
            store(sum[u], out[u]);
    }

    tap_generator<float> d_generator;
    buffer d_memory;
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
