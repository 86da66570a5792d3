// SPDX-License-Identifier: GPL-3.0-or-later
#if defined(OTFS_ADJOINT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_ADJOINT_INL_H
#undef OTFS_ADJOINT_INL_H
#else
#define OTFS_ADJOINT_INL_H
#endif

#include "kernels/simd/tap_generator-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::kernels::HWY_NAMESPACE::OTFS_WIDTH {

struct energies {
    double y = 0, z = 0;
};

//! z = H^H y, written out in natural order: z[m] = sum_i conj(g_i[m + delay_i]) y[m + delay_i].
template <class T>
struct adjoint {
    const geometry& shape;
    const taps& channel;
    tap_window<T>& window;
    const places<T>& where;
    sample* out;
    energies& total;

    /*!
     * Each lane makes the samples whose first tap lands on its rows [begin, end), and reads y
     * up to the band's width further. The taps have no jump for the rows in \p smooth.
     */
    void apply(const cell<T>* y, int begin, int end, row_range smooth) const
    {
        if (!window.generator().has_cubics() || smooth.begin >= smooth.end)
            smooth = {end, end};
        stretch<false>(y, begin, smooth.begin);
        stretch<true>(y, smooth.begin, smooth.end);
        stretch<false>(y, smooth.end, end);
    }

private:
    template <bool CUBICS>
    void stretch(const cell<T>* y, int begin, int end) const
    {
        cell<T> z[CHUNK];
        window.start(where, begin);
        for (int row = begin; row < end; row += CHUNK) {
            const int count = std::min(CHUNK, end - row);
            if constexpr (CUBICS)
                from_cubics(window.generator().cubics(where, row), y + row, count, z);
            else
                from_window(y + row, count, z);
            total.y += energy(y + row, count);
            total.z += energy(z, count);
            write(z, row - channel.delays.front(), count);
        }
    }

    HWY_NOINLINE void from_window(const cell<T>* y, int count, cell<T>* z) const
    {
        const int pitch = window.pitch(), tap_count = channel.count();
        const int* const delays = channel.delays.data();
        window.advance(count);
        for (int i = 0; i < count; i += GROUP) {
            cvec<T> sum[GROUP] = {zero<T>(), zero<T>(), zero<T>(), zero<T>()};
            const cell<T>* g = window.cells() + i;
            for (int tap = 0; tap < tap_count; tap++, g += pitch) {
                const int lag = delays[tap] - delays[0];
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    sum[u] = add_product_conj(sum[u], load(y[i + lag + u]), load(g[lag + u]));
            }
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++)
                store(sum[u], z[i + u]);
        }
    }

    //! The taps never leave the registers. A window of many would not fit the level 1 cache.
    HWY_NOINLINE void
    from_cubics(const tap_cubics<T> taps, const cell<T>* y, int count, cell<T>* z) const
    {
        const int tap_count = channel.count();
        const int* const delays = channel.delays.data();
        for (int i = 0; i < count; i += GROUP) {
            cvec<T> sum[GROUP] = {zero<T>(), zero<T>(), zero<T>(), zero<T>()};
            vec<T> at[GROUP];
            taps.positions(i, at);
            for (int tap = 0; tap < tap_count; tap++) {
                const int lag = delays[tap] - delays[0];
                const vec<T> later = splat(lag * taps.step);
                const cubic<T> g(taps.of(tap));
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    sum[u] = add_product_conj(sum[u], load(y[i + lag + u]),
                                              g(hn::Add(at[u], later)));
            }
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++)
                store(sum[u], z[i + u]);
        }
    }

    void write(const cell<T>* z, int first, int count) const
    {
        for (int done = 0, run; done < count; done += run) {
            run = rows_before_wrap<T>(where, shape.length, first + done, count - done);
            typename transposer<T>::template pointers<sample> to;
            for (int lane = 0; lane < LANES<T>; lane++)
                to[lane] = out + where[lane].block * shape.length +
                           wrap(where[lane].first + first + done, shape.length);
            transposer<T>::scatter(z + done, run, to);
        }
    }
};

} // namespace gr::otfs::kernels::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
