// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/waveform/margins.h"

#include <cstdint>
#include <string>
#include <vector>

/*!
 * \file
 * The decoder for the Section of _fec/convolutional.py: soft demapping, descrambling,
 * deinterleaving, the combining of repeated bits, and Viterbi decoding.
 *
 * A "value" is the real or the imaginary part of a symbol, and each of its bits is a "slot". A
 * slot's soft bit is its margin: the signed distance to where that bit changes.
 */
namespace gr::otfs::core {

//! Returns \p bytes bytes of eight bits each, the first bit highest. Each bit must be 0 or 1.
std::string pack(const uint8_t* bits, int bytes);

enum class section_code { none, convolutional };

//! Decodes the sections of one size and coding. Threads may share one.
class section_decoder
{
public:
    /*!
     * \param scrambler is 1 for each slot that is inverted, as [bit of a value][value].
     * \param places is the slot of each coded bit, as [copy][coded bit]. The index after the
     *     last slot marks one that is not sent.
     * \param size is the length of the message in bytes.
     * \throws std::invalid_argument if \p places does not fit the slots and the size
     */
    section_decoder(axis levels,
                    std::vector<uint8_t> scrambler,
                    std::vector<int32_t> places,
                    int size,
                    section_code code);

    //! Returns how many values a section has.
    int values() const { return int(d_scrambler.size()) / d_levels.bits; }

    //! Returns the message in values() received values. \p scale takes a margin to the steps of
    //! a soft bit, which saturates at 128 of them.
    std::string operator()(const float* received, float scale) const;

private:
    //! Returns each coded bit's soft value, summed over its copies. A positive one means 1.
    std::vector<int8_t> soft_bits(const float* received, float scale) const;

    const axis d_levels;
    const std::vector<uint8_t> d_scrambler;
    const std::vector<int32_t> d_places;
    const section_code d_code;
    const int d_size, d_coded_bits;
};

} // namespace gr::otfs::core
