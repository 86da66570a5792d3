// SPDX-License-Identifier: GPL-3.0-or-later
// The linear minimum mean square error (LMMSE) equalizer as a GNU Radio block.
#pragma once

#include <gnuradio/otfs/channel_block.h>

namespace gr::otfs {

//! Runs lmmse_solver on a stream of frames whose guards have been removed:
//! frame.num_received() samples become frame.grid_size(), on an output for each stream.
class OTFS_API lmmse_equalizer : public channel_block
{
public:
    using sptr = std::shared_ptr<lmmse_equalizer>;

    //! Returns a new block, with as many inputs as the frame has streams. With more \p threads
    //! it solves several frames at once, and the output is the same.
    //! \throws std::invalid_argument for more than 64 threads, or too many for the frame's size
    static sptr make(const otfs::frame& frame, int threads = 1);
    //! Returns a new block with an input for each antenna.
    //! \throws std::invalid_argument also if they are fewer than the frame's streams
    static sptr make(const otfs::frame& frame, int threads, int antennas);

protected:
    using channel_block::channel_block;
};

} // namespace gr::otfs
