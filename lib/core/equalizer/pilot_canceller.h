// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/channel/taps.h"
#include "core/support/buffer.h"

#include <gnuradio/otfs/frame.h>

namespace gr::otfs::core {

/*!
 * r - H p, for the known pilot p of a frame. What is left of a block is its own data alone, so
 * the blocks become independent systems of first_row + guard rows, whatever the frame's kind.
 */
class pilot_canceller
{
public:
    //! Works out H p.
    void prepare(const frame& f, const taps& channel);

    //! Writes those rows of each block, one block after another.
    void cancel(const sample* received, sample* blocks) const;

private:
    int d_blocks = 0, d_pitch = 0, d_data = 0, d_guard = 0;
    // The pilots' echo on the first and on the last `guard` of those rows.
    sample *d_opening = nullptr, *d_closing = nullptr;
    buffer d_memory;
};

} // namespace gr::otfs::core
