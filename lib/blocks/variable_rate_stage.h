// SPDX-License-Identifier: GPL-3.0-or-later
// A block that makes frames at no fixed rate to its input, by calling a function for each step:
// a synchronizer, or a packet encoder.
#pragma once

#include "blocks/variable_rate_block.h"

#include <functional>

namespace gr::otfs {

//! Makes frames with a step function, and passes its messages to another. Both run on the
//! block's own thread. What they throw is logged, and the stream goes on.
class OTFS_API variable_rate_stage : public variable_rate_block
{
public:
    struct result {
        int consumed = 0;              //!< items of each input; the others come again
        std::vector<tag_t> tags;       //!< for all outputs, with offsets within the frame
        std::vector<port_tag> carried; //!< input tags that go on, each to one output
        state next = state::waiting;
        int wanted = 0; //!< input items, fewer than which are not worth the next step
    };

    //! Copies out one frame for each output, one after another, of \p samples in all.
    using frame_writer = std::function<void(const gr_complex* frames, size_t samples)>;

    //! Takes some input, and calls the writer once at most.
    using step_function = std::function<result(const input&, const frame_writer&)>;
    using message_handler = std::function<void(const pmt::pmt_t&)>;

    //! Makes a block whose step function turns its input into frames. An \p item_size of zero
    //! leaves out the stream input. No \p port leaves out the message input, and \p receive.
    variable_rate_stage(const std::string& name,
                        int item_size,
                        int inputs,
                        int outputs,
                        step_function step,
                        const std::string& port = {},
                        message_handler receive = {});

    //! Adds a message output. Call it before the block is connected.
    void add_message_output(const std::string& port);

    //! Publishes a message and returns true, unless a subscriber has \p most_queued waiting.
    bool publish(const std::string& port, const pmt::pmt_t& message, size_t most_queued);

private:
    int step(const input& offered, output& produced) override;
    void receive(const pmt::pmt_t& message) override { d_receive(message); }

    const step_function d_step;
    const message_handler d_receive;
};

} // namespace gr::otfs
