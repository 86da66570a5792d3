// SPDX-License-Identifier: GPL-3.0-or-later
#if defined(OTFS_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_LANES_INL_H
#undef OTFS_LANES_INL_H
#else
#define OTFS_LANES_INL_H
#endif

#include "kernels/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::kernels::HWY_NAMESPACE {

//! Moves samples between their natural order and cells, where each lane has its own stretch.
template <class T>
struct transposer {
    template <class Sample>
    using pointers = std::array<Sample*, LANES<T>>;

    //! to[i], lane k = scale * from[k][i]
    static HWY_NOINLINE void
    gather(const pointers<const sample> from, int count, double scale, cell<T>* to)
    {
        const T factor = T(scale);
        for (int i = 0; i < count; i++) {
            OTFS_UNROLL
            for (int lane = 0; lane < LANES<T>; lane++) {
                to[i].re[lane] = factor * from[lane][i].real();
                to[i].im[lane] = factor * from[lane][i].imag();
            }
        }
    }

    //! to[k][i] = from[i], lane k
    static HWY_NOINLINE void scatter(const cell<T>* from, int count, const pointers<sample> to)
    {
        for (int i = 0; i < count; i++) {
            OTFS_UNROLL
            for (int lane = 0; lane < LANES<T>; lane++)
                to[lane][i] = {float(from[i].re[lane]), float(from[i].im[lane])};
        }
    }
};

//! How many rows from \p row on, \p most at most, pass before some lane wraps round its block.
template <class T>
int rows_before_wrap(const places<T>& where, int length, int row, int most)
{
    for (const place& lane : where)
        most = std::min(most, length - wrap(lane.first + row, length));
    return most;
}

} // namespace gr::otfs::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
