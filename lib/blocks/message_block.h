// SPDX-License-Identifier: GPL-3.0-or-later
// A base class for blocks that work on several frames at once and publish messages about them.
// A frame's task runs on a thread pool, and its conclusion then runs in the order of the
// stream.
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
    struct message {
        size_t port; //!< an index into the constructor's ports
        pmt::pmt_t value;
    };

    //! Finishes a frame once all before it are done, and returns its messages. It may be null.
    using conclusion = std::function<std::vector<message>()>;

    //! Returns how many messages of the first port were dropped because their reader had
    //! stopped.
    uint64_t undelivered() const { return d_undelivered; }

    //! Waits for the tasks that are under way, and discards their frames.
    bool stop() final;

protected:
    //! \p ports names the message outputs. With no \p item_sizes the block is a sink.
    message_block(const std::string& name,
                  layout shape,
                  const std::vector<int>& item_sizes,
                  const std::vector<std::string>& ports,
                  int threads);

    //! Does the work for a frame, on any thread. A sink's task may outlast the call to
    //! process().
    using task = std::function<conclusion()>;

    //! Returns the task for a frame of this call. If the task or its conclusion throws, that
    //! frame is lost.
    virtual task task_for(int index) = 0;

private:
    void process(int count) final;
    void start_task(int index);
    void conclude(int index);
    void publish(const std::vector<message>& messages);
    void await_readers();
    size_t backlog(size_t port);

    std::deque<std::future<conclusion>> d_started; // of the frames under way, oldest first
    std::vector<pmt::pmt_t> d_ports;
    bool d_reading = true; // false from a wait that timed out until the queue is next empty
    std::atomic<uint64_t> d_undelivered{0};
    worker_pool d_pool;
};

} // namespace gr::otfs
