// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/channel_block.h>

namespace gr::otfs {

//! lmmse_solver on a stream of frames whose guards have been removed.
class OTFS_API lmmse_equalizer : public channel_block
{
public:
    using sptr = std::shared_ptr<lmmse_equalizer>;

    //! With more \p threads it solves several frames at once. The output is the same.
    static sptr make(const otfs::frame& frame, int threads = 1);
    //! With an input for each antenna.
    static sptr make(const otfs::frame& frame, int threads, int antennas);

protected:
    using channel_block::channel_block;
};

} // namespace gr::otfs
