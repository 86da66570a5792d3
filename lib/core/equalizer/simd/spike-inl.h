// SPDX-License-Identifier: GPL-3.0-or-later
// The spike of a partitioned band solver: the fill-in E = L^-1 B, where L is an interior's
// Cholesky factor and B couples the interior to the separator before it.
//
// E has a column for each of the separator's last `width` rows. On a fading channel it decays
// down the interior, and is followed only until it is below rounding. With static nulls it
// never decays.
#if defined(OTFS_SPIKE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_SPIKE_INL_H
#undef OTFS_SPIKE_INL_H
#else
#define OTFS_SPIKE_INL_H
#endif

#include "core/equalizer/simd/band-inl.h"
#include "core/support/buffer.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Computes E a few rows at a time, and keeps only what is needed: E^H E, and E's last rows.
template <class T>
class spike
{
public:
    /*!
     * Follows E down an interior of \p rows rows.
     *
     * \param edge the `width` columns of Psi before column 0, as [column][lag], which hold B
     * \return the row from which E is negligible, or \p rows if it reaches the next separator
     */
    int run(const band<T>& factor, const cell<T>* edge, int rows, double noise_var)
    {
        const int b = d_width = factor.width;
        d_pitch = (b + TILE - 1) / TILE * TILE;
        const size_t window = size_t(b + STEP_ROWS) * d_pitch, square = size_t(b) * d_pitch;
        d_rows = d_memory.reserve<cell<T>>(window + square + b + STEP_ROWS);
        d_gram = d_rows + window;
        std::fill_n(d_rows, square, cell<T>{});
        std::fill_n(d_gram, square, cell<T>{});

        int row = 0;
        do
            row = extend(factor, edge, row, rows);
        while (row < rows &&
               (row < b || energy(d_rows, b * d_pitch) > SQUARED_THRESHOLD * noise_var));
        const int decayed_at = row < rows ? probe(factor, row, rows, noise_var) : rows;
        while (decayed_at == rows && row < rows)
            row = extend(factor, edge, row, rows);
        return decayed_at;
    }

    //! Returns (E^H E)(a, c), for c <= a.
    const cell<T>& gram(int a, int c) const { return d_gram[a * d_pitch + c]; }

    //! Returns E(rows - width + i, a), if E reached the next separator.
    const cell<T>& tail(int i, int a) const { return d_rows[i * d_pitch + a]; }

private:
    static constexpr int TILE = REGISTERS == 32 ? 10 : 5; // columns of E in registers at a time
    static constexpr int STEP_ROWS = 16; // rows between two tests of E's energy
    // Energy left in `width` rows of E, over noise_var, at which it is dropped. The solution
    // moves by about that ratio where E enters squared (in E^H E), and by its root elsewhere.
    static constexpr double SQUARED_THRESHOLD = 3e-5, LINEAR_THRESHOLD = 1e-9;

    //! Computes up to STEP_ROWS rows of E from \p first on, adds them to E^H E, and leaves E's
    //! last `width` rows at the start of d_rows. Returns the next row.
    HWY_NOINLINE int extend(const band<T>& factor, const cell<T>* edge, int first, int rows)
    {
        const int b = d_width, pitch = d_pitch, count = std::min(STEP_ROWS, rows - first);
        cell<T>* const new_rows = d_rows + b * pitch;
        for (int a0 = 0; a0 < b; a0 += TILE) {
            for (int i = 0; i < count; i++) {
                const int j = first + i;
                const vec<T> minus_inverse = hn::Neg(factor.inverse_pivot(j));
                cvec<T> sum[TILE];
                OTFS_UNROLL
                for (int r = 0; r < TILE; r++) {
                    const int a = a0 + r; // separator row a - b reaches interior rows up to a
                    sum[r] = j <= a && a < b
                                 ? subtract(zero<T>(), load(edge[a * (b + 1) + j + b - a]))
                                 : zero<T>();
                }
                const cell<T>* left = factor.column(j) - ptrdiff_t(b) * b;
                const cell<T>* past = d_rows + i * pitch + a0;
                for (int k = 0; k < b; k++, left += b, past += pitch) {
                    const cvec<T> l = load(*left);
                    OTFS_UNROLL
                    for (int r = 0; r < TILE; r++)
                        sum[r] = add_product(sum[r], load(past[r]), l);
                }
                OTFS_UNROLL
                for (int r = 0; r < TILE; r++)
                    store(scaled(sum[r], minus_inverse), new_rows[i * pitch + a0 + r]);
            }
        }
        for (int a = 0; a < b; a++)
            for (int c0 = 0; c0 <= a; c0 += GRAM_TILE)
                add_to_gram(new_rows, count, a, c0);
        std::copy_n(d_rows + count * pitch, b * pitch, d_rows);
        return first + count;
    }

    static constexpr int GRAM_TILE = 5; // a narrower tile wastes less of a triangle

    //! Adds \p count rows' terms to (E^H E)(a, c), for the GRAM_TILE columns c from \p c0 on.
    HWY_INLINE void add_to_gram(const cell<T>* row, int count, int a, int c0)
    {
        cvec<T> sum[GRAM_TILE];
        OTFS_UNROLL
        for (int r = 0; r < GRAM_TILE; r++)
            sum[r] = zero<T>();
        for (int i = 0, pitch = d_pitch; i < count; i++, row += pitch) {
            const cvec<T> e = load(row[a]);
            OTFS_UNROLL
            for (int r = 0; r < GRAM_TILE; r++)
                sum[r] = add_product_conj(sum[r], load(row[c0 + r]), e);
        }
        cell<T>* const out = d_gram + a * d_pitch + c0;
        OTFS_UNROLL
        for (int r = 0; r < GRAM_TILE; r++)
            store(add(sum[r], load(out[r])), out[r]);
    }

    /*!
     * Returns the row from which E is below LINEAR_THRESHOLD, or \p rows if that is not well
     * before the end. It follows one mixture of E's columns from \p row on, which costs
     * 1 / width as much as following them all.
     */
    int probe(const band<T>& factor, int row, int rows, double noise_var)
    {
        const int b = d_width;
        cell<T>* const window = d_gram + b * d_pitch;
        std::fill_n(window, b, cell<T>{});
        for (int a = 0; a < b; a++) {
            // A chirp at the golden ratio: no delay structure is orthogonal to it.
            const cvec<T> weight = splat(std::complex<T>(phasor(0.6180339887 * a * a)));
            for (int i = 0; i < b; i++)
                store(add_product(load(window[i]), load(tail(i, a)), weight), window[i]);
        }
        while (row < rows && energy(window, b) > LINEAR_THRESHOLD * noise_var) {
            const int count = std::min(STEP_ROWS, rows - row);
            std::fill_n(window + b, count, cell<T>{});
            band<T>{factor.column(row), b}.forward(window + b, 0, count);
            std::copy_n(window + count, b, window);
            row += count;
        }
        return row + b < rows ? row : rows;
    }

    buffer d_memory;
    cell<T>*d_rows = nullptr, *d_gram = nullptr;
    int d_width = 0, d_pitch = 0;
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
