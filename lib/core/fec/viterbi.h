// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstdint>

namespace gr::otfs::core {

//! The K=7 code of gr-fec. The newest bit is the lowest of the register that these mask.
inline constexpr std::array<int, 2> POLYNOMIALS{109, 79};
inline constexpr int CODE_MEMORY = 6;

/*!
 * The likeliest \p size bytes, highest bit first, of a word that ends with CODE_MEMORY zeros.
 * It stands in for gr-fec's decoder, which cost the receiver a sixth of its time.
 *
 * \param soft 2 (8 size + CODE_MEMORY) values, of which a positive one means 1
 */
void viterbi(const int8_t* soft, int size, uint8_t* bytes);

} // namespace gr::otfs::core
