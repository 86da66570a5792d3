// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/fec/ldpc.h"
#include "core/support/buffer.h"

#include <algorithm>
#include <array>
#include <climits>
#include <numeric>

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/fec/ldpc_decoder.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

/*!
 * A vector's lanes are neighbouring checks of a row. Beliefs are log(P(0) / P(1)), so that the
 * sign of a parity is the product of its bits' signs.
 *
 * Each column's start is repeated after its end, so that a vector can be read from any of its
 * bits. It is written back as the last row read it, and `d_turned` says by how much that has
 * rotated it.
 */
class layered_decoder
{
public:
    layered_decoder(const ldpc& code, buffer& memory)
        : d_code(code), Z(code.lifting), d_padded((Z + LANES - 1) / LANES * LANES),
          d_pitch(d_padded + LANES)
    {
        size_t edges = 0;
        for (const auto& row : code.rows)
            edges += row.size();
        const size_t bits = size_t(code.columns()) * d_pitch;
        d_beliefs = memory.reserve<int16_t>(2 * bits + (edges + 3) * d_padded);
        d_summary = d_beliefs + bits;
        d_messages = d_summary + 3 * d_padded;
        d_word = d_messages + edges * d_padded;
    }

    int run(const float* llrs, uint8_t* message, float* extrinsic, bool early_termination)
    {
        read(llrs);
        int iterations = 0;
        bool holds = false;
        for (int fewest = INT_MAX, stalled = 0; !holds && iterations < MAX_ITERATIONS &&
                                                !(early_termination && stalled >= PATIENCE);) {
            const int failing = iterations++ == 0 ? iterate<true>() : iterate<false>();
            holds = checks_hold() && decide(message);
            const bool progress = iterations <= WARM_UP || failing < PROGRESS * fewest;
            fewest = progress ? failing : fewest;
            stalled = progress ? 0 : stalled + 1;
        }
        if (!holds)
            decide(message);
        if (extrinsic)
            write_extrinsic(llrs, holds, extrinsic);
        return holds ? iterations : 0;
    }

private:
    static constexpr hn::ScalableTag<int16_t> d{};
    using vector = hn::Vec<hn::ScalableTag<int16_t>>;
    static constexpr int LANES = int(hn::MaxLanes(d));

    static constexpr int MAX_ITERATIONS = 50, MAX_COLUMNS = 68;
    // A word has stalled if so many iterations leave this share of its failing checks. The
    // count means little until the bits that were not sent have beliefs.
    static constexpr int PATIENCE = 3, WARM_UP = 2;
    static constexpr double PROGRESS = 0.93;
    static constexpr float UNIT = 32; // an LLR of 1
    // A column has 30 checks at most, so no belief passes 16 bits. Messages can be stronger
    // than the channel, so that a bit that was received as certain can still be corrected.
    static constexpr int16_t MAX_MESSAGE = 1000, MAX_RECEIVED = 750, FILLER = 2000;

    template <class Visit>
    void each_sent_run(Visit visit) const
    {
        const int first = d_code.sent_message_bits();
        visit(0, first, d_word + ldpc::UNSENT_COLUMNS * Z);
        visit(first, d_code.n - first, d_word + d_code.message_columns * Z);
    }

    template <class Floats>
    static HWY_INLINE hn::Vec<Floats> received(Floats f, const float* llrs)
    {
        const auto llr = hn::LoadU(f, llrs), limit = hn::Set(f, MAX_RECEIVED / UNIT);
        const auto known = hn::IfThenElseZero(hn::Eq(llr, llr), llr);
        return hn::Min(hn::Max(known, hn::Neg(limit)), limit);
    }

    template <class Floats>
    static HWY_INLINE int quantise(Floats f, const float* llrs, int i, int count, int16_t* out)
    {
        const hn::Rebind<int16_t, Floats> shorts;
        for (const int step = int(hn::Lanes(f)); i + step <= count; i += step) {
            const auto belief = hn::Mul(received(f, llrs + i), hn::Set(f, -UNIT));
            hn::StoreU(hn::DemoteTo(shorts, hn::NearestInt(belief)), shorts, out + i);
        }
        return i;
    }

