// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>

namespace gr::otfs {

/*!
 * For start(). The scheduler stores each buffer's size as the block's maximum, and ignores the
 * minimum of a block that has a maximum. A restart would then shrink its buffers, with a
 * warning.
 */
inline void keep_buffer_sizes(gr::block& block)
{
    for (int port = 0; port < block.detail()->noutputs(); port++)
        if (block.max_output_buffer(port) >= block.min_output_buffer(port))
            block.set_max_output_buffer(port, -1);
}

} // namespace gr::otfs
