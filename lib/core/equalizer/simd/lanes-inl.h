// SPDX-License-Identifier: GPL-3.0-or-later
#if defined(OTFS_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_LANES_INL_H
#undef OTFS_LANES_INL_H
#else
#define OTFS_LANES_INL_H
#endif

#include "core/equalizer/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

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
        int i = 0;
        if constexpr (BLOCK > 0)
            for (; i + BLOCK <= count; i += BLOCK) {
                vec<T> v[LANES<T>];
                OTFS_UNROLL
                for (int lane = 0; lane < LANES<T>; lane++)
                    v[lane] = hn::LoadU(tag<T>(), reinterpret_cast<const T*>(from[lane] + i));
                transpose(v);
                OTFS_UNROLL
                for (int u = 0; u < BLOCK; u++)
                    store(scaled<T>({v[2 * u], v[2 * u + 1]}, splat(factor)), to[i + u]);
            }
        for (; i < count; i++)
            for (int lane = 0; lane < LANES<T>; lane++) {
                to[i].re[lane] = factor * from[lane][i].real();
                to[i].im[lane] = factor * from[lane][i].imag();
            }
    }

    //! to[k][i] = from[i], lane k
    static HWY_NOINLINE void scatter(const cell<T>* from, int count, const pointers<sample> to)
    {
        int i = 0;
        if constexpr (BLOCK > 0)
            for (; i + BLOCK <= count; i += BLOCK) {
                vec<T> v[LANES<T>];
                OTFS_UNROLL
                for (int u = 0; u < BLOCK; u++) {
                    v[2 * u] = load(from[i + u]).re;
                    v[2 * u + 1] = load(from[i + u]).im;
                }
                transpose(v);
                OTFS_UNROLL
                for (int lane = 0; lane < LANES<T>; lane++)
                    hn::StoreU(v[lane], tag<T>(), reinterpret_cast<T*>(to[lane] + i));
            }
        for (; i < count; i++)
            for (int lane = 0; lane < LANES<T>; lane++)
                to[lane][i] = {float(from[i].re[lane]), float(from[i].im[lane])};
    }

private:
    //! The samples that fill a vector, where they need no conversion.
    static constexpr int BLOCK = std::is_same_v<T, float> ? LANES<T> / 2 : 0;

    //! Each pass rotates the bits of an element's index by one.
    static HWY_INLINE void transpose(vec<T>* v)
    {
#if HWY_TARGET != HWY_SCALAR
        OTFS_UNROLL
        for (int pass = 1; pass < LANES<T>; pass *= 2) {
            vec<T> next[LANES<T>];
            OTFS_UNROLL
            for (int k = 0; k < BLOCK; k++) {
                next[k] = hn::ConcatEven(tag<T>(), v[2 * k + 1], v[2 * k]);
                next[k + BLOCK] = hn::ConcatOdd(tag<T>(), v[2 * k + 1], v[2 * k]);
            }
            OTFS_UNROLL
            for (int k = 0; k < LANES<T>; k++)
                v[k] = next[k];
        }
#else
        (void)v;
#endif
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

//! Calls visit(done, run, pointers) for each run of the rows from \p row on in which no lane
//! wraps.
template <class T, class Sample, class Visit>
HWY_INLINE void
each_run(const places<T>& where, int length, Sample* blocks, int row, int count, Visit visit)
{
    for (int done = 0, run; done < count; done += run) {
        run = rows_before_wrap<T>(where, length, row + done, count - done);
        typename transposer<T>::template pointers<Sample> starts;
        for (int lane = 0; lane < LANES<T>; lane++)
            starts[lane] = blocks + where[lane].block * length +
                           wrap(where[lane].first + row + done, length);
        visit(done, run, starts);
    }
}

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
