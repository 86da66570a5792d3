// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/sync/burst.h"

namespace gr::otfs::core {

//! How far the power of each piece of a body is above what the channel and the noise account
//! for.
struct burst_evidence {
    static constexpr int PIECE = 4; //!< symbols

    floats ratios;
    std::vector<uint8_t>
        jammed;  //!< for each pilot. A burst fills the delays that have no echo.
    floats sure; //!< the excesses() that chance cannot explain
    bool many;   //!< whether there are many faint ones
    float noise; //!< of a symbol

    //! \p allowance is empty, or by how much the pilot may raise each piece.
    burst_evidence(const burst& shape, const floats& allowance, const sample* body);

    bool any() const;
};

} // namespace gr::otfs::core
