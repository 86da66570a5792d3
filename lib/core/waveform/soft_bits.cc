// SPDX-License-Identifier: GPL-3.0-or-later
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

//! The likelihoods of the levels, for one vector of values.
template <int BITS>
class likelihoods
{
public:
    static constexpr hn::ScalableTag<float> d{};
    using vector = hn::Vec<hn::ScalableTag<float>>;
    static constexpr int LEVELS = 1 << BITS;
    static constexpr size_t LANES = hn::MaxLanes(d);

    HWY_INLINE likelihoods(const noisy_levels& heard, size_t first, const float* priors)
        : d_heard(heard), d_first(first), d_count(std::min(LANES, heard.count - first))
    {
        const vector y = read(heard.values), twice = hn::Add(y, y);
        const vector precision =
            heard.shared_precision ? hn::Set(d, *heard.precisions) : read(heard.precisions);
        for (int i = 0; i < LEVELS; i++)
            d_logs[i] = hn::Mul(hn::Mul(hn::Sub(twice, level(i)), level(i)), precision);
        for (int bit = 0; priors && bit < BITS; bit++) {
            const vector prior = read(priors + bit * heard.count);
            for (int i = 0; i < LEVELS; i++)
                d_logs[i] = label(i, bit) ? hn::Add(d_logs[i], prior) : d_logs[i];
        }
    }

    HWY_INLINE void write_llrs(float* llrs)
    {
        if constexpr (BITS == 1)
            return write(hn::Sub(d_logs[1], d_logs[0]), llrs);
        weigh();
        for (int bit = 0; bit < BITS; bit++)
            write(hn::Sub(log_sum(bit, 1), log_sum(bit, 0)), llrs + bit * d_heard.count);
    }

    HWY_INLINE void write_moments(float* means, float* variances)
    {
        weigh();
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
    static constexpr float NEGLIGIBLE =
        -60; // an exponent that adds nothing, and is no denormal

    static constexpr int label(int i, int bit) { return (i ^ i >> 1) >> (BITS - 1 - bit) & 1; }
    HWY_INLINE vector level(int i) const
    {
        return hn::Set(d, (i - (LEVELS - 1) / 2.f) * d_heard.spacing);
    }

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

    //! Against the likeliest level.
    HWY_INLINE void weigh()
    {
        vector best = d_logs[0];
        for (int i = 1; i < LEVELS; i++)
            best = hn::Max(best, d_logs[i]);
        for (int i = 0; i < LEVELS; i++) {
            d_logs[i] = hn::Sub(d_logs[i], best);
            d_weights[i] = weight(d_logs[i]);
        }
    }

    //! Far below the likeliest level, only the nearest on either side of the value count.
    HWY_INLINE vector log_sum(int bit, int value) const
    {
        vector sum = hn::Zero(d), first = hn::Set(d, -3e38f), second = first;
        for (int i = 0; i < LEVELS; i++)
            if (label(i, bit) == value) {
                sum = hn::Add(sum, d_weights[i]);
                second = hn::Max(second, hn::Min(first, d_logs[i]));
                first = hn::Max(first, d_logs[i]);
            }
        const auto far = hn::Lt(first, hn::Set(d, 0.75f * NEGLIGIBLE));
        const vector pair = hn::Add(hn::Set(d, 1), weight(hn::Sub(second, first)));
        return hn::Add(hn::IfThenElseZero(far, first),
                       hn::Log(d, hn::IfThenElse(far, pair, sum)));
    }

    static HWY_INLINE vector weight(vector log)
    {
        return hn::Exp(d, hn::Max(log, hn::Set(d, NEGLIGIBLE)));
    }

    const noisy_levels& d_heard;
    const size_t d_first, d_count;
    vector d_logs[LEVELS], d_weights[LEVELS];
};

//! With no \p variances, \p out gets the LLRs.
template <int BITS = 4>
void decide(const noisy_levels& heard, const float* priors, float* out, float* variances)
{
    if constexpr (BITS > 1)
        if (heard.bits < BITS)
            return decide<BITS - 1>(heard, priors, out, variances);
    for (size_t first = 0; first < heard.count; first += likelihoods<BITS>::LANES) {
        likelihoods<BITS> levels(heard, first, priors);
        variances ? levels.write_moments(out, variances) : levels.write_llrs(out);
    }
}

void decide_softly(const noisy_levels& heard, const float* priors, float* out, float* variances)
{
    decide(heard, priors, out, variances);
}

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {

HWY_EXPORT(decide_softly);

void bit_llrs(const noisy_levels& heard, float* llrs)
{
    HWY_DYNAMIC_DISPATCH(decide_softly)(heard, nullptr, llrs, nullptr);
}

void level_moments(const noisy_levels& heard,
                   const float* priors,
                   float* means,
                   float* variances)
{
    HWY_DYNAMIC_DISPATCH(decide_softly)(heard, priors, means, variances);
}

} // namespace gr::otfs::core
#endif
