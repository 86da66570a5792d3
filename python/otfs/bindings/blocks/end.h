// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "callback.h"

#include "blocks/polling.h"

#include <gnuradio/sync_block.h>

namespace gr::otfs::python {

/*!
 * A source or a sink that calls work([each port's bytes], [(place, value)]) -> items done, with
 * the first input's tags of one key. It must not raise. GNU Radio's own Python blocks hold the
 * GIL several times as long for each call.
 */
class end : public sync_block
{
public:
    end(const std::string& name,
        int item_size,
        int inputs,
        int outputs,
        py::function function,
        const std::string& tag_key)
        : sync_block(name,
                     io_signature::make(inputs, inputs, inputs ? item_size : 0),
                     io_signature::make(outputs, outputs, outputs ? item_size : 0)),
          d_item_size(item_size), d_work(std::move(function)), d_tag_key(pmt::intern(tag_key))
    {
    }

    int
    work(int items, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override
    {
        std::vector<tag_t> tags;
        if (!inputs.empty())
            get_tags_in_window(tags, 0, 0, items, d_tag_key);
        int done = 0;
        d_work([&](const py::function& function) {
            py::list ports, found;
            for (const void* input : inputs)
                ports.append(borrow<uint8_t>(input, {items * d_item_size}));
            for (const void* output : outputs)
                ports.append(borrow<uint8_t>(output, {items * d_item_size}));
            for (const tag_t& tag : tags)
                found.append(py::make_tuple(tag.offset - nitems_read(0), tag.value));
            done = function(ports, found).cast<int>();
        });
        if (done == 0 && inputs.empty())
            poll_again(*this);
        return done;
    }

private:
    const py::ssize_t d_item_size;
    const callback d_work;
    const pmt::pmt_t d_tag_key;
};

} // namespace gr::otfs::python
