// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/channel_block.h>
#include <gnuradio/otfs/channel_tag.h>

#include "kernels/out_of_memory.h"
#include "refuse.h"

#include <utility>

namespace gr::otfs {

channel_block::channel_block(const std::string& name,
                             const otfs::frame& frame,
                             int output_length,
                             const std::vector<int>& item_sizes)
    : frame_block(name,
                  frame.kind() == frame_kind::zp ||
                          (frame.has_pilot() && frame.kind() != frame_kind::rzp)
                      ? layout{frame.M(), output_length / frame.N(), frame.N()}
                      : layout{frame.num_received(), output_length},
                  item_sizes),
      d_frame(frame), d_tag_key(pmt::intern(CHANNEL_TAG))
{
    const pmt::pmt_t port = pmt::intern("channel");
    message_port_register_in(port);
    set_msg_handler(port, [this](const pmt::pmt_t& message) { receive_message(message); });
}

void channel_block::set_channel(const channel_state& channel)
{
    validate(channel, d_frame);
    const std::lock_guard lock(d_fixed_mutex);
    d_fixed = channel;
}

void channel_block::receive_message(const pmt::pmt_t& message)
{
    try {
        channel_state channel;
        channel_from_pmt(message, channel);
        set_channel(channel);
    } catch (const std::exception& error) {
        warn(std::string("a channel message is ignored: ") + error.what());
    }
}

void channel_block::read_channel(int index, channel_state& channel)
{
    if (const pmt::pmt_t value = find_tag(index, d_tag_key)) {
        try {
            channel_from_pmt(value, channel);
            validate(channel, d_frame);
        } catch (const std::exception& error) {
            refuse("malformed channel tag: ", error.what());
        }
        return;
    }
    const std::lock_guard lock(d_fixed_mutex);
    if (d_fixed.paths.empty() && !d_fixed.is_sampled())
        refuse("missing channel tag: put an estimator upstream, or '", CHANNEL_TAG,
               "' on the frame's first sample, or give the block a fixed channel");
    channel = d_fixed;
}

void channel_block::attempt(int index, int worker)
{
    slot& frame = d_slots[index];
    try {
        read_channel(index, frame.channel);
        process_frame(index, frame.channel, worker);
    } catch (const std::exception& error) {
        frame.fault = *error.what() ? kernels::explain(error) : "error";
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