    void read(const float* llrs)
    {
        std::fill_n(d_word, d_code.columns() * Z, 0);
        std::fill(d_word + d_code.k, d_word + d_code.message_columns * Z, FILLER);
        each_sent_run([&](int first, int count, int16_t* out) HWY_ATTR {
            const int done = quantise(hn::ScalableTag<float>(), llrs + first, 0, count, out);
            quantise(hn::CappedTag<float, 1>(), llrs + first, done, count, out);
        });
        for (int column = 0; column < d_code.columns(); column++)
            for (int i = 0; i < d_pitch; i += Z)
                std::copy_n(d_word + column * Z, std::min(Z, d_pitch - i),
                            d_beliefs + column * d_pitch + i);
    }

    //! Returns false if a bit has no belief either way. Such bits pass every check.
    bool decide(uint8_t* __restrict message) const
    {
        for (int column = 0; column < d_code.columns(); column++) {
            const auto [beliefs, first] = rotated({column, 0});
            std::rotate_copy(beliefs, beliefs + first, beliefs + Z, d_word + column * Z);
        }
        int16_t undecided = 0;
        const int16_t* const word = d_word;
        for (int i = 0, k = d_code.k; i < k; i++) {
            message[i] = word[i] < 0;
            undecided |= word[i] == 0;
        }
        return !undecided;
    }

    void write_extrinsic(const float* llrs, bool holds, float* extrinsic) const
    {
        each_sent_run([&](int first, int count, const int16_t* beliefs) HWY_ATTR {
            float* const out = extrinsic + first;
            for (int i = 0; holds && i < count; i++)
                out[i] = beliefs[i] < 0 ? FILLER / UNIT : -FILLER / UNIT;
            for (int i = 0; !holds && i < count; i++)
                out[i] = beliefs[i] / -UNIT -
                         hn::GetLane(received(hn::CappedTag<float, 1>(), llrs + first + i));
        });
    }

    //! A column's beliefs in the order of an edge's checks.
    struct rotation {
        int16_t* column;
        int first;

        HWY_INLINE vector read(int check, int size) const
        {
            const int bit = first + check;
            return hn::LoadU(d, column + std::min<unsigned>(bit, bit - size));
        }
    };

    rotation rotated(ldpc::edge e) const
    {
        const int further = e.shift - d_turned[e.column];
        return {d_beliefs + e.column * d_pitch, further < 0 ? further + Z : further};
    }

    /*!
     * The certainty of the parity of two bits, for a <= b: a - g(b - a) + g(b + a), where
     * g(x) = log(1 + exp(-x)). The parabola (3.33 - x)^2 / 16 is within 0.04 of g.
     */
    static HWY_INLINE vector box_plus(vector a, vector b)
    {
        const auto parabola = [](vector x) HWY_ATTR {
            const vector left = hn::Max(hn::Sub(hn::Set(d, 107), x), hn::Zero(d));
            return hn::Mul(left, left);
        };
        const vector loss = hn::Sub(parabola(hn::Sub(b, a)), parabola(hn::Add(b, a)));
        return hn::Sub(a, hn::ShiftRight<9>(loss)); // 16 UNIT
    }

    static HWY_INLINE vector either_way(vector a, vector b)
    {
        return box_plus(hn::Min(a, b), hn::Max(a, b));
    }

