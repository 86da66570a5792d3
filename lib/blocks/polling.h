// SPDX-License-Identifier: GPL-3.0-or-later
// Polling, for a block that waits on something that the scheduler cannot see.
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>

#include <chrono>
#include <thread>

namespace gr::otfs {

/*!
 * Sleeps for a millisecond, and makes the scheduler call the block again straight after. This
 * is for a work() that is about to return no items, but expects some soon. The scheduler would
 * otherwise leave such a source asleep for 250 ms.
 */
inline void poll_again(gr::block& block)
{
    // Not Boost's sleep, which lock() would end with an exception, halfway through work().
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    block.detail()->d_tpb.notify_msg();
}

} // namespace gr::otfs
