// SPDX-License-Identifier: GPL-3.0-or-later
// The elementwise kernels, compiled for each instruction set.
#include "core/support/elementwise.h"

#include <algorithm>
#include <chrono>
#include <cstring>

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/support/elementwise.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<float> d;
constexpr int LANES = int(hn::MaxLanes(d));

bool check_finite(const float* values, int count)
{
    // x - x is zero for finite x and NaN otherwise, and the bits of a NaN survive an OR.
    auto bits = hn::Zero(d);
    int i = 0;
    for (; i + LANES <= count; i += LANES) {
        const auto x = hn::LoadU(d, values + i);
        bits = hn::Or(bits, hn::Sub(x, x));
    }
    for (; i < count; i++)
        bits = hn::Or(bits, hn::Set(d, values[i] - values[i]));
    return hn::AllTrue(d, hn::Eq(bits, hn::Zero(d)));
}

double time_multiply_adds()
{
    constexpr int CHAINS = 12, STEPS = 1 << 20; // enough chains to hide each one's latency
    const volatile float unknown = 0.5f;        // keeps the compiler from folding the loop
    const auto half = hn::Set(d, float(unknown));
    hn::Vec<hn::ScalableTag<float>> sums[CHAINS];
    for (int i = 0; i < CHAINS; i++)
        sums[i] = hn::Set(d, i * unknown);
    const auto start = std::chrono::steady_clock::now();
    for (int step = 0; step < STEPS; step++) {
#if !HWY_COMPILER_MSVC
#pragma GCC unroll 12
#endif
        for (int i = 0; i < CHAINS; i++)
            sums[i] = hn::MulAdd(sums[i], half, half);
    }
    for (int i = 1; i < CHAINS; i++)
        sums[0] = hn::Add(sums[0], sums[i]);
    [[maybe_unused]] const volatile float used = hn::GetLane(sums[0]);
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    return double(CHAINS) * STEPS * LANES / taken.count();
}

// The sample is sqrt(-variance ln u) exp(j angle). A word's top 31 bits give u in (0, 1], and
// its low 32 bits the angle from -pi to pi.
void box_muller(uint64_t* words, size_t count, double variance)
{
    constexpr size_t BATCH = 256;
    const auto deviation = hn::Set(d, float(std::sqrt(variance)));
    for (size_t done = 0; done < count; done += BATCH) {
        const size_t run = std::min(BATCH, count - done);
        HWY_ALIGN float uniform[BATCH] = {}, angle[BATCH] = {}, out[2 * BATCH];
        for (size_t i = 0; i < run; i++) {
            uniform[i] = (float(int32_t(words[done + i] >> 33)) + 0.5f) * 0x1p-31f;
            angle[i] = float(int32_t(words[done + i])) * float(PI * 0x1p-31);
        }
        for (size_t i = 0; i < run; i += LANES) {
            const auto power = hn::Abs(hn::Log(d, hn::Load(d, uniform + i)));
            const auto radius = hn::Mul(deviation, hn::Sqrt(power)),
                       turn = hn::Load(d, angle + i);
            hn::StoreInterleaved2(hn::Mul(radius, hn::Cos(d, turn)),
                                  hn::Mul(radius, hn::Sin(d, turn)), d, out + 2 * i);
        }
        std::memcpy(words + done, out, run * sizeof(*words));
    }
}

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {

HWY_EXPORT(check_finite);
HWY_EXPORT(box_muller);
HWY_EXPORT(time_multiply_adds);

double multiply_add_peak() { return HWY_DYNAMIC_DISPATCH(time_multiply_adds)(); }

bool all_finite(const sample* samples, int count)
{
    return HWY_DYNAMIC_DISPATCH(check_finite)(reinterpret_cast<const float*>(samples),
                                              2 * count);
}

void make_gaussian(uint64_t* words, size_t count, double variance)
{
    HWY_DYNAMIC_DISPATCH(box_muller)(words, count, variance);
}

} // namespace gr::otfs::core
#endif
