// SPDX-License-Identifier: GPL-3.0-or-later
// Decides when to take a step, and feeds its frame and tags to the scheduler as room allows.
#include "blocks/variable_rate_block.h"

#include "blocks/polling.h"
#include "core/support/refuse.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>

#include <algorithm>
#include <limits>
#include <utility>

namespace gr::otfs {
namespace {

constexpr int INPUT_ROOM = 1 << 17; // items: half of the buffer upstream
// A stream that has paused gets its step after this.
constexpr std::chrono::milliseconds LONGEST_WAIT{10};
// More messages than this at the port show a sender that is faster than the handler.
constexpr size_t FLOOD = 1024;

} // namespace

//! Runs action(), and logs what it throws. An exception that left work() or a handler would
//! make wait() hang.
template <class Action>
void variable_rate_block::guarded(Action action)
{
    try {
        action();
    } catch (const std::exception& error) {
        warn(error.what());
    }
}

variable_rate_block::variable_rate_block(
    const std::string& name, int item_size, const std::string& port, int inputs, int outputs)
    : restartable_block(
          name,
          io_signature::make(item_size ? inputs : 0, item_size ? inputs : 0, item_size),
          io_signature::make(outputs, outputs, sizeof(gr_complex))),
      d_item_size(item_size), d_input_ports(check_antennas(inputs)),
      d_output_ports(check_antennas(outputs))
{
    set_tag_propagation_policy(TPP_DONT);
    for (int output = 0; output < outputs; output++)
        set_min_output_buffer(output, 1 << 17);
    // The scheduler sizes the buffer upstream from this rate. Nothing else depends on it.
    if (item_size > 1)
        set_relative_rate(1, INPUT_ROOM);
    if (port.empty())
        return;
    const pmt::pmt_t id = pmt::intern(port);
    message_port_register_in(id);
    set_msg_handler(id, [this, id](const pmt::pmt_t& message) {
        guarded([&] { receive(message); });
        // The port's queue has no bound, and the scheduler calls work() only once it is empty.
        if (std::exchange(d_refusing, false) && nmsgs(id) > FLOOD)
            while (delete_head_nowait(id))
                d_refused++;
        d_produced.next = state::holding; // so that it need not wait for the stream input
    });
}

void variable_rate_block::warn(const std::string& text, bool rare)
{
    if (rare)
        d_logger->warn("{}", text);
    else
        d_warnings.warn(*d_logger, text);
}

void variable_rate_block::forecast(int, gr_vector_int& required)
{
    const bool busy = d_sent < d_length || d_produced.next == state::holding;
    for (int port = 0; d_item_size && port < d_input_ports; port++)
        required[port] = busy || last_items(port) == 0 ? 0 : 1;
}

int variable_rate_block::general_work(int noutput_items,
                                      gr_vector_int& ninput_items,
                                      gr_vector_const_void_star& input_items,
                                      gr_vector_void_star& output_items)
{
    d_outputs = &output_items;
    d_room = noutput_items;
    if (d_sent == d_length) {
        if (d_item_size)
            survey_input(ninput_items, input_items);
        if (!d_offered.ended && too_few(d_offered.items)) {
            poll_again(*this);
            return 0;
        }
        read_tags();
        d_next_step = clock::now() + LONGEST_WAIT;
        d_held.clear();
        d_produced.tags.clear();
        d_produced.next = state::waiting;
        d_produced.wanted = 0;
        d_sent = d_length = 0;
        int consumed = d_offered.items;
        guarded([&] { consumed = step(d_offered, d_produced); });
        d_offered.after_gap = false;
        for (size_t port = 0; port < d_offered.ports.size(); port++)
            if (d_offered.ports[port])
                consume(int(port), consumed);
        if (d_length == 0 && consumed == 0) {
            if (d_offered.ended || d_produced.next == state::finished)
                return WORK_DONE;
            if (d_produced.next == state::holding)
                poll_again(*this);
        }
    }
    return send_pending();
}

//! Fills in the ports, the items and the end of d_offered.
void variable_rate_block::survey_input(const gr_vector_int& items,
                                       const gr_vector_const_void_star& ports)
{
    constexpr int UNLIMITED = std::numeric_limits<int>::max();
    d_offered.ports = ports;
    d_offered.items = UNLIMITED;
    for (int port = 0; port < d_input_ports; port++)
        if (items[port] == 0 && last_items(port) == 0)
            d_offered.ports[port] = nullptr;
        else
            d_offered.items = std::min(d_offered.items, items[port]);
    if (d_offered.items == UNLIMITED) { // all have ended
        d_offered.ports = ports;
        d_offered.items = 0;
    }
    d_offered.ended = true;
    for (int port = 0; d_offered.ended && port < d_input_ports; port++)
        d_offered.ended = !d_offered.ports[port] || last_items(port) == d_offered.items;
}

void variable_rate_block::read_tags()
{
    d_offered.tags.clear();
    std::vector<tag_t> tags;
    for (int port = 0; d_offered.items > 0 && port < d_input_ports; port++) {
        if (!d_offered.ports[port])
            continue;
        get_tags_in_window(tags, port, 0, d_offered.items);
        for (tag_t& tag : tags) {
            tag.offset -= nitems_read(port);
            d_offered.tags.push_back({port, tag});
        }
    }
}

//! Returns whether to wait for more input. A radio brings a few thousand samples at a time: too
//! few to be worth a step each.
bool variable_rate_block::too_few(int items)
{
    return d_produced.wanted > 0 && clock::now() < d_next_step &&
           items < std::min<int>(d_produced.wanted,
                                 detail()->input(0)->max_possible_items_available() / 4);
}

void variable_rate_block::put_out(const gr_complex* frames, size_t samples)
{
    const size_t length = samples / d_output_ports;
    if (length > d_room)
        d_held.assign(frames, frames + samples);
    d_length = length;
    if (d_held.empty())
        copy_out(frames);
}

//! Copies as much of the unsent part of the frames as the output buffers have room for.
void variable_rate_block::copy_out(const gr_complex* frames)
{
    for (int port = 0; port < d_output_ports; port++)
        std::copy_n(frames + port * d_length + d_sent, std::min(d_room, d_length - d_sent),
                    static_cast<gr_complex*>((*d_outputs)[port]));
}

//! Sends the next part of the frame with its tags, and returns its length in items.
int variable_rate_block::send_pending()
{
    const size_t count = std::min(d_room, d_length - d_sent);
    if (!d_held.empty())
        copy_out(d_held.data());
    for (auto& tags = d_produced.tags;
         !tags.empty() && tags.front().tag.offset < d_sent + count; tags.pop_front()) {
        auto& [port, tag] = tags.front();
        tag.offset += nitems_written(port) - d_sent;
        add_item_tag(port, tag);
    }
    d_sent += count;
    d_written += count;
    if (count > 0 && d_sent == d_length)
        note_frame_end();
    return int(count);
}

//! Remembers that a frame has ended here, and forgets those that have left the output buffer.
void variable_rate_block::note_frame_end()
{
    d_frame_ends.push_back(d_written);
    while (d_frame_ends.front() + detail()->output(0)->bufsize() < d_written)
        d_frame_ends.pop_front();
}

void variable_rate_block::resume(const interruption& since)
{
    for (const uint64_t end : std::exchange(d_frame_ends, {}))
        d_frames_cut += end + since.lost_output > d_written;
    d_frames_cut += d_sent > 0 && d_sent < d_length;
    if (d_sent > 0) { // the start of this frame is gone
        d_sent = d_length;
        d_produced.tags.clear();
    }
    d_discarded += since.lost_input;
    if (since.lost_input > 0) {
        d_offered.after_gap = true;
        warn("the restart discarded " + std::to_string(since.lost_input) + " items of input");
    }
}

} // namespace gr::otfs