    /*!
     * A check answers its weakest bit from the next three weakest, and all other bits from
     * those four. The rest hardly change the sum. `d_messages` holds each bit's question
     * meanwhile. Returns the checks that its questions fail.
     */
    template <bool FIRST>
    int iterate()
    {
        vector failing = hn::Zero(d);
        const int padded = d_padded, size = Z;
        int16_t *messages = d_messages, *const summary = d_summary;
        for (const auto& row : d_code.rows) {
            const int degree = int(row.size());
            std::array<rotation, MAX_COLUMNS> from;
            for (int e = 0; e < degree; e++) {
                from[e] = rotated(row[e]);
                d_turned[row[e].column] = row[e].shift;
            }
            for (int i = 0; i < padded; i += LANES) {
                vector signs = hn::Zero(d), first = hn::Set(d, MAX_MESSAGE), second = first,
                       third = first, fourth = first;
                int16_t* slot = messages + i * degree;
#pragma GCC unroll 2
                for (int e = 0; e < degree; e++, slot += LANES) {
                    vector question = from[e].read(i, size);
                    if constexpr (!FIRST)
                        question = hn::Sub(question, hn::Load(d, slot));
                    hn::Store(question, d, slot);
                    signs = hn::Xor(signs, question);
                    const vector strength = hn::Abs(question);
                    fourth = hn::Min(fourth, hn::Max(third, strength));
                    third = hn::Min(third, hn::Max(second, strength));
                    second = hn::Min(second, hn::Max(first, strength));
                    first = hn::Min(first, strength);
                }
                const vector others = either_way(second, box_plus(third, fourth));
                const vector parity = hn::BroadcastSignBit(signs);
                failing = hn::Sub(failing, parity);
                hn::Store(first, d, summary + 3 * i);
                hn::Store(with_sign(others, parity), d, summary + 3 * i + LANES);
                hn::Store(with_sign(either_way(first, others), parity), d,
                          summary + 3 * i + 2 * LANES);
            }
            for (int i = 0; i < padded; i += LANES) {
                const vector weakest = hn::Load(d, summary + 3 * i),
                             to_weakest = hn::Load(d, summary + 3 * i + LANES),
                             to_others = hn::Load(d, summary + 3 * i + 2 * LANES);
#pragma GCC unroll 2
                for (int e = 0; e < degree; e++, messages += LANES) {
                    const vector question = hn::Load(d, messages);
                    const vector answer =
                        with_sign(hn::IfThenElse(hn::Eq(hn::Abs(question), weakest), to_weakest,
                                                 to_others),
                                  hn::BroadcastSignBit(question));
                    const vector belief = hn::Add(question, answer);
                    hn::Store(answer, d, messages);
                    hn::Store(belief, d, from[e].column + i);
                }
            }
            for (int e = 0; e < degree; e++)
                hn::StoreU(hn::Load(d, from[e].column), d, from[e].column + size);
        }
        HWY_ALIGN int16_t counts[LANES];
        hn::Store(failing, d, counts);
        return std::accumulate(counts, counts + LANES, 0);
    }

    //! Negates the lanes in which \p negative is all ones.
    static HWY_INLINE vector with_sign(vector value, vector negative)
    {
        return hn::Sub(hn::Xor(value, negative), negative);
    }

    bool checks_hold() const
    {
        for (const auto& row : d_code.rows) {
            std::array<rotation, MAX_COLUMNS> from;
            for (size_t e = 0; e < row.size(); e++)
                from[e] = rotated(row[e]);
            for (int i = 0; i < d_padded; i += LANES) {
                vector signs = hn::Zero(d);
                for (size_t e = 0; e < row.size(); e++)
                    signs = hn::Xor(signs, from[e].read(i, Z));
                if (!hn::AllFalse(d, hn::Lt(signs, hn::Zero(d))))
                    return false;
            }
        }
        return true;
    }

    const ldpc& d_code;
    const int Z, d_padded, d_pitch; // lanes beyond Z repeat the first checks
    int16_t *d_beliefs, *d_summary, *d_messages, *d_word;
    std::array<int, MAX_COLUMNS> d_turned{};
};

int decode_word(const ldpc& code,
                const float* llrs,
                uint8_t* message,
                float* extrinsic,
                bool early_termination)
{
    thread_local buffer memory;
    return layered_decoder(code, memory).run(llrs, message, extrinsic, early_termination);
}

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {

HWY_EXPORT(decode_word);

int ldpc::decode(const float* llrs,
                 uint8_t* message,
                 float* extrinsic,
                 bool early_termination) const
{
    return HWY_DYNAMIC_DISPATCH(decode_word)(*this, llrs, message, extrinsic,
                                             early_termination);
}

} // namespace gr::otfs::core
#endif
