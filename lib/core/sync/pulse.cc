// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/pulse.h"

#include <hwy/cache_control.h>

#include <algorithm>

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/sync/pulse.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<float> d;
constexpr int LANES = int(hn::MaxLanes(d));
constexpr int RUN = 256; // symbols that are filtered at a time

//! Adds one polyphase branch: out[i] += sum_k taps[phase + 2 k] in[i + k], for i < RUN.
void add_phase(const float* in, const std::vector<float>& taps, size_t phase, float* out)
{
    for (int i = 0; i < RUN; i += 4 * LANES) {
        auto a = hn::LoadU(d, out + i), b = hn::LoadU(d, out + i + LANES),
             c = hn::LoadU(d, out + i + 2 * LANES), e = hn::LoadU(d, out + i + 3 * LANES);
        const float* x = in + i;
        for (size_t k = phase; k < taps.size(); k += 2, x++) {
            const auto tap = hn::Set(d, taps[k]);
            a = hn::MulAdd(tap, hn::LoadU(d, x), a);
            b = hn::MulAdd(tap, hn::LoadU(d, x + LANES), b);
            c = hn::MulAdd(tap, hn::LoadU(d, x + 2 * LANES), c);
            e = hn::MulAdd(tap, hn::LoadU(d, x + 3 * LANES), e);
        }
        hn::StoreU(a, d, out + i);
        hn::StoreU(b, d, out + i + LANES);
        hn::StoreU(c, d, out + i + 2 * LANES);
        hn::StoreU(e, d, out + i + 3 * LANES);
    }
}

//! Implements shape_pulses(), on I and Q apart. The even and odd samples are the two branches.
clipping shape(
    const sample* symbols, int count, const std::vector<float>& taps, float limit, sample* out)
{
    const int span = int(taps.size() / 2), total = count + span;
    std::vector<float> re(span + total + RUN), im(re.size());
    for (int i = 0; i < count; i++) {
        re[span + i] = symbols[i].real();
        im[span + i] = symbols[i].imag();
    }
    const auto most = hn::Set(d, limit);
    clipping clipped;
    for (int first = 0; first < total; first += RUN) {
        HWY_ALIGN float parts[2][2][RUN] = {}, joined[4 * RUN];
        for (int phase = 0; phase < 2; phase++) {
            auto& [x, y] = parts[phase];
            add_phase(&re[first + phase], taps, phase, x);
            add_phase(&im[first + phase], taps, phase, y);
            for (int i = 0; i < RUN; i += LANES) {
                const auto a = hn::Load(d, x + i), b = hn::Load(d, y + i);
                const auto power = hn::MulAdd(a, a, hn::Mul(b, b));
                if (hn::AllTrue(d, hn::Lt(power, hn::Mul(most, most))))
                    continue;
                const auto magnitude = hn::Max(most, hn::Sqrt(power));
                const auto scale = hn::Div(most, magnitude), cut = hn::Sub(magnitude, most);
                clipped.energy += hn::GetLane(hn::SumOfLanes(d, hn::Mul(cut, cut)));
                clipped.peak =
                    std::max(clipped.peak, hn::GetLane(hn::MaxOfLanes(d, magnitude)));
                hn::Store(hn::Mul(a, scale), d, x + i);
                hn::Store(hn::Mul(b, scale), d, y + i);
            }
        }
        for (int i = 0; i < RUN; i += LANES)
            hn::StoreInterleaved4(hn::Load(d, parts[0][0] + i), hn::Load(d, parts[0][1] + i),
                                  hn::Load(d, parts[1][0] + i), hn::Load(d, parts[1][1] + i), d,
                                  joined + 4 * i);
        std::copy_n(joined, 4 * std::min(RUN, total - first),
                    reinterpret_cast<float*>(out + 2 * first));
    }
    return clipped;
}

constexpr int TILE = 8; // vectors of output, which stay in registers
constexpr int SAMPLES_IN_VECTOR = (LANES + 1) / 2;
// The vectors that so many samples fill: 1, or 2 if a vector is a single float.
constexpr int VECTORS_APART = 2 * SAMPLES_IN_VECTOR / LANES;

