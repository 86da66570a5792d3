// SPDX-License-Identifier: GPL-3.0-or-later
// The products of a frequency response H with spectra, bin by bin, for one stream or two.
//
// H is [antenna][stream][bin], the received spectra R are [antenna][bin], and the streams' X
// are [stream][bin]. The number of bins is a whole number of vectors.
#if defined(OTFS_BIN_FILTER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_BIN_FILTER_INL_H
#undef OTFS_BIN_FILTER_INL_H
#else
#define OTFS_BIN_FILTER_INL_H
#endif

#include "core/equalizer/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! What bin_filter::apply() multiplies by.
enum class response {
    matched, //!< H^H, on the antennas' spectra
    inverse, //!< (H^H H + noise_var I)^-1, on the streams' spectra
    lmmse,   //!< their product, W
};

//! Filters the spectra of one block, with a bin in each SIMD lane.
struct bin_filter {
    int bins, antennas, streams;
    float noise_var;

    //! Sets \p X to the response times the spectra \p Y.
    template <response RESPONSE>
    void apply(const sample* H, const sample* Y, sample* X) const
    {
        if (streams == 1)
            apply_to_one<RESPONSE>(*this, H, Y, X);
        else
            apply_to_two<RESPONSE>(*this, H, Y, X);
    }

    //! Subtracts H X from \p R.
    void subtract_output(const sample* H, const sample* X, sample* R) const
    {
        for (int a = 0; a < antennas; a++, R += bins)
            for (int s = 0; s < streams; s++, H += bins)
                for (int k = 0, end = bins; k < end; k += LANES<float>) {
                    const values h = load_bins(H + k), x = load_bins(X + s * end + k),
                                 r = load_bins(R + k);
                    store_bins({hn::NegMulAdd(h.re, x.re, hn::MulAdd(h.im, x.im, r.re)),
                                hn::NegMulAdd(h.re, x.im, hn::NegMulAdd(h.im, x.re, r.im))},
                               R + k);
                }
    }

private:
    using values = cvec<float>;
    using reals = vec<float>;

    //! Does apply() for one stream. \p f is a copy, which no store can change.
    template <response RESPONSE>
    static void apply_to_one(const bin_filter f, const sample* H, const sample* Y, sample* X)
    {
        for (int k = 0; k < f.bins; k += LANES<float>) {
            values x = RESPONSE == response::inverse ? load_bins(Y + k) : zero<float>();
            reals power = splat(f.noise_var);
            for (int i = k; i < f.antennas * f.bins; i += f.bins) {
                const values h = load_bins(H + i);
                power = hn::MulAdd(h.re, h.re, hn::MulAdd(h.im, h.im, power));
                if constexpr (RESPONSE != response::inverse)
                    x = add_matched(x, h, load_bins(Y + i));
            }
            if constexpr (RESPONSE != response::matched)
                x = scaled(x, hn::Div(splat(1.f), power));
            store_bins(x, X + k);
        }
    }

    /*!
     * Does apply() for two streams. With n = noise_var,
     *
     *     H^H H = [p0       c ]   and the inverse is   [p1 + n   -c    ] / determinant.
     *             [conj(c)  p1],                       [-conj(c) p0 + n]
     */
    template <response RESPONSE>
    static void apply_to_two(const bin_filter f, const sample* H, const sample* Y, sample* X)
    {
        const reals n = splat(f.noise_var), none = splat(0.f);
        for (int k = 0; k < f.bins; k += LANES<float>) {
            values x0 = zero<float>(), x1 = x0, c = x0;
            reals p0 = none, p1 = none;
            if constexpr (RESPONSE == response::inverse) {
                x0 = load_bins(Y + k);
                x1 = load_bins(Y + f.bins + k);
            }
            for (int first = 0; first < f.antennas * f.bins; first += f.bins) {
                const values h0 = load_bins(H + 2 * first + k),
                             h1 = load_bins(H + 2 * first + f.bins + k);
                p0 = add_norm(p0, h0);
                p1 = add_norm(p1, h1);
                c = add_matched(c, h0, h1);
                if constexpr (RESPONSE != response::inverse) {
                    const values y = load_bins(Y + first + k);
                    x0 = add_matched(x0, h0, y);
                    x1 = add_matched(x1, h1, y);
                }
            }
            if constexpr (RESPONSE != response::matched) {
                // Where the two columns are alike, rounding could take det(H^H H) below zero.
                const reals D = hn::Max(hn::Sub(hn::Mul(p0, p1), add_norm(none, c)), none),
                            determinant = hn::MulAdd(n, hn::Add(hn::Add(p0, p1), n), D),
                            inverse = hn::Div(splat(1.f), determinant);
                const values minus_c = subtract(zero<float>(), c),
                             first = add_product(scaled(x0, hn::Add(p1, n)), minus_c, x1);
                x1 = scaled(add_matched(scaled(x1, hn::Add(p0, n)), minus_c, x0), inverse);
                x0 = scaled(first, inverse);
            }
            store_bins(x0, X + k);
            store_bins(x1, X + f.bins + k);
        }
    }

    //! Returns sum + conj(h) * y.
    static HWY_INLINE values add_matched(values sum, values h, values y)
    {
        return {hn::MulAdd(h.re, y.re, hn::MulAdd(h.im, y.im, sum.re)),
                hn::MulAdd(h.re, y.im, hn::NegMulAdd(h.im, y.re, sum.im))};
    }

    //! Turns two vectors of samples into their real and their imaginary parts, or back. The
    //! samples are not kept in order, but in the one that is quickest.
    static HWY_INLINE values transposed(reals a, reals b)
    {
#if HWY_TARGET != HWY_SCALAR
        return {hn::OddEven(hn::DupEven(b), a), hn::OddEven(b, hn::DupOdd(a))};
#else
        return {a, b};
#endif
    }

    static HWY_INLINE values load_bins(const sample* from)
    {
        const float* const parts = reinterpret_cast<const float*>(from);
        return transposed(hn::LoadU(tag<float>(), parts),
                          hn::LoadU(tag<float>(), parts + LANES<float>));
    }

    static HWY_INLINE void store_bins(values x, sample* to)
    {
        float* const parts = reinterpret_cast<float*>(to);
        const values halves = transposed(x.re, x.im);
        hn::StoreU(halves.re, tag<float>(), parts);
        hn::StoreU(halves.im, tag<float>(), parts + LANES<float>);
    }
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
