// SPDX-License-Identifier: GPL-3.0-or-later
// The values that pass between a stage and its function. A stage is a block that does the
// streaming, and leaves the signal processing to a function that its maker supplies.
#pragma once

#include <gnuradio/tags.h>

#include <map>
#include <string>
#include <vector>

namespace gr::otfs {

//! A part of the scheduler's buffer that a function must fill. It is valid only for the call.
struct output_span {
    void* data = nullptr;
    size_t bytes = 0;
};

//! The values, by key, of the tags on a frame's first item.
using tag_values = std::map<std::string, pmt::pmt_t>;

//! A tag for an output frame. It goes on the frame's first item, or `tx_eob` on its last.
struct frame_tag {
    pmt::pmt_t key, value;
};

//! A tag and its port. The offset counts from the first item of the call's input or output.
struct port_tag {
    int port;
    tag_t tag;
};

} // namespace gr::otfs
