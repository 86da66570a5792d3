// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/support/moments.h"

#include <cstring>

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/support/moments.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// Each kernel takes the samples as their parts: I and Q in turn.
void moments(const float* parts, int pieces, int length, sample* out)
{
    constexpr hn::CappedTag<float, 8> d;
    const auto mean = [&](auto sums) { return hn::GetLane(hn::SumOfLanes(d, sums)) / length; };
    for (int piece = 0; piece < pieces; piece++, parts += 2 * length, out += 3) {
        auto i = hn::Zero(d), q = i, ii = i, qq = i, iq = i;
        for (int n = 0; n < length; n += int(hn::Lanes(d))) {
            hn::Vec<decltype(d)> re, im;
            hn::LoadInterleaved2(d, parts + 2 * n, re, im);
            i = hn::Add(i, re);
            q = hn::Add(q, im);
            ii = hn::MulAdd(re, re, ii);
            qq = hn::MulAdd(im, im, qq);
            iq = hn::MulAdd(re, im, iq);
        }
        out[0] = {mean(i), mean(q)};
        out[1] = {mean(hn::Sub(ii, qq)), 2 * mean(iq)};
        out[2] = mean(hn::Add(ii, qq));
    }
}

void mean_powers(const float* HWY_RESTRICT parts, int pieces, float* HWY_RESTRICT out)
{
    for (int piece = 0; piece < pieces; piece++) {
        float sum = 0;
        for (int k = 0; k < 8; k++)
            sum += parts[8 * piece + k] * parts[8 * piece + k];
        out[piece] = sum / 4;
    }
}

// Magnitudes are in the order of their bits, and compilers vectorise only an integer maximum.
float greatest(const float* values, int count)
{
    int32_t most = 0;
    for (int i = 0; i < count; i++) {
        int32_t bits;
        std::memcpy(&bits, values + i, sizeof bits);
        most = HWY_MAX(most, bits & INT32_MAX);
    }
    float result;
    std::memcpy(&result, &most, sizeof most);
    return result;
}

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {

HWY_EXPORT(moments);
HWY_EXPORT(mean_powers);
HWY_EXPORT(greatest);

float peak(const float* values, int count)
{
    return HWY_DYNAMIC_DISPATCH(greatest)(values, count);
}

void piece_moments(const sample* samples, int pieces, int length, sample* out)
{
    const flush_denormals mode;
    HWY_DYNAMIC_DISPATCH(moments)(reinterpret_cast<const float*>(samples), pieces, length, out);
}

void powers_of_fours(const sample* samples, int pieces, float* out)
{
    const flush_denormals mode;
    HWY_DYNAMIC_DISPATCH(mean_powers)(reinterpret_cast<const float*>(samples), pieces, out);
}

} // namespace gr::otfs::core
#endif
