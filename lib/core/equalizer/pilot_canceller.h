// SPDX-License-Identifier: GPL-3.0-or-later
// Pilot cancellation: r - H p, for the known pilots p of a frame's streams.
//
// What is left of a block is the echo of its data alone, so the blocks become independent
// zero-padded systems of first_row + guard rows, whatever the frame's kind.
#pragma once

#include "core/channel/taps.h"
#include "core/support/buffer.h"

#include <gnuradio/otfs/frame.h>

namespace gr::otfs::core {

//! Subtracts the pilot's echo from the frames of one antenna.
class pilot_canceller
{
public:
    //! Computes H p. The frame must have a pilot, and \p links, one for each stream, the
    //! samples' scale.
    void prepare(const frame& f, const taps* links);

    /*!
     * Writes r - H p on the first first_row + guard rows of each block.
     *
     * \param received r, as [N][M]
     * \param blocks gets the result, as [N][first_row + guard]
     */
    void cancel(const sample* received, sample* blocks) const;

private:
    int d_blocks = 0, d_pitch = 0, d_data_rows = 0, d_guard = 0;
    // H p on the first and on the last `guard` of those rows, each as [block][row].
    sample *d_echo_at_start = nullptr, *d_echo_at_end = nullptr;
    buffer d_memory;
};

} // namespace gr::otfs::core
