// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/worker_pool.h"

#include <gnuradio/otfs/frame_block.h>

namespace gr::otfs {

/*!
 * A frame block that takes each frame alone, on any of its threads, and may publish messages.
 * Those leave in the frames' order.
 *
 * GNU Radio's message queues have no bound, so this block looks at them. The first port must
 * not lose messages: the block waits for its subscribers. The others are for displays, and skip
 * messages while a subscriber is far behind.
 */
class OTFS_API message_block : public frame_block
{
public:
    //! Messages of the first port that were dropped because their reader had stopped.
    uint64_t undelivered() const { return d_undelivered; }

    bool stop() final;

protected:
    using messages = std::vector<std::pair<size_t, pmt::pmt_t>>; //!< each with its port

    message_block(const std::string& name,
                  layout shape,
                  const std::vector<int>& item_sizes,
                  const std::vector<std::string>& ports,
                  int threads);

    //! What is left to do for a frame once all before it are done; it may be nothing.
    using conclusion = std::function<messages()>;

    //! The work for a frame, for any thread. A sink's may outlast the call to process().
    using task = std::function<conclusion()>;

    //! If the task or its conclusion throws, that frame is lost.
    virtual task task_for(int index) = 0;

private:
    void process(int count) final;
    void start_task(int index);
    void conclude(int index);
    void publish(const messages& made);
    void await_readers();
    size_t backlog(size_t port);

    std::deque<std::future<conclusion>> d_started;
    std::vector<pmt::pmt_t> d_ports;
    bool d_reading = true; // false from a wait that timed out until the queue is next empty
    std::atomic<uint64_t> d_undelivered{0};
    worker_pool d_pool;
};

} // namespace gr::otfs
