// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/fec/viterbi.h"

#include "core/support/buffer.h"

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/fec/viterbi.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

//! Each lane of a vector decodes a stretch of the word, with a margin on either side.
class stretches
{
    static constexpr hn::ScalableTag<int16_t> d{};
    using vector = hn::Vec<hn::ScalableTag<int16_t>>;
    static constexpr int STATES = 1 << CODE_MEMORY, GROUP = 16, GROUPS = STATES / GROUP;
    // Survivors merge within about 2.5 CODE_MEMORY / (1 - rate) steps: 60 at rate 3/4.
    static constexpr int MARGIN = 96;

public:
    static constexpr int LANES = int(hn::MaxLanes(d));

    //! Of \p size bytes each.
    stretches(int size, buffer& memory) : d_size(size), d_steps(8 * size + 2 * MARGIN)
    {
        d_pairs = memory.reserve<int16_t>(size_t(1 + GROUPS) * d_steps * LANES);
        d_choices = d_pairs + d_steps * LANES;
    }

    //! From step \p first on. Before the word and after it, the coded bits are zeros for
    //! certain.
    void read(const int8_t* soft, int steps, int first)
    {
        int16_t* out = d_pairs;
        for (int step = first - MARGIN, end = step + d_steps, apart = 8 * d_size; step < end;
             step++)
#pragma GCC unroll 16
            for (int lane = 0, at = step; lane < LANES; lane++, at += apart)
                *out++ =
                    HWY_LIKELY(unsigned(at) < unsigned(steps)) ? pair(soft + 2 * at) : ZEROS;
    }

    void search()
    {
        HWY_ALIGN int16_t metrics[2][STATES * LANES] = {};
        for (int step = 0; step < d_steps; step++)
            advance(d_pairs + step * LANES, metrics[step % 2], metrics[1 - step % 2],
                    d_choices + step * GROUPS * LANES);
    }

    //! Writes the bytes of the stretches, one after another, but no more than \p most.
    void trace_back(uint8_t* bytes, int most) const
    {
        const hn::RebindToUnsigned<decltype(d)> u;
        const auto has = [&](auto bits, int bit)
                             HWY_ATTR { return hn::TestBit(bits, hn::Set(u, bit)); };
        auto state = hn::Zero(u), byte = state;
        for (int step = d_steps - 1; step >= MARGIN; step--) {
            byte = hn::Or(hn::ShiftRight<1>(byte), hn::ShiftLeft<15>(state));
            if (const int place = (step - MARGIN) / 8; step % 8 == 0 && place < d_size) {
                HWY_ALIGN uint16_t each[LANES];
                hn::Store(hn::ShiftRight<8>(byte), u, each);
                for (int lane = 0, at = place; lane < LANES && at < most; at += d_size)
                    bytes[at] = uint8_t(each[lane++]);
            }
            const auto either = [&](int first) HWY_ATTR {
                const int16_t* const group = d_choices + (step * GROUPS + first) * LANES;
                return hn::IfThenElse(has(state, GROUP),
                                      hn::BitCast(u, hn::Load(d, group + LANES)),
                                      hn::BitCast(u, hn::Load(d, group)));
            };
            const auto group = hn::IfThenElse(has(state, 2 * GROUP), either(2), either(0)),
                       own = hn::Shl(hn::Set(u, 1), hn::And(state, hn::Set(u, GROUP - 1)));
            state = hn::Or(hn::ShiftRight<1>(state),
                           hn::IfThenElseZero(hn::TestBit(group, own), hn::Set(u, STATES / 2)));
        }
    }

private:
    static constexpr int16_t ZEROS = int16_t(0x8080);
    static int16_t pair(const int8_t* soft)
    {
        return int16_t(uint8_t(soft[0]) | uint8_t(soft[1]) << 8);
    }

    /*!
     * States s and s + STATES / 2 both lead to 2 s and 2 s + 1. Both polynomials take the
     * oldest bit and the newest, so those four branches differ only in their sign. Metrics are
     * relative to that of state 0, which keeps them within 2 CODE_MEMORY branches of zero.
     */
    static HWY_INLINE void advance(const int16_t* HWY_RESTRICT pairs,
                                   const int16_t* HWY_RESTRICT before,
                                   int16_t* HWY_RESTRICT after,
                                   int16_t* HWY_RESTRICT choices)
    {
        const vector both = hn::Load(d, pairs), a = hn::ShiftRight<8>(hn::ShiftLeft<8>(both)),
                     b = hn::ShiftRight<8>(both), level = hn::Neg(hn::Load(d, before)),
                     sum = hn::Add(a, b), difference = hn::Sub(a, b);
        const vector branches[] = {hn::Sub(level, sum), hn::Sub(level, difference),
                                   hn::Add(level, difference), hn::Add(level, sum)};
        vector chosen = hn::Zero(d); // a bit for each state of a group: the older bit was 1
#pragma GCC unroll 64
        for (int state = STATES - 1; state >= 0; state--) {
            const int sent = 2 * __builtin_parity(state & POLYNOMIALS[0]) +
                             __builtin_parity(state & POLYNOMIALS[1]);
            const int16_t* const from = before + state / 2 * LANES;
            const vector zero = hn::Add(hn::Load(d, from), branches[sent]),
                         one = hn::Add(hn::Load(d, from + STATES / 2 * LANES),
                                       branches[3 - sent]);
            hn::Store(hn::Max(zero, one), d, after + state * LANES);
            chosen = hn::Sub(hn::ShiftLeft<1>(chosen), hn::VecFromMask(d, hn::Gt(one, zero)));
            if (state % GROUP == 0) {
                hn::Store(chosen, d, choices + state / GROUP * LANES);
                chosen = hn::Zero(d);
            }
        }
    }

    const int d_size, d_steps;
    int16_t *d_pairs, *d_choices; // [step][lane], and [step][group of states][lane]
};

void decode_stretches(const int8_t* soft, int size, uint8_t* bytes)
{
    constexpr int LONGEST = 240; // bytes, which keeps the choices in the second-level cache
    const int rounds = size / (LONGEST * stretches::LANES) + 1,
              each = size / (rounds * stretches::LANES) + 1;
    thread_local buffer memory;
    stretches some(each, memory);
    for (int first = 0; first < size; first += each * stretches::LANES) {
        some.read(soft, 8 * size + CODE_MEMORY, 8 * first);
        some.search();
        some.trace_back(bytes + first, size - first);
    }
}

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {

HWY_EXPORT(decode_stretches);

void viterbi(const int8_t* soft, int size, uint8_t* bytes)
{
    HWY_DYNAMIC_DISPATCH(decode_stretches)(soft, size, bytes);
}

} // namespace gr::otfs::core
#endif
