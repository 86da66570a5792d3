// SPDX-License-Identifier: GPL-3.0-or-later
// The left-looking Cholesky factorisation Psi = L L^H of a Hermitian band matrix, and its
// forward and backward substitutions, with a separate matrix in each SIMD lane.
#if defined(OTFS_BAND_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_BAND_INL_H
#undef OTFS_BAND_INL_H
#else
#define OTFS_BAND_INL_H
#endif

#include "core/equalizer/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! A sum of a * conj(b). Where there are registers for it, a term takes three multiplications
//! and one addition instead of four multiplications: recent cores have adders to spare.
template <class T>
struct column_sum {
    static constexpr bool KARATSUBA = REGISTERS == 32;
    cvec<T> parts;
    vec<T> mixed;

    HWY_INLINE column_sum() : parts(zero<T>()), mixed(parts.re) {}

    HWY_INLINE void add(cvec<T> a, cvec<T> b)
    {
        if constexpr (KARATSUBA) {
            mixed = hn::MulAdd(hn::Add(a.re, a.im), b.re, mixed);
            parts = {hn::MulAdd(a.im, hn::Sub(b.im, b.re), parts.re),
                     hn::NegMulAdd(a.re, hn::Add(b.re, b.im), parts.im)};
        } else {
            parts = add_product_conj(parts, a, b);
        }
    }

    HWY_INLINE cvec<T> value() const
    {
        return KARATSUBA ? cvec<T>{hn::Add(parts.re, mixed), hn::Add(parts.im, mixed)} : parts;
    }
};

/*!
 * A banded Cholesky factor L in each lane. Column j is width + 1 cells: 1 / L(j, j), then
 * L(j + 1, j) to L(j + width, j). `width` columns of zeros come before column 0, so that the
 * first columns need no special case.
 */
template <class T>
struct band {
    cell<T>* cells;
    int width; //!< the half-bandwidth
    //! As many complex sums as fit in the registers beside their operands.
    static constexpr int TILE = REGISTERS == 32 ? 7 : 4;
    //! How far ahead of itself backward() fetches the factor.
    static constexpr int PREFETCH_CELLS = 128;

    cell<T>* column(int j) const { return cells + ptrdiff_t(j) * (width + 1); }
    HWY_INLINE vec<T> inverse_pivot(int j) const { return hn::Load(tag<T>(), column(j)->re); }

    /*!
     * Computes column j of L, given psi(lag) = Psi(j + lag, j) and the columns before it. It
     * also takes x[j] through the forward substitution. A pivot that is not positive gives NaN
     * or infinity.
     */
    template <class Column>
    HWY_NOINLINE void factor_column(int j, const Column psi, cell<T>* x) const
    {
        cell<T>* const out = column(j);
        int top = width - (width - 1) / TILE * TILE; // so that the tiles below it are whole
        const vec<T> inverse = factor_head<TILE>(top, psi, out, x + j);
        for (top++; top <= width; top += TILE)
            factor_rows<TILE>(TILE, top, psi, inverse, out);
    }

    //! The number of columns that factor_panel() computes.
    static constexpr int PANEL = 4;

    //! Returns whether the triangle that a column is made from overflows the level 1 cache.
    bool wants_panels() const { return width > 21; }

    /*!
     * Does factor_column() for the PANEL columns from j on, where psi.later(c) gives column
     * j + c. A few rows go through all of them before the next rows do, so the triangle is
     * fetched only once.
     */
    template <class Column>
    HWY_NOINLINE void factor_panel(int j, const Column psi, cell<T>* x) const
    {
        for (int c = 0; c < PANEL; c++)
            factor_head<TILE>(TILE - c, psi.later(c), column(j + c), x + j + c);
        for (int top = TILE + 1; top < width + PANEL; top += TILE)
            for (int c = std::max(top - width, 0); c < PANEL; c++)
                factor_rows<TILE>(std::min(TILE, width + 1 + c - top), top - c, psi.later(c),
                                  inverse_pivot(j + c), column(j + c));
    }

    //! Replaces x with L^-1 x on rows [begin, end). The `width` rows before must be solved
    //! already, or zero.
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

    //! Replaces x with L^-H x on rows [begin, end). The `width` rows after must be solved
    //! already, or zero.
    HWY_NOINLINE void backward(cell<T>* x, int begin, int end) const
    {
        int j = end - 1;
        // Two rows at a time share their loads of x, and keep twice as many sums in flight.
        for (; j > begin && width > 0; j -= 2) {
            const cell<T>*const lower = column(j), *const upper = column(j - 1);
            const cell<T>* ahead = lower - PREFETCH_CELLS;
            for (int k = 0; k < 4; k++)
                prefetch(ahead--);
            split_sum<T> first, second;
            first.add(load(x[j + width]), load(lower[width]));
            for (int k = width - 1; k > 0; k--, ahead -= 2) {
                const cvec<T> known = load(x[j + k]);
                first.add(known, load(lower[k]));
                second.add(known, load(upper[k + 1]));
                prefetch(ahead);
                prefetch(ahead - 1);
            }
            const cvec<T> solved =
                scaled(subtract(load(x[j]), first.conjugated()), inverse_pivot(j));
            store(solved, x[j]);
            second.add(solved, load(upper[1]));
            store(scaled(subtract(load(x[j - 1]), second.conjugated()), inverse_pivot(j - 1)),
                  x[j - 1]);
        }
        for (; j >= begin; j--) {
            const cell<T>* const l = column(j);
            split_sum<T> known;
            for (int k = width; k > 0; k--)
                known.add(load(x[j + k]), load(l[k]));
            store(scaled(subtract(load(x[j]), known.conjugated()), inverse_pivot(j)), x[j]);
        }
    }

