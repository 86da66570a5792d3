// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/pulse.h"

#include <algorithm>

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/pulse.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::kernels::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<float> d;
constexpr int LANES = int(hn::MaxLanes(d)), RUN = 256;

//! out[i] += sum_k taps[phase + 2 k] in[i + k], for i < RUN, with the taps that suit each i
template <class Taps>
void add_phase(const float* in, Taps taps_at, size_t length, size_t phase, float* out)
{
    for (int i = 0; i < RUN; i += 4 * LANES) {
        const float* const taps = taps_at(i + 2 * LANES);
        auto a = hn::LoadU(d, out + i), b = hn::LoadU(d, out + i + LANES),
             c = hn::LoadU(d, out + i + 2 * LANES), e = hn::LoadU(d, out + i + 3 * LANES);
        const float* x = in + i;
        for (size_t k = phase; k < length; k += 2, x++) {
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

void shape(
    const sample* symbols, int count, const std::vector<float>& taps, float limit, sample* out)
{
    const int span = int(taps.size() / 2), total = count + span;
    std::vector<float> re(span + total + RUN), im(re.size());
    for (int i = 0; i < count; i++) {
        re[span + i] = symbols[i].real();
        im[span + i] = symbols[i].imag();
    }
    const auto most = hn::Set(d, limit);
    const auto pulse = [&](int) { return taps.data(); };
    for (int first = 0; first < total; first += RUN) {
        HWY_ALIGN float parts[2][2][RUN] = {}, joined[4 * RUN];
        for (int phase = 0; phase < 2; phase++) {
            auto& [x, y] = parts[phase];
            add_phase(&re[first + phase], pulse, taps.size(), phase, x);
            add_phase(&im[first + phase], pulse, taps.size(), phase, y);
            for (int i = 0; i < RUN; i += LANES) {
                const auto a = hn::Load(d, x + i), b = hn::Load(d, y + i);
                const auto power = hn::MulAdd(a, a, hn::Mul(b, b));
                if (hn::AllTrue(d, hn::Lt(power, hn::Mul(most, most))))
                    continue;
                const auto scale = hn::Div(most, hn::Max(most, hn::Sqrt(power)));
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
}

void match(const sample* samples,
           int count,
           const pulse_bank& pulses,
           const distortion& found,
           sample* out)
{
    const int span = pulses.length / 2, width = RUN + span;
    std::vector<float> memory(6 * size_t(width));
    float *const turn_re = memory.data(), *const turn_im = turn_re + width;
    const number step = phasor(-2 * found.frequency);
    number turn = 1;
    for (int i = 0; i < width; i++, turn = times(turn, step)) {
        turn_re[i] = float(turn.real());
        turn_im[i] = float(turn.imag());
    }
    const sample dc = found.dc, image = found.image;
    for (int first = 0; first < count; first += RUN) {
        const int run = std::min(RUN, count - first);
        // The run is read from a whole sample, and the bank makes up the rest.
        const double lag = found.first + first * found.step, drift = found.step - 2;
        const int origin = int(std::lrint(lag + drift * run / 2));
        const auto pulse = [&](int i) {
            const double delay = lag - origin + drift * i;
            return pulses.taps +
                   std::lrint((delay + 1) / 2 * (pulses.rows - 1)) * pulses.length;
        };
        HWY_ALIGN float x[RUN] = {}, y[RUN] = {};
        for (int phase = 0; phase < 2; phase++) {
            float* HWY_RESTRICT re = turn_im + (1 + 2 * phase) * width;
            float* HWY_RESTRICT im = re + width;
            const float* HWY_RESTRICT in = reinterpret_cast<const float*>(samples + origin);
            const sample start(phasor(-found.frequency * (origin + phase)));
            for (int i = 0; i < run + span; i++) {
                const float p = in[4 * i + 2 * phase] - dc.real(),
                            q = in[4 * i + 2 * phase + 1] - dc.imag();
                const float a = p - image.real() * p - image.imag() * q,
                            b = q - image.imag() * p + image.real() * q;
                const float c = start.real() * turn_re[i] - start.imag() * turn_im[i],
                            s = start.real() * turn_im[i] + start.imag() * turn_re[i];
                re[i] = a * c - b * s;
                im[i] = a * s + b * c;
            }
            add_phase(re, pulse, pulses.length, phase, x);
            add_phase(im, pulse, pulses.length, phase, y);
        }
        for (int i = 0; i < run; i++)
            out[first + i] = {x[i], y[i]};
    }
}

} // namespace gr::otfs::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::kernels {

HWY_EXPORT(shape);
HWY_EXPORT(match);

void shape_pulses(
    const sample* symbols, int count, const std::vector<float>& taps, float limit, sample* out)
{
    HWY_DYNAMIC_DISPATCH(shape)(symbols, count, taps, limit, out);
}

void match_pulses(const sample* samples,
                  int count,
                  const pulse_bank& pulses,
                  const distortion& found,
                  sample* out)
{
    const flush_denormals mode;
    HWY_DYNAMIC_DISPATCH(match)(samples, count, pulses, found, out);
}

} // namespace gr::otfs::kernels
#endif
