// SPDX-License-Identifier: GPL-3.0-or-later
// The log-MAP demapper, with one received value in each SIMD lane.
#include "core/waveform/soft_bits.h"

#include <algorithm>

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/waveform/soft_bits.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

//! The likelihood of each level, for one vector of values.
template <int BITS>
class likelihoods
{
public:
    static constexpr hn::ScalableTag<float> d{};
    using vector = hn::Vec<hn::ScalableTag<float>>;
    static constexpr int LEVELS = 1 << BITS;
    static constexpr size_t LANES = hn::MaxLanes(d);

    //! Takes the values from index \p first on, and their bits' \p priors if not null.
    HWY_INLINE likelihoods(const noisy_levels& received, size_t first, const float* priors)
        : d_received(received), d_first(first), d_count(std::min(LANES, received.count - first))
    {
        const vector y = read(received.values), twice = hn::Add(y, y);
        const vector precision = received.shared_precision ? hn::Set(d, *received.precisions)
                                                           : read(received.precisions);
        for (int i = 0; i < LEVELS; i++)
            d_log_likelihoods[i] =
                hn::Mul(hn::Mul(hn::Sub(twice, level(i)), level(i)), precision);
        for (int bit = 0; priors && bit < BITS; bit++) {
            const vector prior = read(priors + bit * received.count);
            for (int i = 0; i < LEVELS; i++)
                d_log_likelihoods[i] =
                    label(i, bit) ? hn::Add(d_log_likelihoods[i], prior) : d_log_likelihoods[i];
        }
    }

    HWY_INLINE void write_llrs(float* llrs)
    {
        if constexpr (BITS == 1)
            return write(hn::Sub(d_log_likelihoods[1], d_log_likelihoods[0]), llrs);
        normalize();
        for (int bit = 0; bit < BITS; bit++)
            write(hn::Sub(log_sum(bit, 1), log_sum(bit, 0)), llrs + bit * d_received.count);
    }

    HWY_INLINE void write_moments(float* means, float* variances)
    {
        normalize();
        vector total = hn::Zero(d), mean = total, variance = total;
        for (int i = 0; i < LEVELS; i++) {
            total = hn::Add(total, d_weights[i]);
            mean = hn::MulAdd(d_weights[i], level(i), mean);
        }
        mean = hn::Div(mean, total);
        for (int i = 0; i < LEVELS; i++) {
            const vector error = hn::Sub(level(i), mean);
            variance = hn::MulAdd(d_weights[i], hn::Mul(error, error), variance);
        }
        write(mean, means);
        write(hn::Div(variance, total), variances);
    }

private:
    //! A log-likelihood whose exponential adds nothing to a sum, and yet is not a denormal.
    static constexpr float NEGLIGIBLE = -60;

    //! Returns one bit of the Gray code of level \p i.
    static constexpr int label(int i, int bit) { return (i ^ i >> 1) >> (BITS - 1 - bit) & 1; }
    HWY_INLINE vector level(int i) const
    {
        return hn::Set(d, (i - (LEVELS - 1) / 2.f) * d_received.spacing);
    }

    //! Returns this vector's entries of an array, with zeros beyond the array's end.
    HWY_INLINE vector read(const float* array) const
    {
        if (d_count == LANES)
            return hn::LoadU(d, array + d_first);
        float part[LANES] = {};
        std::copy_n(array + d_first, d_count, part);
        return hn::LoadU(d, part);
    }

    HWY_INLINE void write(vector v, float* array) const
    {
        if (d_count == LANES)
            return hn::StoreU(v, d, array + d_first);
        float part[LANES];
        hn::StoreU(v, d, part);
        std::copy_n(part, d_count, array + d_first);
    }

    //! Subtracts the greatest log-likelihood from all, and exponentiates them into weights.
    HWY_INLINE void normalize()
    {
        vector best = d_log_likelihoods[0];
        for (int i = 1; i < LEVELS; i++)
            best = hn::Max(best, d_log_likelihoods[i]);
        for (int i = 0; i < LEVELS; i++) {
            d_log_likelihoods[i] = hn::Sub(d_log_likelihoods[i], best);
            d_weights[i] = weight(d_log_likelihoods[i]);
        }
    }

    /*!
     * Returns the log of the summed weights of the levels whose \p bit has this \p value. If
     * they are all far below the likeliest level, only the two likeliest of them count: the
     * nearest on either side of the received value.
     */
    HWY_INLINE vector log_sum(int bit, int value) const
    {
        vector sum = hn::Zero(d), first = hn::Set(d, -3e38f), second = first;
        for (int i = 0; i < LEVELS; i++)
            if (label(i, bit) == value) {
                sum = hn::Add(sum, d_weights[i]);
                second = hn::Max(second, hn::Min(first, d_log_likelihoods[i]));
                first = hn::Max(first, d_log_likelihoods[i]);
            }
        const auto underflows = hn::Lt(first, hn::Set(d, 0.75f * NEGLIGIBLE));
        const vector pair = hn::Add(hn::Set(d, 1), weight(hn::Sub(second, first)));
        return hn::Add(hn::IfThenElseZero(underflows, first),
                       hn::Log(d, hn::IfThenElse(underflows, pair, sum)));
    }

    static HWY_INLINE vector weight(vector log)
    {
        return hn::Exp(d, hn::Max(log, hn::Set(d, NEGLIGIBLE)));
    }

    const noisy_levels& d_received;
    const size_t d_first, d_count;
    vector d_log_likelihoods[LEVELS], d_weights[LEVELS];
};

//! Writes the means to \p out and the variances to \p variances, or, if that is null, the LLRs
//! to \p out. It recurses until BITS is received.bits.
template <int BITS = 4>
void demap(const noisy_levels& received, const float* priors, float* out, float* variances)
{
    if constexpr (BITS > 1)
        if (received.bits < BITS)
            return demap<BITS - 1>(received, priors, out, variances);
    for (size_t first = 0; first < received.count; first += likelihoods<BITS>::LANES) {
        likelihoods<BITS> levels(received, first, priors);
        variances ? levels.write_moments(out, variances) : levels.write_llrs(out);
    }
}

//! Calls demap(), which as a template cannot be exported for dispatch.
void demap_any(const noisy_levels& received, const float* priors, float* out, float* variances)
{
    demap(received, priors, out, variances);
}

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {

HWY_EXPORT(demap_any);

void bit_llrs(const noisy_levels& received, float* llrs)
{
    HWY_DYNAMIC_DISPATCH(demap_any)(received, nullptr, llrs, nullptr);
}

void level_moments(const noisy_levels& received,
                   const float* priors,
                   float* means,
                   float* variances)
{
    HWY_DYNAMIC_DISPATCH(demap_any)(received, priors, means, variances);
}

} // namespace gr::otfs::core
#endif
