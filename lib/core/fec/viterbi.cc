// SPDX-License-Identifier: GPL-3.0-or-later
// The Viterbi algorithm on overlapping segments of a message, one in each SIMD lane.
//
// Survivor paths merge within some tens of steps. So a segment that is decoded with a margin on
// either side, from unknown states, almost always gives the bits that a single pass would.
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

//! Returns the sum of a byte's bits, modulo 2.
constexpr int parity(int byte)
{
    byte ^= byte >> 4;
    byte ^= byte >> 2;
    return (byte ^ byte >> 1) & 1;
}

//! Decodes LANES consecutive segments at once: read(), search(), then trace_back().
class segment_decoder
{
    static constexpr hn::ScalableTag<int16_t> d{};
    using vector = hn::Vec<hn::ScalableTag<int16_t>>;
    // The decisions of a GROUP of states share one 16-bit lane.
    static constexpr int STATES = 1 << CODE_MEMORY, GROUP = 16, GROUPS = STATES / GROUP;
    // Survivors merge within about 2.5 CODE_MEMORY / (1 - rate) steps: 60 at rate 3/4.
    static constexpr int MARGIN = 96;

public:
    static constexpr int LANES = int(hn::MaxLanes(d));

    //! Each segment has \p size bytes.
    segment_decoder(int size, buffer& memory) : d_size(size), d_steps(8 * size + 2 * MARGIN)
    {
        d_pairs = memory.reserve<int16_t>(size_t(1 + GROUPS) * d_steps * LANES);
        d_decisions = d_pairs + d_steps * LANES;
    }

    //! Loads the segments that start at step \p first, of a trellis of \p steps steps. Before
    //! the trellis and after it, the coded bits are zeros for certain.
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

    //! Runs the trellis forward, and keeps each state's decision at each step.
    void search()
    {
        HWY_ALIGN int16_t metrics[2][STATES * LANES] = {};
        for (int step = 0; step < d_steps; step++)
            advance(d_pairs + step * LANES, metrics[step % 2], metrics[1 - step % 2],
                    d_decisions + step * GROUPS * LANES);
    }

    //! Follows the decisions back from state 0, and writes the segments' bytes one after
    //! another, but no more than \p max_bytes.
    void trace_back(uint8_t* bytes, int max_bytes) const
    {
        const hn::RebindToUnsigned<decltype(d)> u;
        const auto has = [&](auto bits, int bit)
                             HWY_ATTR { return hn::TestBit(bits, hn::Set(u, bit)); };
        auto state = hn::Zero(u), byte = state;
        for (int step = d_steps - 1; step >= MARGIN; step--) {
            byte = hn::Or(hn::ShiftRight<1>(byte), hn::ShiftLeft<15>(state));
            if (const int place = (step - MARGIN) / 8; step % 8 == 0 && place < d_size) {
                HWY_ALIGN uint16_t by_lane[LANES];
                hn::Store(hn::ShiftRight<8>(byte), u, by_lane);
                for (int lane = 0, at = place; lane < LANES && at < max_bytes; at += d_size)
                    bytes[at] = uint8_t(by_lane[lane++]);
            }
            const auto group_of_pair = [&](int first) HWY_ATTR {
                const int16_t* const group = d_decisions + (step * GROUPS + first) * LANES;
                return hn::IfThenElse(has(state, GROUP),
                                      hn::BitCast(u, hn::Load(d, group + LANES)),
                                      hn::BitCast(u, hn::Load(d, group)));
            };
            const auto group = hn::IfThenElse(has(state, 2 * GROUP), group_of_pair(2),
                                              group_of_pair(0)),
                       state_bit =
                           hn::Shl(hn::Set(u, 1), hn::And(state, hn::Set(u, GROUP - 1)));
            state = hn::Or(
                hn::ShiftRight<1>(state),
                hn::IfThenElseZero(hn::TestBit(group, state_bit), hn::Set(u, STATES / 2)));
        }
    }

private:
    static constexpr int16_t ZEROS = int16_t(0x8080); // two soft bits of -128

    //! Returns a step's two soft bits in one lane.
    static int16_t pair(const int8_t* soft)
    {
        return int16_t(uint8_t(soft[0]) | uint8_t(soft[1]) << 8);
    }

    /*!
     * Does one step's add-compare-select for all the states.
     *
     * States s and s + STATES / 2 both lead to 2 s and 2 s + 1. Both polynomials take the
     * oldest bit and the newest, so those four branches differ only in their sign. Metrics are
     * relative to that of state 0, which keeps them within 2 CODE_MEMORY branches of zero.
     */
    static HWY_INLINE void advance(const int16_t* HWY_RESTRICT pairs,
                                   const int16_t* HWY_RESTRICT before,
                                   int16_t* HWY_RESTRICT after,
                                   int16_t* HWY_RESTRICT decisions)
    {
        const vector both = hn::Load(d, pairs), a = hn::ShiftRight<8>(hn::ShiftLeft<8>(both)),
                     b = hn::ShiftRight<8>(both), offset = hn::Neg(hn::Load(d, before)),
                     sum = hn::Add(a, b), difference = hn::Sub(a, b);
        const vector branches[] = {hn::Sub(offset, sum), hn::Sub(offset, difference),
                                   hn::Add(offset, difference), hn::Add(offset, sum)};
        vector chosen = hn::Zero(d); // a bit for each state of a group: the older bit was 1
#pragma GCC unroll 64
        for (int state = STATES - 1; state >= 0; state--) {
            const int sent =
                2 * parity(state & POLYNOMIALS[0]) + parity(state & POLYNOMIALS[1]);
            const int16_t* const from = before + state / 2 * LANES;
            const vector zero = hn::Add(hn::Load(d, from), branches[sent]),
                         one = hn::Add(hn::Load(d, from + STATES / 2 * LANES),
                                       branches[3 - sent]);
            hn::Store(hn::Max(zero, one), d, after + state * LANES);
            chosen = hn::Sub(hn::ShiftLeft<1>(chosen), hn::VecFromMask(d, hn::Gt(one, zero)));
            if (state % GROUP == 0) {
                hn::Store(chosen, d, decisions + state / GROUP * LANES);
                chosen = hn::Zero(d);
            }
        }
    }

    const int d_size, d_steps;
    int16_t* d_pairs;     //!< [step][lane]
    int16_t* d_decisions; //!< [step][group of states][lane]
};

void decode_segments(const int8_t* soft, int size, uint8_t* bytes)
{
    constexpr int LONGEST = 240; // bytes, which keeps the decisions in the second-level cache
    const int rounds = size / (LONGEST * segment_decoder::LANES) + 1,
              segment_size = size / (rounds * segment_decoder::LANES) + 1;
    thread_local buffer memory;
    segment_decoder decoder(segment_size, memory);
    for (int first = 0; first < size; first += segment_size * segment_decoder::LANES) {
        decoder.read(soft, 8 * size + CODE_MEMORY, 8 * first);
        decoder.search();
        decoder.trace_back(bytes + first, size - first);
    }
}

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {

HWY_EXPORT(decode_segments);

void viterbi(const int8_t* soft, int size, uint8_t* bytes)
{
    HWY_DYNAMIC_DISPATCH(decode_segments)(soft, size, bytes);
}

} // namespace gr::otfs::core
#endif
