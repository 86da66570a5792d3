// SPDX-License-Identifier: GPL-3.0-or-later
// How far behind the readers of a message port are. GNU Radio's message queues have no bound,
// so a block that publishes must look.
#pragma once

#include <gnuradio/basic_block.h>

// It does not compile unless it comes after basic_block.h.
#include <gnuradio/block_registry.h>

#include <algorithm>

namespace gr::otfs {

//! Returns the length of the longest queue among the subscribers of a block's message output.
inline size_t longest_queue(basic_block& sender, const pmt::pmt_t& port)
{
    size_t longest = 0;
    pmt::pmt_t subscribers = sender.message_subscribers(port);
    for (; pmt::is_pair(subscribers); subscribers = pmt::cdr(subscribers)) {
        const pmt::pmt_t target = pmt::car(subscribers);
        const basic_block_sptr block = global_block_registry.block_lookup(pmt::car(target));
        longest = std::max(longest, block->nmsgs(pmt::cdr(target)));
    }
    return longest;
}

} // namespace gr::otfs
