// SPDX-License-Identifier: GPL-3.0-or-later
// Runs frames' tasks on the pool, concludes them in order, and bounds the subscribers' queues.
#include "blocks/message_block.h"

#include "blocks/subscribers.h"
#include "core/support/out_of_memory.h"

#include <thread>
#include <utility>

namespace gr::otfs {
namespace {

using namespace std::chrono_literals;

// Messages that may wait in a subscriber's queue: on the first port, and on the others.
constexpr size_t MAX_QUEUED = 4096, MAX_QUEUED_FOR_DISPLAY = 64;

} // namespace

message_block::message_block(const std::string& name,
                             layout shape,
                             const std::vector<int>& item_sizes,
                             const std::vector<std::string>& ports,
                             int threads)
    : frame_block(name, shape, item_sizes), d_pool(threads)
{
    if (item_sizes.empty()) // a frame for each thread, and as many to go on with
        set_max_noutput_items(std::max(max_noutput_items(), 2 * threads * output_length()));
    for (const std::string& port : ports) {
        d_ports.push_back(pmt::intern(port));
        message_port_register_out(d_ports.back());
    }
}

// A task's error travels in its conclusion, and so is freed by the thread that reads it. Left
// in the future, it could be freed by the worker, in an order that ThreadSanitizer cannot see.
void message_block::start_task(int index)
{
    d_started.push_back(d_pool.submit([work = task_for(index)](int) -> conclusion {
        try {
            return work();
        } catch (const std::exception&) {
            return [error = std::current_exception()]() -> std::vector<message> {
                std::rethrow_exception(error);
            };
        }
    }));
}

void message_block::conclude(int index)
{
    std::future<conclusion> oldest = std::move(d_started.front());
    d_started.pop_front();
    try {
        if (const conclusion finish = oldest.get())
            publish(finish());
    } catch (const std::exception& error) {
        lose(index, core::explain(error));
    }
}

// A sink does not wait for its later frames. It frees the room of those that are done, and
// comes back with more, so that no thread has to wait for the slowest.
void message_block::process(int count)
{
    const bool overlaps = d_pool.has_threads() && connected_outputs() == 0;
    for (int index = int(d_started.size()); d_pool.has_threads() && index < count; index++)
        start_task(index);
    int done = 0;
    for (; done < count; done++) {
        if (!d_pool.has_threads())
            start_task(done);
        if (overlaps &&
            d_started.front().wait_for(done ? 0ms : 4ms) != std::future_status::ready)
            break;
        conclude(done);
    }
    defer(count - done);
    if (done > 0)
        await_readers();
}

// The buffers are about to go. A conclusion that was left to its thread might be freed only
// once the block's destructor waits for that thread, and with it for a lock that the caller
// holds.
bool message_block::stop()
{
    for (std::future<conclusion>& started : std::exchange(d_started, {}))
        try {
            started.get();
        } catch (...) {
            // Its frame is discarded in any case. While Python exits, a task ends with Boost's
            // thread_interrupted, which is no std::exception. The scheduler calls stop() from a
            // destructor, so anything that left here would abort the process.
        }
    return true;
}

void message_block::publish(const std::vector<message>& messages)
{
    d_reading = d_reading || backlog(0) == 0;
    if (backlog(0) + messages.size() > MAX_QUEUED / 2)
        await_readers();
    for (const auto& [port, value] : messages) {
        if (backlog(port) < (port == 0 ? MAX_QUEUED : MAX_QUEUED_FOR_DISPLAY)) {
            message_port_pub(d_ports.at(port), value);
        } else if (port == 0) {
            d_undelivered++;
            warn("a message is dropped: the block that receives them has stopped reading");
        }
    }
}

// Waits, for a second at most, until the first port's subscribers have emptied their queues.
// This also keeps a subscriber from seeing the end of the stream before its last message.
void message_block::await_readers()
{
    const auto deadline = std::chrono::steady_clock::now() + 1s;
    while (d_reading && !d_ports.empty() && backlog(0) > 0 &&
           !boost::this_thread::interruption_requested()) {
        std::this_thread::sleep_for(500us);
        d_reading = std::chrono::steady_clock::now() < deadline;
    }
}

//! Returns the length of the longest queue among the port's subscribers.
size_t message_block::backlog(size_t port) { return longest_queue(*this, d_ports.at(port)); }

} // namespace gr::otfs
