// SPDX-License-Identifier: GPL-3.0-or-later
// Hands the buffers of each call, and the tags on them, to the endpoint's function.
#include "blocks/endpoint.h"

#include "blocks/polling.h"

#include <gnuradio/io_signature.h>

namespace gr::otfs {

endpoint::endpoint(const std::string& name,
                   int item_size,
                   int inputs,
                   int outputs,
                   function transfer,
                   const std::string& tag_key)
    : sync_block(name,
                 io_signature::make(inputs, inputs, inputs ? item_size : 0),
                 io_signature::make(outputs, outputs, outputs ? item_size : 0)),
      d_transfer(std::move(transfer)),
      d_tag_key(tag_key == "*" ? nullptr : pmt::intern(tag_key))
{
}

void endpoint::tag_outputs(int offset, const std::string& key, const pmt::pmt_t& value)
{
    for (int port = 0; port < detail()->noutputs(); port++)
        add_item_tag(port, nitems_written(port) + offset, pmt::intern(key), value);
}

void endpoint::pause(double seconds)
{
    d_next_call =
        std::chrono::steady_clock::now() + std::chrono::nanoseconds(int64_t(1e9 * seconds));
}

int endpoint::work(int items, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs)
{
    std::this_thread::sleep_until(d_next_call);
    std::vector<tag_t> tags;
    if (!inputs.empty() && d_tag_key)
        get_tags_in_window(tags, 0, 0, items, d_tag_key);
    else if (!inputs.empty())
        get_tags_in_window(tags, 0, 0, items);
    buffers offered{items, inputs, outputs, {}};
    for (tag_t& tag : tags) {
        tag.offset -= nitems_read(0);
        offered.tags.push_back({0, tag});
    }
    const int done = d_transfer(offered);
    if (done == 0 && inputs.empty())
        poll_again(*this);
    return done;
}

} // namespace gr::otfs
