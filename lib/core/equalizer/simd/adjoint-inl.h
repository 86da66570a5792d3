// SPDX-License-Identifier: GPL-3.0-or-later
#if defined(OTFS_ADJOINT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_ADJOINT_INL_H
#undef OTFS_ADJOINT_INL_H
#else
#define OTFS_ADJOINT_INL_H
#endif

#include "core/equalizer/simd/tap_window-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

/*!
 * z = sum over the antennas of H^H y: z[m] = sum_i conj(g_i[m + delay_i]) y[m + delay_i].
 * Sample m of z has the row on which its first delay lands.
 */
template <class T>
struct adjoint {
    const antennas& channel;
    tap_window<T>& window;
    const places<T>& where;
    const cell<T>* y;
    ptrdiff_t pitch; //!< from one antenna's y to the next

    /*!
     * Calls take(z, row, count) for each piece of the \p wanted rows. It reads y up to the
     * band's width further. The taps have no jump for the rows in \p smooth.
     */
    template <class Take>
    void apply(row_range wanted, row_range smooth, Take take) const
    {
        if (!window.has_cubics() || smooth.begin >= smooth.end)
            smooth = {wanted.end, wanted.end};
        stretch<false>(wanted.begin, smooth.begin, take);
        stretch<true>(smooth.begin, smooth.end, take);
        stretch<false>(smooth.end, wanted.end, take);
    }

private:
    template <bool CUBICS, class Take>
    void stretch(int begin, int end, Take& take) const
    {
        cell<T> z[CHUNK];
        window.start(where, begin);
        for (int row = begin; row < end; row += CHUNK) {
            const int count = std::min(CHUNK, end - row);
            if constexpr (!CUBICS)
                window.advance(count);
            for (int antenna = 0; antenna < channel.size(); antenna++)
                if constexpr (CUBICS)
                    from_cubics(antenna, window.generator(antenna).cubics(where, row),
                                y + antenna * pitch + row, count, z);
                else
                    from_window(antenna, y + antenna * pitch + row, count, z);
            take(z, row, count);
        }
    }

    static HWY_INLINE void resume(int antenna, const cell<T>* z, cvec<T>* sum)
    {
        OTFS_UNROLL
        for (int u = 0; u < GROUP; u++)
            sum[u] = antenna ? load(z[u]) : zero<T>();
    }

    HWY_NOINLINE void from_window(int antenna, const cell<T>* rows, int count, cell<T>* z) const
    {
        const int tap_pitch = window.pitch(), tap_count = channel.each[antenna].count(),
                  first_delay = channel.first_delay();
        const int* const delays = channel.each[antenna].delays.data();
        const cell<T>* const cells = window.cells() + channel.first_tap(antenna) * tap_pitch;
        for (int i = 0; i < count; i += GROUP) {
            cvec<T> sum[GROUP];
            resume(antenna, z + i, sum);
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

    //! The taps never leave the registers. A window of many would not fit the level 1 cache.
    HWY_NOINLINE void from_cubics(
        int antenna, const tap_cubics<T> taps, const cell<T>* rows, int count, cell<T>* z) const
    {
        const int tap_count = channel.each[antenna].count(),
                  first_delay = channel.first_delay();
        const int* const delays = channel.each[antenna].delays.data();
        for (int i = 0; i < count; i += GROUP) {
            cvec<T> sum[GROUP];
            resume(antenna, z + i, sum);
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
