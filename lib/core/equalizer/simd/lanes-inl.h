// SPDX-License-Identifier: GPL-3.0-or-later
// Transposition between samples in their natural order and cells, in which each SIMD lane holds
// a separate run of rows.
#if defined(OTFS_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_LANES_INL_H
#undef OTFS_LANES_INL_H
#else
#define OTFS_LANES_INL_H
#endif

#include "core/equalizer/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Moves samples into and out of cells, given a pointer to each lane's run.
template <class T>
struct transposer {
    template <class Sample>
    using pointers = std::array<Sample*, LANES<T>>;

    //! Sets lane k of to[i] to scale * from[k][i], for i below \p count.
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

    //! Sets to[k][i] to lane k of from[i], for i below \p count.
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
    //! The number of samples that fill a vector, or 0 if they must be converted one by one.
    static constexpr int BLOCK = std::is_same_v<T, float> ? LANES<T> / 2 : 0;

    //! Transposes a square of LANES vectors. Each pass rotates the bits of an element's index
    //! by one.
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

//! Returns how many rows from \p row on, up to \p limit, pass before some lane wraps round its
//! block of \p length rows.
template <class T>
int rows_before_wrap(const lane_origins<T>& origins, int length, int row, int limit)
{
    for (const lane_origin& lane : origins)
        limit = std::min(limit, length - wrap(lane.first + row, length));
    return limit;
}

/*!
 * Splits the \p count rows from \p row on into runs in which no lane wraps, and calls
 * visit(done, run, starts) for each. `done` rows came before the run, `run` is its length, and
 * starts[lane] points to its first sample in \p blocks, which is [block][row].
 */
template <class T, class Sample, class Visit>
HWY_INLINE void for_each_run(
    const lane_origins<T>& origins, int length, Sample* blocks, int row, int count, Visit visit)
{
    for (int done = 0, run; done < count; done += run) {
        run = rows_before_wrap<T>(origins, length, row + done, count - done);
        typename transposer<T>::template pointers<Sample> starts;
        for (int lane = 0; lane < LANES<T>; lane++)
            starts[lane] = blocks + origins[lane].block * length +
                           wrap(origins[lane].first + row + done, length);
        visit(done, run, starts);
    }
}

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
