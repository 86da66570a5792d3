// SPDX-License-Identifier: GPL-3.0-or-later
// The soft demapper of a section, and the packing of its bits.
#include "core/fec/section.h"

#include "core/fec/viterbi.h"
#include "core/support/refuse.h"

#include <algorithm>

namespace gr::otfs::core {
namespace {

constexpr int RUN = 512; // values done together, which stay in the cache for all their bits

} // namespace

section_decoder::section_decoder(axis levels,
                                 std::vector<uint8_t> scrambler,
                                 std::vector<int32_t> places,
                                 int size,
                                 section_code code)
    : d_levels(levels), d_scrambler(std::move(scrambler)), d_places(std::move(places)),
      d_code(code), d_size(size),
      d_coded_bits(code == section_code::convolutional ? 2 * (8 * size + CODE_MEMORY)
                                                       : 8 * size)
{
    const auto outside = [&](int32_t place) { return size_t(place) > d_scrambler.size(); };
    if (d_places.empty() || d_places.size() % d_coded_bits ||
        std::any_of(d_places.begin(), d_places.end(), outside))
        refuse("wrong length: a coded bit lies beyond the symbols");
}

std::vector<int8_t> section_decoder::soft_bits(const float* received, float scale) const
{
    const int count = values(), coded_bits = d_coded_bits;
    const axis levels = d_levels;
    thread_local std::vector<int8_t> slots;
    slots.resize(d_scrambler.size() + 1);
    slots.back() = 0; // the soft bit of a copy that is not sent
    for (int first = 0; first < count; first += RUN) {
        const int run = std::min(RUN, count - first);
        float margins[RUN];
        std::copy_n(received + first, run, margins);
        for (int bit = 0; bit < levels.bits; bit++) {
            const uint8_t* __restrict inverted = &d_scrambler[bit * count + first];
            int8_t* __restrict soft = &slots[bit * count + first];
            for (int i = 0; i < run; i++) {
                // Raised by 128, so that the conversion rounds down and not towards zero.
                const float raised = margins[i] * scale * float(1 - 2 * inverted[i]) + 128;
                soft[i] = int8_t(int(std::min(255.f, std::max(0.f, raised))) - 128);
                margins[i] = levels.fold(margins[i], bit + 1);
            }
        }
    }
    std::vector<int8_t> combined(coded_bits);
    const int8_t* const soft = slots.data();
    const int32_t* places = d_places.data();
    int8_t* const sums = combined.data();
#pragma GCC unroll 4
    for (int i = 0; i < coded_bits; i++)
        sums[i] = soft[places[i]];
    while ((places += coded_bits) < d_places.data() + d_places.size())
        for (int i = 0; i < coded_bits; i++)
            sums[i] = int8_t(std::clamp(sums[i] + soft[places[i]], INT8_MIN, INT8_MAX));
    return combined;
}

std::string section_decoder::operator()(const float* received, float scale) const
{
    const std::vector<int8_t> soft = soft_bits(received, scale);
    std::vector<uint8_t> decoded(soft.size());
    if (d_code == section_code::none) {
        std::transform(soft.begin(), soft.end(), decoded.begin(),
                       [](int8_t x) { return x >= 0; });
        return pack(decoded.data(), d_size);
    }
    viterbi(soft.data(), d_size, decoded.data());
    return {decoded.begin(), decoded.begin() + d_size};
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

} // namespace gr::otfs::core
