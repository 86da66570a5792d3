// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "margins.h"

#include <gnuradio/fec/generic_decoder.h>

#include <mutex>
#include <string>
#include <vector>

namespace gr::otfs::receiver {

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
     * \param polynomials of the terminated K=7 code; none for no code
     */
    section_decoder(axis levels,
                    std::vector<uint8_t> scrambler,
                    std::vector<int32_t> places,
                    int size,
                    std::vector<int> polynomials);

    int values() const { return int(d_scrambler.size()) / d_levels.bits; }

    //! \p scale takes a margin to the steps of gr-fec's soft bytes.
    std::string operator()(const float* heard, float scale);

private:
    std::vector<uint8_t> soft_bytes(const float* heard, float scale) const;
    std::vector<uint8_t> viterbi(std::vector<uint8_t> soft);

    const axis d_levels;
    const std::vector<uint8_t> d_scrambler;
    const std::vector<int32_t> d_places;
    const std::vector<int> d_polynomials;
    const int d_size, d_coded;
    std::mutex d_mutex;
    std::vector<fec::generic_decoder::sptr> d_idle;
};

} // namespace gr::otfs::receiver
