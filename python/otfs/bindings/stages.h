// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "callback.h"

#include "message_block.h"
#include "variable_rate_block.h"

#include <gnuradio/otfs/channel_block.h>
#include <gnuradio/otfs/channel_tag.h>

//! The library's blocks, each with a Python function for its work.
namespace gr::otfs::python {

//! Streams frames through process(frames) -> (frames, a channel tag for each or none).
class stage : public frame_block
{
public:
    stage(const std::string& name, layout shape, int output_size, py::function function)
        : frame_block(name, shape, {output_size}), d_bytes(shape.input_size == 1),
          d_process(std::move(function))
    {
    }

private:
    void process(int count) override
    {
        d_process([&](const py::function& function) {
            const std::vector<py::ssize_t> shape{count, input_length()};
            const py::tuple result = d_bytes
                                         ? function(borrow<uint8_t>(input<uint8_t>(0), shape))
                                         : function(borrow<gr_complex>(input(0), shape));
            copy_out(result[0], output(0), count * output_bytes(0));
            int index = 0;
            for (const py::handle value : result[1])
                add_tag(index++, d_tag_key, value.cast<pmt::pmt_t>());
        });
    }

    const bool d_bytes; // are the input, and not samples
    const callback d_process;
    const pmt::pmt_t d_tag_key = pmt::intern(CHANNEL_TAG);
};

//! Streams frames through process(received, from_channel(), noise_var) -> outputs.
class channel_stage : public channel_block
{
public:
    channel_stage(const std::string& name,
                  const otfs::frame& frame,
                  int output_length,
                  const std::vector<int>& item_sizes,
                  py::function function)
        : channel_block(name, frame, output_length, item_sizes), d_process(std::move(function))
    {
    }

private:
    void process_frame(int index, const channel_state& channel, int) override
    {
        d_process([&](const py::function& function) {
            const py::tuple result = function(samples(input_length(), input(index)),
                                              from_channel(channel), channel.noise_var);
            for (int port = 0; port < connected_outputs(); port++)
                copy_out(result[port], output(index, port), output_bytes(port));
        });
    }

    const callback d_process;
};

/*!
 * Streams frames through process(samples, {key: first item's tag}) ->
 * (samples, {key: tag}, [(port, message)]). It is given the tags that it `reads`.
 */
class message_stage : public message_block
{
public:
    message_stage(const std::string& name,
                  int input_length,
                  int output_length,
                  py::function function,
                  const std::vector<std::string>& reads,
                  const std::vector<std::string>& replaces,
                  const std::vector<std::string>& ports)
        : message_block(name,
                        {input_length, output_length ? output_length : input_length},
                        output_length > 0,
                        ports),
          d_reads(reads), d_process(std::move(function))
    {
        for (const std::string& key : replaces)
            replace_tags(pmt::intern(key));
    }

private:
    messages process_frame(int index) override
    {
        messages made;
        d_process([&](const py::function& function) {
            py::dict tags;
            for (const std::string& key : d_reads)
                if (const pmt::pmt_t value = find_tag(index, pmt::intern(key)))
                    tags[key.c_str()] = value;
            const py::tuple result =
                function(borrow<gr_complex>(input(index), {input_length()}), tags);
            if (connected_outputs() > 0)
                copy_out(result[0], output(index), output_bytes(0));
            for (const auto& [key, value] : py::dict(result[1]))
                add_tag(index, pmt::intern(py::str(key)), value.cast<pmt::pmt_t>());
            made = result[2].cast<messages>();
        });
        return made;
    }

    const std::vector<std::string> d_reads;
    const callback d_process;
};

/*!
 * step(input bytes, ended) -> (bytes consumed, samples, [(offset, key, value)], holding), where
 * None for `holding` ends the stream.
 */
class variable_rate_stage : public variable_rate_block
{
public:
    variable_rate_stage(const std::string& name,
                        int item_size,
                        py::function step,
                        py::function receive,
                        const std::string& port)
        : variable_rate_block(name, item_size, port), d_step(std::move(step)),
          d_receive(std::move(receive))
    {
    }

private:
    int step(const void* input, int items, bool ended, output& made) override
    {
        int consumed = 0;
        d_step([&](const py::function& function) {
            const py::tuple result =
                function(borrow<uint8_t>(input, {items * d_item_size}), ended);
            consumed = d_item_size ? result[0].cast<int>() / d_item_size : 0;
            const samples frame(result[1]);
            made.samples.assign(frame.data(), frame.data() + frame.size());
            made.tags = result[2].cast<decltype(made.tags)>();
            made.next = result[3].is_none()      ? state::finished
                        : result[3].cast<bool>() ? state::holding
                                                 : state::waiting;
        });
        return consumed;
    }

    void receive(const pmt::pmt_t& message) override
    {
        d_receive([&](const py::function& function) { function(message); });
    }

    const callback d_step, d_receive;
};

} // namespace gr::otfs::python