/*!
 * Adds sums[i] += sum_k taps[2 k] in[i + k] for TILE vectors of interleaved complex samples.
 *
 * Each k from \p first to \p end stands for SHARING taps that are a vector apart. Those share
 * their loads, which are unaligned and would take longer than the sums.
 */
template <int SHARING>
HWY_INLINE void
add_taps(const float* in, const float* taps, int first, int end, hn::Vec<decltype(d)>* sums)
{
#pragma GCC unroll 1 // or the compiler mixes the rounds, and runs out of registers
    for (; first < end; first++) {
#pragma GCC unroll 64
        for (int v = 0; v < TILE + VECTORS_APART * (SHARING - 1); v++) {
            const auto x = hn::LoadU(d, in + 2 * first + v * LANES);
#pragma GCC unroll 32
            for (int s = 0; s < SHARING; s++)
                if (const int i = v - VECTORS_APART * s; i >= 0 && i < TILE)
                    sums[i] = hn::MulAdd(hn::Set(d, taps[2 * (first + s * SAMPLES_IN_VECTOR)]),
                                         x, sums[i]);
        }
    }
}

//! Adds all COUNT taps of one polyphase branch to a tile.
template <int COUNT>
HWY_INLINE void add_tile(const float* in, const float* taps, hn::Vec<decltype(d)>* sums)
{
    add_taps<COUNT / SAMPLES_IN_VECTOR + 1>(in, taps, 0, COUNT % SAMPLES_IN_VECTOR, sums);
    add_taps<COUNT / SAMPLES_IN_VECTOR>(in, taps, COUNT % SAMPLES_IN_VECTOR, SAMPLES_IN_VECTOR,
                                        sums);
}

//! Writes \p count even samples and as many odd ones, each without the DC offset and the IQ
//! image, and times the oscillator. All arrays are I and Q in turn.
void correct_and_split(const float* HWY_RESTRICT in,
                       int count,
                       const distortion& front_end,
                       const float* HWY_RESTRICT oscillator,
                       float* HWY_RESTRICT even,
                       float* HWY_RESTRICT odd)
{
    const sample dc = front_end.dc, image = front_end.image;
    const auto correct_one = [&](int i, float* out) HWY_ATTR {
        const float p = in[i] - dc.real(), q = in[i + 1] - dc.imag();
        const float a = p - image.real() * p - image.imag() * q,
                    b = q - image.imag() * p + image.real() * q;
        out[0] = a * oscillator[i] - b * oscillator[i + 1];
        out[1] = a * oscillator[i + 1] + b * oscillator[i];
    };
    int i = 0;
#if HWY_TARGET != HWY_SCALAR
    const auto pairs = [](float re, float im)
                           HWY_ATTR { return hn::OddEven(hn::Set(d, im), hn::Set(d, re)); };
    const auto mean = pairs(dc.real(), dc.imag()),
               direct = pairs(1 - image.real(), 1 + image.real()),
               crossed = hn::Set(d, -image.imag()), signs = pairs(-0.f, 0.f);
    const hn::Repartition<uint64_t, decltype(d)> as_samples;
    const auto correct_vector = [&](int at) HWY_ATTR {
        const auto x = hn::Sub(hn::LoadU(d, in + at), mean), by = hn::LoadU(d, oscillator + at),
                   y = hn::MulAdd(x, direct, hn::Mul(hn::Shuffle2301(x), crossed)),
                   times_j = hn::Xor(hn::Shuffle2301(y), signs);
        return hn::BitCast(as_samples,
                           hn::MulAdd(y, hn::DupEven(by), hn::Mul(times_j, hn::DupOdd(by))));
    };
    for (; i + SAMPLES_IN_VECTOR <= count; i += SAMPLES_IN_VECTOR) {
        const auto low = correct_vector(4 * i), high = correct_vector(4 * i + LANES);
        hn::Store(hn::BitCast(d, hn::ConcatEven(as_samples, high, low)), d, even + 2 * i);
        hn::Store(hn::BitCast(d, hn::ConcatOdd(as_samples, high, low)), d, odd + 2 * i);
    }
#endif
    for (; i < count; i++) {
        correct_one(4 * i, even + 2 * i);
        correct_one(4 * i + 2, odd + 2 * i);
    }
}

