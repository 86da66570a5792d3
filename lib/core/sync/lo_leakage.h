// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/sync/burst.h"

namespace gr::otfs::core {

inline constexpr double LEAK_WIDTH = 0.3; //!< cycles a block: the Doppler that is followed

//! The means of a body's pilots and blocks, and whether they show the leak of _air/leak.py.
struct leak_evidence {
    matrix pilots, blocks;
    std::vector<uint8_t> sound; //!< for each block: neither hit nor piled up
    number leak;                //!< c, roughly; 0 if chance could explain it
    double channel_power;       //!< of H

    //! \p data are the rows between each two pilots, and \p hit says which bursts have taken.
    leak_evidence(const burst& shape, const sample* body, rows data, const bool* hit);
};

//! Whether the blocks' means hold a line, or a band near the carrier, far above the rest.
bool is_foreign(const sample* means, int count);

} // namespace gr::otfs::core
