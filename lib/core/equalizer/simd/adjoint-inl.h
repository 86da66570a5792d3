// SPDX-License-Identifier: GPL-3.0-or-later
// The matched filter H^H of a time-varying channel, for each stream, summed over the antennas:
//
//     z[m] = sum_i conj(g_i[m + delay_i]) y[m + delay_i].
#if defined(OTFS_ADJOINT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_ADJOINT_INL_H
#undef OTFS_ADJOINT_INL_H
#else
#define OTFS_ADJOINT_INL_H
#endif

#include "core/equalizer/simd/tap_window-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Applies H^H in SIMD lanes. Sample m of z is given the row on which its first delay lands.
template <class T>
struct adjoint {
    const antennas& channel;
    tap_window<T>& window;
    const lane_origins<T>& origins;
    const cell<T>* y; //!< [antenna][row]
    ptrdiff_t pitch;  //!< from one antenna's y to the next

    /*!
     * Computes the \p wanted rows of z, and calls consume(stream, z, row, count) for each run
     * of up to CHUNK of them. It reads y up to the delay span further. The taps must have no
     * jump for the rows in \p smooth.
     */
    template <class Consume>
    void apply(row_range wanted, row_range smooth, Consume consume) const
    {
        if (!window.has_cubics() || smooth.begin >= smooth.end)
            smooth = {wanted.end, wanted.end};
        filter_rows<tap_source::window>(wanted.begin, smooth.begin, consume);
        filter_rows<tap_source::cubics>(smooth.begin, smooth.end, consume);
        filter_rows<tap_source::window>(smooth.end, wanted.end, consume);
    }

private:
    enum class tap_source { window, cubics };

    template <tap_source SOURCE, class Consume>
    void filter_rows(int begin, int end, Consume& consume) const
    {
        cell<T> z[CHUNK];
        window.start(origins, begin);
        for (int row = begin; row < end; row += CHUNK) {
            const int count = std::min(CHUNK, end - row);
            if constexpr (SOURCE == tap_source::window)
                window.advance(count);
            for (int stream = 0; stream < channel.streams; stream++) {
                for (int antenna = 0; antenna < channel.size(); antenna++) {
                    const int link = channel.link(antenna, stream);
                    const cell<T>* const rows = y + antenna * pitch + row;
                    if constexpr (SOURCE == tap_source::cubics)
                        from_cubics(link, window.generator(link).cubics(origins, row), rows,
                                    count, z);
                    else
                        from_window(link, rows, count, z);
                }
                consume(stream, z, row, count);
            }
        }
    }

    //! Starts GROUP sums: from zero for a link to antenna 0, and from z so far for the others.
    HWY_INLINE void load_sums(int link, const cell<T>* z, cvec<T>* sum) const
    {
        OTFS_UNROLL
        for (int u = 0; u < GROUP; u++)
            sum[u] = link >= channel.streams ? load(z[u]) : zero<T>();
    }

    //! Adds one link's share to \p count rows of z, with its taps read from the window.
    HWY_NOINLINE void from_window(int link, const cell<T>* rows, int count, cell<T>* z) const
    {
        const int tap_pitch = window.pitch(), tap_count = channel.links[link].count(),
                  first_delay = channel.first_delay();
        const int* const delays = channel.links[link].delays.data();
        const cell<T>* const cells = window.cells() + channel.first_tap(link) * tap_pitch;
        for (int i = 0; i < count; i += GROUP) {
            cvec<T> sum[GROUP];
            load_sums(link, z + i, sum);
            const cell<T>* g = cells + i;
            for (int tap = 0; tap < tap_count; tap++, g += tap_pitch) {
                const int lag = delays[tap] - first_delay;
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    sum[u] =
                        add_product_conj(sum[u], load(rows[i + lag + u]), load(g[lag + u]));
            }
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++)
                store(sum[u], z[i + u]);
        }
    }

    //! Does the same with the taps evaluated from cubics, so that they never leave the
    //! registers. A window of many taps would not fit the level 1 cache.
    HWY_NOINLINE void from_cubics(
        int link, const tap_cubics<T> taps, const cell<T>* rows, int count, cell<T>* z) const
    {
        const int tap_count = channel.links[link].count(), first_delay = channel.first_delay();
        const int* const delays = channel.links[link].delays.data();
        for (int i = 0; i < count; i += GROUP) {
            cvec<T> sum[GROUP];
            load_sums(link, z + i, sum);
            vec<T> at[GROUP];
            taps.positions(i, at);
            for (int tap = 0; tap < tap_count; tap++) {
                const int lag = delays[tap] - first_delay;
                const vec<T> later = splat(lag * taps.step);
                const cubic<T> g(taps.of(tap));
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    sum[u] = add_product_conj(sum[u], load(rows[i + lag + u]),
                                              g(hn::Add(at[u], later)));
            }
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++)
                store(sum[u], z[i + u]);
        }
    }
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
