// SPDX-License-Identifier: GPL-3.0-or-later
// Calls the stage's step function, and merges the tags that it returns.
#include "blocks/variable_rate_stage.h"

#include "blocks/subscribers.h"

#include <algorithm>

namespace gr::otfs {

variable_rate_stage::variable_rate_stage(const std::string& name,
                                         int item_size,
                                         int inputs,
                                         int outputs,
                                         step_function step,
                                         const std::string& port,
                                         message_handler receive)
    : variable_rate_block(name, item_size, port, inputs, outputs), d_step(std::move(step)),
      d_receive(std::move(receive))
{
}

void variable_rate_stage::add_message_output(const std::string& port)
{
    message_port_register_out(pmt::intern(port));
}

bool variable_rate_stage::publish(const std::string& port,
                                  const pmt::pmt_t& message,
                                  size_t most_queued)
{
    const pmt::pmt_t name = pmt::intern(port);
    if (longest_queue(*this, name) >= most_queued)
        return false;
    message_port_pub(name, message);
    return true;
}

int variable_rate_stage::step(const input& offered, output& produced)
{
    result returned = d_step(offered, [this](const gr_complex* frames, size_t samples) {
        put_out(frames, samples);
    });
    // The block's own tags come last on their item, so that they overrule any of the same key.
    produced.tags.assign(returned.carried.begin(), returned.carried.end());
    for (tag_t& tag : returned.tags) {
        tag.srcid = alias_pmt();
        for (int port = 0; port < d_output_ports; port++)
            produced.tags.push_back({port, tag});
    }
    std::stable_sort(
        produced.tags.begin(), produced.tags.end(),
        [](const port_tag& a, const port_tag& b) { return a.tag.offset < b.tag.offset; });
    produced.next = returned.next;
    produced.wanted = returned.wanted;
    return returned.consumed;
}

} // namespace gr::otfs
