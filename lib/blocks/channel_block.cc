// SPDX-License-Identifier: GPL-3.0-or-later
// Takes each frame's channel from its tag or from the fixed channel, and loses the frames that
// fail.
#include <gnuradio/otfs/channel_block.h>
#include <gnuradio/otfs/channel_tag.h>

#include "core/support/out_of_memory.h"
#include "core/support/refuse.h"

#include <algorithm>
#include <utility>

namespace gr::otfs {

namespace {

//! Returns the layout by which tags move: block by block where each block holds more than data.
frame_block::layout layout_of(const frame& f, int output_length, int antennas)
{
    const bool by_blocks =
        f.kind() == frame_kind::zp || (f.has_pilot() && f.kind() != frame_kind::rzp);
    frame_block::layout shape{f.num_received(), output_length};
    if (by_blocks)
        shape = {f.M(), output_length / f.N(), f.N()};
    if (antennas >= 1 && antennas < f.streams())
        refuse(antennas, " receive antenna cannot separate ", f.streams(), " streams: use ",
               f.streams(), " to ", MAX_ANTENNAS, " antennas");
    shape.inputs = antennas;
    shape.tagged_inputs = f.streams();
    return shape;
}

//! Returns the channels in a message: its entries if it is a list, a vector or a tuple, and
//! else itself. A dictionary is a list too, but of pairs that start with a symbol.
std::vector<pmt::pmt_t> entries_of(const pmt::pmt_t& message)
{
    const bool is_list = pmt::is_pair(message) && pmt::is_pair(pmt::car(message)) &&
                         pmt::is_pair(pmt::caar(message));
    if (!is_list && !pmt::is_vector(message) && !pmt::is_tuple(message))
        return {message};
    const pmt::pmt_t tuple = pmt::to_tuple(message);
    std::vector<pmt::pmt_t> entries;
    for (size_t i = 0; i < pmt::length(tuple); i++)
        entries.push_back(pmt::tuple_ref(tuple, i));
    return entries;
}

//! Refuses an antenna's channel unless it has a link for each of the streams.
void check_senders(size_t senders, size_t streams)
{
    if (senders != streams)
        refuse("wrong number of senders: the channel has links from ", senders,
               ", and the frame has streams=", streams,
               "; give this block and the one that writes the channel the same frame");
}

} // namespace

channel_block::channel_block(const std::string& name,
                             const otfs::frame& frame,
                             int output_length,
                             const std::vector<int>& item_sizes,
                             int antennas)
    : frame_block(name, layout_of(frame, output_length, antennas), item_sizes), d_frame(frame),
      d_tag_key(pmt::intern(CHANNEL_TAG))
{
    const pmt::pmt_t port = pmt::intern("channel");
    message_port_register_in(port);
    set_msg_handler(port, [this](const pmt::pmt_t& message) { receive_message(message); });
}

void channel_block::set_channel(const channel_state& channel) { set_channels({channel}); }

void channel_block::set_channels(const std::vector<channel_state>& channels)
{
    const int streams = d_frame.streams();
    if (int(channels.size()) != antennas() * streams)
        refuse(channels.size() / streams, " channels do not match antennas=", antennas(),
               ": give one for each", streams > 1 ? ", with a link from each sender" : "");
    for (const channel_state& channel : channels)
        validate(channel, d_frame);
    const std::lock_guard lock(d_fixed_mutex);
    d_fixed = channels;
}

void channel_block::receive_message(const pmt::pmt_t& message)
{
    try {
        std::vector<channel_state> channels, links;
        for (const pmt::pmt_t& entry : entries_of(message)) {
            links_from_pmt(entry, links);
            check_senders(links.size(), d_frame.streams());
            channels.insert(channels.end(), links.begin(), links.end());
        }
        set_channels(channels);
    } catch (const std::exception& error) {
        warn(std::string("a channel message is ignored: ") + error.what());
    }
}

void channel_block::read_links(int index, int antenna, std::vector<channel_state>& links)
{
    if (const pmt::pmt_t value = find_tag(index, d_tag_key, antenna)) {
        try {
            links_from_pmt(value, links);
            for (const channel_state& link : links)
                validate(link, d_frame);
        } catch (const std::exception& error) {
            refuse("malformed channel tag: ", error.what());
        }
        return;
    }
    const std::lock_guard lock(d_fixed_mutex);
    if (d_fixed.empty())
        refuse("missing channel tag: put an estimator upstream, or '", CHANNEL_TAG,
               "' on the frame's first sample, or give the block a fixed channel");
    const auto first = d_fixed.begin() + antenna * d_frame.streams();
    links.assign(first, first + d_frame.streams());
}

void channel_block::attempt(int index, int worker)
{
    slot& frame = d_slots[index];
    try {
        size_t streams = d_frame.streams();
        for (int antenna = 0; antenna < antennas(); antenna++) {
            read_links(index, antenna, frame.links);
            if (d_any_streams && antenna == 0)
                streams = frame.links.size();
            check_senders(frame.links.size(), streams);
            frame.channels.resize(antennas() * streams);
            std::swap_ranges(frame.links.begin(), frame.links.end(),
                             frame.channels.begin() + antenna * streams);
        }
        process_frame(index, frame.channels, worker);
    } catch (const std::exception& error) {
        frame.fault = *error.what() ? core::explain(error) : "error";
    }
}

void channel_block::attempt_all(int count)
{
    for (int index = 0; index < count; index++)
        attempt(index, 0);
}

void channel_block::process(int count)
{
    d_slots.resize(std::max(d_slots.size(), size_t(count)));
    attempt_all(count);
    for (int index = 0; index < count; index++)
        if (!d_slots[index].fault.empty())
            lose(index, std::exchange(d_slots[index].fault, {}));
}

} // namespace gr::otfs
