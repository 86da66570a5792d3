// SPDX-License-Identifier: GPL-3.0-or-later
#include "variable_rate_block.h"

#include "refuse.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>

#include <thread>

namespace gr::otfs {
namespace {

constexpr int INPUT_ROOM = 1 << 17; // items: half of the buffer upstream
// A stream that has paused gets its step after this.
constexpr std::chrono::milliseconds LONGEST_WAIT{10};

//! Not Boost's sleep, which lock() would end with an exception, halfway through work().
void rest() { std::this_thread::sleep_for(std::chrono::milliseconds(1)); }

} // namespace

//! An exception that left work() or a handler would make wait() hang.
template <class Action>
void variable_rate_block::guarded(Action action)
{
    try {
        action();
    } catch (const std::exception& error) {
        d_warnings.warn(*d_logger, error.what());
    }
}

variable_rate_block::variable_rate_block(const std::string& name,
                                         int item_size,
                                         const std::string& port,
                                         int antennas)
    : restartable_block(
          name,
          io_signature::make(item_size ? antennas : 0, item_size ? antennas : 0, item_size),
          io_signature::make(antennas, antennas, sizeof(gr_complex))),
      d_item_size(item_size), d_antennas(check_antennas(antennas))
{
    set_tag_propagation_policy(TPP_DONT);
    for (int antenna = 0; antenna < antennas; antenna++)
        set_min_output_buffer(antenna, 1 << 17);
    // The scheduler sizes the buffer upstream from this rate. Nothing else depends on it.
    if (item_size > 1)
        set_relative_rate(1, INPUT_ROOM);
    if (port.empty())
        return;
    message_port_register_in(pmt::intern(port));
    set_msg_handler(pmt::intern(port),
                    [this](const pmt::pmt_t& message) { guarded([&] { receive(message); }); });
}

void variable_rate_block::forecast(int, gr_vector_int& required)
{
    const bool busy = d_sent < d_length || d_made.next == state::holding;
    if (d_item_size)
        std::fill(required.begin(), required.end(), busy || input_ended(0) ? 0 : 1);
}

int variable_rate_block::general_work(int noutput_items,
                                      gr_vector_int& ninput_items,
                                      gr_vector_const_void_star& input_items,
                                      gr_vector_void_star& output_items)
{
    d_outputs = &output_items;
    d_room = noutput_items;
    if (d_sent == d_length) {
        const int available =
            d_item_size ? *std::min_element(ninput_items.begin(), ninput_items.end()) : 0;
        const bool ended = d_item_size && input_ended(available);
        if (!ended && too_few(available)) {
            rest();
            return 0;
        }
        d_next_step = clock::now() + LONGEST_WAIT;
        d_held.clear();
        d_made.next = state::waiting;
        d_made.wanted = 0;
        d_sent = d_length = 0;
        int consumed = available;
        guarded([&] { consumed = step(input_items, available, ended, d_made); });
        consume_each(consumed);
        if (d_length == 0 && consumed == 0) {
            if (ended || d_made.next == state::finished)
                return WORK_DONE;
            if (d_made.next == state::holding)
                rest();
        }
    }
    return send();
}

//! A radio brings a few thousand samples at a time: too few to be worth a step each.
bool variable_rate_block::too_few(int items)
{
    return items > 0 && clock::now() < d_next_step &&
           items < std::min<int>(d_made.wanted,
                                 detail()->input(0)->max_possible_items_available() / 4);
}

void variable_rate_block::put_out(const gr_complex* frames, size_t samples)
{
    const size_t length = samples / d_antennas;
    if (length > d_room)
        d_held.assign(frames, frames + samples);
    d_length = length;
    if (d_held.empty())
        copy_out(frames);
}

void variable_rate_block::copy_out(const gr_complex* frames)
{
    for (int port = 0; port < d_antennas; port++)
        std::copy_n(frames + port * d_length + d_sent, std::min(d_room, d_length - d_sent),
                    static_cast<gr_complex*>((*d_outputs)[port]));
}

int variable_rate_block::send()
{
    const size_t count = std::min(d_room, d_length - d_sent);
    if (!d_held.empty())
        copy_out(d_held.data());
    for (auto& tags = d_made.tags; !tags.empty() && std::get<0>(tags.front()) < d_sent + count;
         tags.pop_front()) {
        const auto& [offset, key, value] = tags.front();
        for (int port = 0; port < d_antennas; port++)
            add_item_tag(port, nitems_written(port) + offset - d_sent, pmt::intern(key), value,
                         alias_pmt());
    }
    d_sent += count;
    return int(count);
}

void variable_rate_block::resume(const interruption& since)
{
    if (d_sent > 0) { // the start of this frame is gone
        d_sent = d_length;
        d_made.tags.clear();
    }
    d_discarded += since.lost_input;
    if (since.lost_input > 0)
        d_warnings.warn(*d_logger, "the restart discarded " + std::to_string(since.lost_input) +
                                       " items of input");
}

//! Whether an input holds only these items, and will get no more.
bool variable_rate_block::input_ended(int items)
{
    for (int port = 0; port < d_antennas; port++) {
        const auto reader = detail()->input(port);
        const gr::thread::scoped_lock lock(*reader->mutex());
        if (reader->done() && reader->items_available() == items)
            return true;
    }
    return false;
}

} // namespace gr::otfs
