// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <vector>

namespace gr::otfs::core {

/*!
 * The LDPC code of 5G NR, with k message bits in a word of n. Bits are one to a byte.
 *
 * The whole word is `columns` runs of `lifting` bits: the message, zeros that fill its columns,
 * and parity. The n bits that are sent leave out the first two columns and those zeros.
 */
struct ldpc {
    //! Check i of its row takes bit (i + shift) mod `lifting` of this column.
    struct edge {
        int column, shift;
    };

    static constexpr int CORE_ROWS = 4, UNSENT_COLUMNS = 2;

    //! \throws std::invalid_argument if there is no such code
    ldpc(int message_bits, int word_bits);

    void encode(const uint8_t* message, uint8_t* word) const;

    /*!
     * Layered belief propagation, until every check holds. A positive LLR means 1; NaN is zero.
     * Any number of threads may call it at once.
     *
     * \param extrinsic n LLRs, or null: what the other bits say of each. Those of a word that
     *     holds are as certain as they can be.
     * \param early_termination gives up early on a word that has stalled, which now and then
     * would have held \return the iterations that it took, or 0 if the word has failed
     */
    int decode(const float* llrs,
               uint8_t* message,
               float* extrinsic,
               bool early_termination = false) const;

    int columns() const { return message_columns + int(rows.size()); }
    int sent_message_bits() const { return k - UNSENT_COLUMNS * lifting; }

    int k, n, graph, lifting, message_columns;
    std::vector<std::vector<edge>> rows; //!< as many as have a parity bit that is sent
};

} // namespace gr::otfs::core