    //! Returns ln det(L L^H) of the first \p rows rows, summed over the first \p lanes lanes.
    double log_determinant(int rows, int lanes) const
    {
        constexpr int FACTORS = 32; // each is below 1e5, so their product stays in range
        double sum = 0;
        for (int first = 0; first < rows; first += FACTORS) {
            for (int lane = 0; lane < lanes; lane++) {
                double product = 1;
                for (int j = first; j < std::min(rows, first + FACTORS); j++)
                    product *= column(j)->re[lane];
                sum -= 2 * std::log(product);
            }
        }
        return sum;
    }

private:
    //! The sums over k of L(j + d, j - k) conj(L(j, j - k)), for the R rows d from `top` on of
    //! a column j. Row d has terms from width - d columns.
    template <int R>
    struct tile {
        const int top;
        column_sum<T> sum[R > 0 ? R : 1]; // an array cannot be empty

        HWY_INLINE explicit tile(int first_row) : top(first_row) {}

        /*!
         * Adds the terms of each L(j, j - k) from \p left up to \p end, and calls visit() with
         * it. L(j, j - k) is `width` cells before L(j, j - k + 1). The oldest terms go first,
         * since the newest wait for the last column's square root.
         */
        template <class Visit>
        HWY_INLINE void
        accumulate(const cell<T>* left, const cell<T>* end, int width, Visit&& visit)
        {
            OTFS_UNROLL
            for (int rows = 1; rows < R; rows++, left += width)
                step(left, rows, visit);
            for (; left != end; left += width)
                step(left, R, visit);
        }

        //! Adds one column's terms to the first \p rows sums.
        template <class Visit>
        HWY_INLINE void step(const cell<T>* left, int rows, Visit& visit)
        {
            const cvec<T> l = load(*left);
            visit(l);
            OTFS_UNROLL
            for (int r = 0; r < R; r++)
                if (r < rows)
                    sum[r].add(load(left[top + r]), l);
        }

        //! Writes the tile's rows of L: (Psi - sum) / L(j, j).
        template <class Column>
        HWY_INLINE void finish(const Column& psi, vec<T> inverse, cell<T>* out) const
        {
            OTFS_UNROLL
            for (int r = 0; r < R; r++)
                store(scaled(subtract(psi(top + r), sum[r].value()), inverse), out[top + r]);
        }
    };

    //! A visitor for tile::accumulate() that does nothing.
    struct ignore {
        HWY_INLINE void operator()(cvec<T>) const {}
    };

    //! A visitor that forms the sums for the pivot and for the forward substitution, from the
    //! row of L that the first tile loads anyway. It also prefetches the next column.
    struct pivot_sums {
        const cell<T>*past, *ahead;
        cvec<T> power;
        split_sum<T> known;

        HWY_INLINE void operator()(cvec<T> l)
        {
            power = {hn::MulAdd(l.re, l.re, power.re), hn::MulAdd(l.im, l.im, power.im)};
            known.add(l, load(*past++));
            prefetch(ahead++);
        }
    };

    //! Computes \p count rows from \p top on, of a column whose pivot is known. It recurses
    //! until R is \p count.
    template <int R, class Column>
    HWY_INLINE void
    factor_rows(int count, int top, const Column& psi, vec<T> inverse, cell<T>* out) const
    {
        if constexpr (R > 1)
            if (count != R)
                return factor_rows<R - 1>(count, top, psi, inverse, out);
        tile<R> rows(top);
        rows.accumulate(out - ptrdiff_t(width - top) * width, out, width, ignore());
        rows.finish(psi, inverse, out);
    }

    //! Computes the pivot, *x, and the first \p rows rows below the diagonal. Returns
    //! 1 / L(j, j).
    template <int R, class Column>
    HWY_INLINE vec<T> factor_head(int rows, const Column& psi, cell<T>* out, cell<T>* x) const
    {
        if constexpr (R > 0)
            if (rows != R)
                return factor_head<R - 1>(rows, psi, out, x);
        pivot_sums sums{x - width, out + width + 1, zero<T>(), split_sum<T>()};
        prefetch(sums.ahead++);
        tile<R> head(1);
        if constexpr (R > 0) {
            const cell<T>* const oldest = out - ptrdiff_t(width) * width;
            sums(load(*oldest));
            head.accumulate(oldest + width, out, width, sums);
        }
        const vec<T> pivot = hn::Sub(psi(0).re, hn::Add(sums.power.re, sums.power.im));
        const vec<T> inverse = hn::Div(splat(T(1)), hn::Sqrt(pivot));
        hn::Store(inverse, tag<T>(), out->re);
        store(scaled(subtract(load(*x), sums.known.plain()), inverse), *x);
        head.finish(psi, inverse, out);
        return inverse;
    }
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
