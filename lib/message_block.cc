// SPDX-License-Identifier: GPL-3.0-or-later
#include "message_block.h"

#include "kernels/out_of_memory.h"

// It does not compile unless it comes after basic_block.h.
#include <gnuradio/block_registry.h>

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <thread>

namespace gr::otfs {
namespace {

using namespace std::chrono_literals;

constexpr size_t MOST_QUEUED = 4096, MOST_FOR_DISPLAY = 64;

} // namespace

message_block::message_block(const std::string& name,
                             layout shape,
                             const std::vector<int>& item_sizes,
                             const std::vector<std::string>& ports,
                             int threads)
    : frame_block(name, shape, item_sizes),
      d_pool(threads, [this](int index, int) { attempt(index); })
{
    if (item_sizes.empty()) // a few frames for each thread, so that they end at about one time
        set_max_noutput_items(std::max(max_noutput_items(), 4 * threads * output_length()));
    for (const std::string& port : ports) {
        d_ports.push_back(pmt::intern(port));
        message_port_register_out(d_ports.back());
    }
}

void message_block::attempt(int index)
{
    try {
        d_slots[index].conclude = process_frame(index);
    } catch (const std::exception& error) {
        d_slots[index].fault = *error.what() ? kernels::explain(error) : "error";
    }
}

void message_block::process(int count)
{
    d_slots.assign(count, {});
    if (d_pool.size() > 1)
        d_pool.run(count);
    for (int index = 0; index < count; index++) {
        if (d_pool.size() == 1)
            attempt(index);
        if (index == 0)
            await_readers();
        const slot done = std::exchange(d_slots[index], {});
        try {
            if (done.conclude)
                publish(done.conclude());
            else if (!done.fault.empty())
                lose(index, done.fault);
        } catch (const std::exception& error) {
            lose(index, kernels::explain(error));
        }
    }
    if (!more_frames_wait(count)) // or the next call sees to it, with its own work done meanwhile
        await_readers();
}

void message_block::publish(const messages& made)
{
    d_reading = d_reading || backlog(0) == 0;
    if (backlog(0) + made.size() > MOST_QUEUED / 2)
        await_readers();
    for (const auto& [port, message] : made) {
        if (backlog(port) < (port == 0 ? MOST_QUEUED : MOST_FOR_DISPLAY)) {
            message_port_pub(d_ports.at(port), message);
        } else if (port == 0) {
            d_undelivered++;
            warn("a message is dropped: the block that receives them has stopped reading");
        }
    }
}

bool message_block::more_frames_wait(int count)
{
    for (int port = 0; port < antennas(); port++) {
        const auto reader = detail()->input(port);
        const gr::thread::scoped_lock lock(*reader->mutex());
        if (reader->items_available() < (count + 1) * input_length())
            return false;
    }
    return true;
}

// This also keeps a subscriber from seeing the end of the stream before its last message.
void message_block::await_readers()
{
    const auto deadline = std::chrono::steady_clock::now() + 1s;
    while (d_reading && !d_ports.empty() && backlog(0) > 0 && !boost::this_thread::interruption_requested()) {
        std::this_thread::sleep_for(500us);
        d_reading = std::chrono::steady_clock::now() < deadline;
    }
}

size_t message_block::backlog(size_t port)
{
    size_t most = 0;
    pmt::pmt_t rest = message_subscribers(d_ports.at(port));
    for (; pmt::is_pair(rest); rest = pmt::cdr(rest)) {
        const pmt::pmt_t target = pmt::car(rest);
        const basic_block_sptr block = global_block_registry.block_lookup(pmt::car(target));
        most = std::max(most, block->nmsgs(pmt::cdr(target)));
    }
    return most;
}

} // namespace gr::otfs
