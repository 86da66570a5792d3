// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/waveform/margins.h"

#include <cstdint>
#include <string>
#include <vector>

namespace gr::otfs::core {

//! Eight bits to a byte, the first one highest.
std::string pack(const uint8_t* bits, int bytes);

//! From symbols to the bytes of a Section, as _modem/convolutional.py has it. Threads may share
//! one.
class section_decoder
{
public:
    /*!
     * \param scrambler 1 where a slot is inverted; the slots are by bit and value
     * \param places among the slots, by copy and coded bit; the one after the last is none
     * \param size in bytes
     * \param coded with the code of kernels/viterbi.h, or else with none
     */
    section_decoder(axis levels,
                    std::vector<uint8_t> scrambler,
                    std::vector<int32_t> places,
                    int size,
                    bool coded);

    int values() const { return int(d_scrambler.size()) / d_levels.bits; }

    //! \p scale takes a margin to the steps of a soft bit, which saturates at 128 of them.
    std::string operator()(const float* heard, float scale) const;

private:
    std::vector<int8_t> soft_bits(const float* heard, float scale) const;

    const axis d_levels;
    const std::vector<uint8_t> d_scrambler;
    const std::vector<int32_t> d_places;
    const int d_size, d_coded;
};

} // namespace gr::otfs::core