//! Writes \p count samples times a phasor.
void rotate(const float* HWY_RESTRICT in, int count, sample by, float* HWY_RESTRICT out)
{
    for (int i = 0; i < 2 * count; i += 2) {
        out[i] = in[i] * by.real() - in[i + 1] * by.imag();
        out[i + 1] = in[i] * by.imag() + in[i + 1] * by.real();
    }
}

//! Implements match_pulses(). Each tile uses the one pulse that suits the delay at its middle.
void match(const sample* samples,
           int count,
           const pulse_bank& pulses,
           const distortion& front_end,
           sample* out)
{
    constexpr int SPAN = pulse_bank::LENGTH / 2, WIDTH = RUN + SPAN;
    sample oscillator[2 * WIDTH];
    const number step = phasor(-front_end.frequency);
    number next = 1;
    for (int i = 0; i < 2 * std::min(WIDTH, count + SPAN); i++, next = times(next, step))
        oscillator[i] = sample(next);
    HWY_ALIGN float even[2 * WIDTH + 32] = {};
    HWY_ALIGN float odd[2 * WIDTH + 32] = {};
    HWY_ALIGN float filtered[2 * RUN];
    for (int first = 0; first < count; first += RUN) {
        const int run = std::min(RUN, count - first);
        // The run is read from a whole sample, and the bank makes up the rest.
        const double lag = front_end.first + first * front_end.step, drift = front_end.step - 2;
        const int origin = int(std::lrint(lag + drift * run / 2));
        correct_and_split(reinterpret_cast<const float*>(samples + origin), run + SPAN,
                          front_end, reinterpret_cast<const float*>(oscillator), even, odd);
        for (int i = 0; i < 2 * run; i += TILE * LANES) {
            const double delay = lag - origin + drift * (i / 2 + TILE * LANES / 4);
            const float* const taps =
                pulses.taps + int((delay + 1) / 2 * (pulses.rows - 1) + 0.5) * pulses.LENGTH;
            for (int next = 0; next < TILE * LANES && first + 2 * RUN < count; next += 8)
                hwy::Prefetch(samples + origin + 2 * RUN + i + next); // the next run
            hn::Vec<decltype(d)> sums[TILE];
            for (auto& sum : sums)
                sum = hn::Zero(d);
            add_tile<SPAN + 1>(even + i, taps, sums);
            add_tile<SPAN>(odd + i, taps + 1, sums);
            for (int v = 0; v < TILE; v++)
                hn::Store(sums[v], d, filtered + i + v * LANES);
        }
        // The oscillator starts anew in each run, so the run still lacks its first phase.
        rotate(filtered, run, sample(phasor(-front_end.frequency * origin)),
               reinterpret_cast<float*>(out + first));
    }
}

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {

HWY_EXPORT(shape);
HWY_EXPORT(match);

clipping shape_pulses(
    const sample* symbols, int count, const std::vector<float>& taps, float limit, sample* out)
{
    return HWY_DYNAMIC_DISPATCH(shape)(symbols, count, taps, limit, out);
}

bool can_match(int count, const distortion& front_end, int available)
{
    // The furthest that the step may be from 2, for a run of symbols to stay within the bank.
    constexpr double MAX_STEP_ERROR = 1e-3;
    const double first = front_end.first, step = front_end.step;
    const double margin = step == OVERSAMPLING && first == std::floor(first) ? 0 : 1,
                 end = first + (count - 1) * step + pulse_bank::LENGTH + 1 + margin;
    return first >= margin && (count == 0 || end <= available) &&
           std::abs(step - OVERSAMPLING) <= MAX_STEP_ERROR;
}

void match_pulses(const sample* samples,
                  int count,
                  const pulse_bank& pulses,
                  const distortion& front_end,
                  sample* out)
{
    const flush_denormals mode;
    HWY_DYNAMIC_DISPATCH(match)(samples, count, pulses, front_end, out);
}

} // namespace gr::otfs::core
#endif
