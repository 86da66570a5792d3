// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstdint>

/*!
 * \file
 * A soft-decision Viterbi decoder for the rate-1/2, K=7 convolutional code of gr-fec. It stands
 * in for gr-fec's decoder, which cost the receiver a sixth of its time.
 */
namespace gr::otfs::core {

//! The generator polynomials, as masks of a shift register whose lowest bit is the newest.
inline constexpr std::array<int, 2> POLYNOMIALS{109, 79};
//! The encoder remembers this many bits, and as many zeros terminate a message.
inline constexpr int CODE_MEMORY = 6;

/*!
 * Writes the likeliest message of \p size bytes to \p bytes, highest bit first.
 *
 * \param soft holds 2 (8 size + CODE_MEMORY) soft bits, of which a positive one means 1.
 */
void viterbi(const int8_t* soft, int size, uint8_t* bytes);

} // namespace gr::otfs::core
