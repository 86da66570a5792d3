// SPDX-License-Identifier: GPL-3.0-or-later
#include "section.h"

#include "refuse.h"

#include <gnuradio/fec/cc_decoder.h>

#include <algorithm>

namespace gr::otfs::receiver {
namespace {

constexpr int CONSTRAINT = 7, ERASED = 128;
constexpr int FRACTION = 4; // bits, which keep the sum of a bit's copies exact enough
constexpr float MOST = 128 << FRACTION;
constexpr int RUN = 512; // values, which stay in the cache for all their bits

} // namespace

section_decoder::section_decoder(axis levels,
                                 std::vector<uint8_t> scrambler,
                                 std::vector<int32_t> places,
                                 int size,
                                 std::vector<int> polynomials)
    : d_levels(levels), d_scrambler(std::move(scrambler)), d_places(std::move(places)),
      d_polynomials(std::move(polynomials)), d_size(size),
      d_coded(d_polynomials.empty() ? 8 * size : 2 * (8 * size + CONSTRAINT - 1))
{
    const auto outside = [&](int32_t place) { return size_t(place) > d_scrambler.size(); };
    if (d_places.empty() || d_places.size() % d_coded ||
        std::any_of(d_places.begin(), d_places.end(), outside))
        refuse("wrong length: a coded bit lies beyond the symbols");
}

std::vector<uint8_t> section_decoder::soft_bytes(const float* heard, float scale) const
{
    const int count = values(), coded = d_coded;
    const axis levels = d_levels;
    const float unit = scale * (1 << FRACTION);
    thread_local std::vector<int16_t> slots;
    slots.resize(d_scrambler.size() + 1);
    slots.back() = 0;
    for (int first = 0; first < count; first += RUN) {
        const int run = std::min(RUN, count - first);
        float margins[RUN];
        std::copy_n(heard + first, run, margins);
        for (int bit = 0; bit < levels.bits; bit++) {
            const uint8_t* __restrict inverted = &d_scrambler[bit * count + first];
            int16_t* __restrict soft = &slots[bit * count + first];
            for (int i = 0; i < run; i++) {
                const float signed_margin = margins[i] * unit * float(1 - 2 * inverted[i]);
                soft[i] = int16_t(std::min(MOST, std::max(-MOST, signed_margin)));
                margins[i] = levels.fold(margins[i], bit + 1);
            }
        }
    }
    std::vector<uint8_t> bytes(coded);
    const int16_t* const soft = slots.data();
    for (int first = 0; first < coded; first += RUN) {
        const int run = std::min(RUN, coded - first);
        int16_t sums[RUN] = {};
        for (size_t copy = first; copy < d_places.size(); copy += coded)
            for (int i = 0; i < run; i++)
                sums[i] += soft[d_places[copy + i]];
        std::transform(sums, sums + run, &bytes[first], [](int16_t sum) {
            return uint8_t(std::clamp(ERASED + (sum >> FRACTION), 0, 255));
        });
    }
    return bytes;
}

std::vector<uint8_t> section_decoder::viterbi(std::vector<uint8_t> soft)
{
    std::unique_lock lock(d_mutex);
    if (d_idle.empty())
        d_idle.push_back(fec::code::cc_decoder::make(8 * d_size, CONSTRAINT, 2, d_polynomials,
                                                     0, 0, CC_TERMINATED));
    const fec::generic_decoder::sptr decoder = d_idle.back();
    d_idle.pop_back();
    lock.unlock();
    std::vector<uint8_t> bits(8 * d_size);
    decoder->generic_work(soft.data(), bits.data());
    lock.lock();
    d_idle.push_back(decoder);
    return bits;
}

std::string section_decoder::operator()(const float* heard, float scale)
{
    std::vector<uint8_t> bits = soft_bytes(heard, scale);
    if (d_polynomials.empty())
        for (uint8_t& bit : bits)
            bit = bit >= ERASED;
    else
        bits = viterbi(std::move(bits));
    return pack(bits.data(), d_size);
}

// The product moves the bit of byte k to bit 63 - k, with no carries.
std::string pack(const uint8_t* bits, int bytes)
{
    std::string packed(bytes, 0);
    for (char& byte : packed) {
        uint64_t eight = 0;
        for (int k = 0; k < 8; k++)
            eight |= uint64_t(*bits++) << 8 * k;
        byte = char(eight * 0x8040201008040201 >> 56);
    }
    return packed;
}

} // namespace gr::otfs::receiver
