// SPDX-License-Identifier: GPL-3.0-or-later
#if defined(OTFS_ADJOINT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_ADJOINT_INL_H
#undef OTFS_ADJOINT_INL_H
#else
#define OTFS_ADJOINT_INL_H
#endif

#include "kernels/simd/tap_generator-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::kernels::HWY_NAMESPACE {

/*!
 * z = H^H y, written out in natural order: z[m] = sum_i conj(g_i[m + delay_i]) y[m + delay_i].
 * Each lane makes the samples whose first tap lands on its rows [begin, end), and reads y up to
 * the band's width further. Returns the energy of z.
 */
template <class T>
double apply_adjoint(const geometry& shape,
                     const taps& channel,
                     tap_window<T>& window,
                     const places<T>& where,
                     const cell<T>* y,
                     int begin,
                     int end,
                     sample* out)
{
    const int lead = channel.delays.front(), pitch = window.pitch(),
              tap_count = channel.count();
    const int* const delays = channel.delays.data();
    double total = 0;
    cell<T> z[CHUNK];
    window.start(where, begin);
    for (int row = begin; row < end; row += CHUNK) {
        const int count = std::min(CHUNK, end - row);
        window.advance(count);
        for (int i = 0; i < count; i += GROUP) {
            cvec<T> sum[GROUP] = {zero<T>(), zero<T>(), zero<T>(), zero<T>()};
            const cell<T>* g = window.cells() + i;
            for (int tap = 0; tap < tap_count; tap++, g += pitch) {
                const int lag = delays[tap] - lead;
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    sum[u] =
                        add_product_conj(sum[u], load(y[row + i + lag + u]), load(g[lag + u]));
            }
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++)
                store(sum[u], z[i + u]);
        }
        total += energy(z, count);
        for (int done = 0, run; done < count; done += run) {
            const int source = row + done - lead;
            run = rows_before_wrap<T>(where, shape.length, source, count - done);
            typename transposer<T>::template pointers<sample> to;
            for (int lane = 0; lane < LANES<T>; lane++)
                to[lane] = out + where[lane].block * shape.length +
                           wrap(where[lane].first + source, shape.length);
            transposer<T>::scatter(z + done, run, to);
        }
    }
    return total;
}

} // namespace gr::otfs::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
