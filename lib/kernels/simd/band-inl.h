// SPDX-License-Identifier: GPL-3.0-or-later
#if defined(OTFS_BAND_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_BAND_INL_H
#undef OTFS_BAND_INL_H
#else
#define OTFS_BAND_INL_H
#endif

#include "kernels/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::kernels::HWY_NAMESPACE {

/*!
 * A banded Cholesky factor L in each lane. Column j is width + 1 cells: 1 / L(j, j), then
 * L(j + 1, j) to L(j + width, j). `width` columns of zeros come before column 0, so that the
 * first columns need no special case.
 */
template <class T>
struct band {
    cell<T>* cells;
    int width;

    //! As many complex sums as fit in the registers beside their operands.
    static constexpr int TILE = (REGISTERS - 4) / 2 > 10 ? 10 : (REGISTERS - 4) / 2;
    static constexpr int PREFETCH_CELLS = 64;

    cell<T>* column(int j) const { return cells + ptrdiff_t(j) * (width + 1); }
    HWY_INLINE vec<T> inverse_pivot(int j) const { return hn::Load(tag<T>(), column(j)->re); }

    //! Makes column j from that of Psi, and takes x[j] through the forward substitution.
    HWY_NOINLINE void factor_column(int j, const cell<T>* psi, cell<T>* x) const
    {
        // L(j, j - k) is `width` cells before L(j, j - k + 1). The oldest terms go first, since
        // the newest wait for the last column's square root.
        cell<T>* const out = column(j);
        const cell<T>* left = out - ptrdiff_t(width) * width;
        const cell<T>* ahead = column(j + 2);
        split_sum<T> known;
        cvec<T> power = zero<T>();
        for (const cell<T>* past = x + j - width; left != out; left += width, past++) {
            const cvec<T> l = load(*left);
            power = {hn::MulAdd(l.re, l.re, power.re), hn::MulAdd(l.im, l.im, power.im)};
            known.add(l, load(*past));
            __builtin_prefetch(ahead++, 1);
        }
        const vec<T> pivot = hn::Sub(hn::Load(tag<T>(), psi->re), hn::Add(power.re, power.im));
        const vec<T> inverse = hn::Div(splat(T(1)), hn::Sqrt(pivot));
        hn::Store(inverse, tag<T>(), out->re);
        store(scaled(subtract(load(x[j]), known.plain()), inverse), x[j]);

        int end = width + 1;
        for (; end > TILE; end -= TILE)
            factor_tile<TILE>(end - TILE, psi, inverse, out);
        factor_top<TILE - 1>(end - 1, psi, inverse, out);
    }

    //! x = L^-1 x on rows [begin, end). The `width` rows before are already solved, or zero.
    HWY_NOINLINE void forward(cell<T>* x, int begin, int end) const
    {
        for (int j = begin; j < end; j++) {
            const cell<T>* left = column(j) - ptrdiff_t(width) * width;
            split_sum<T> known;
            for (int k = j - width; k < j; k++, left += width)
                known.add(load(*left), load(x[k]));
            store(scaled(subtract(load(x[j]), known.plain()), inverse_pivot(j)), x[j]);
        }
    }

    //! x = L^-H x on rows [begin, end). The `width` rows after are already solved, or zero.
    HWY_NOINLINE void backward(cell<T>* x, int begin, int end) const
    {
        for (int j = end - 1; j >= begin; j--) {
            const cell<T>* const l = column(j);
            split_sum<T> known;
            for (int k = width; k > 0; k--) {
                known.add(load(x[j + k]), load(l[k]));
                __builtin_prefetch(l + k - PREFETCH_CELLS);
            }
            store(scaled(subtract(load(x[j]), known.conjugated()), inverse_pivot(j)), x[j]);
        }
    }

private:
    //! Rows [top, top + R) below the diagonal. Row d has terms from the last width - d columns.
    template <int R>
    HWY_INLINE void factor_tile(int top, const cell<T>* psi, vec<T> inverse, cell<T>* out) const
    {
        cvec<T> sum[R];
        OTFS_UNROLL
        for (int r = 0; r < R; r++)
            sum[r] = zero<T>();
        const cell<T>* left = out - ptrdiff_t(width - top) * width;
        OTFS_UNROLL
        for (int rows = 1; rows < R; rows++, left += width) {
            const cvec<T> l = load(*left);
            OTFS_UNROLL
            for (int r = 0; r < rows; r++)
                sum[r] = add_product_conj(sum[r], load(left[top + r]), l);
        }
        for (; left != out; left += width) {
            const cvec<T> l = load(*left);
            OTFS_UNROLL
            for (int r = 0; r < R; r++)
                sum[r] = add_product_conj(sum[r], load(left[top + r]), l);
        }
        OTFS_UNROLL
        for (int r = 0; r < R; r++)
            store(scaled(subtract(load(psi[top + r]), sum[r]), inverse), out[top + r]);
    }

    template <int R>
    HWY_INLINE void factor_top(int rows, const cell<T>* psi, vec<T> inverse, cell<T>* out) const
    {
        if constexpr (R > 0) {
            if (rows == R)
                factor_tile<R>(1, psi, inverse, out);
            else
                factor_top<R - 1>(rows, psi, inverse, out);
        }
    }
};

} // namespace gr::otfs::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
