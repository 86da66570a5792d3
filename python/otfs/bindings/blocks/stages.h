// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "callback.h"

#include "blocks/message_block.h"
#include "blocks/variable_rate_block.h"

#include <gnuradio/otfs/channel_block.h>
#include <gnuradio/otfs/channel_tag.h>

//! The library's blocks, each with a Python function for its work.
namespace gr::otfs::python {

using found_tags = std::map<std::string, pmt::pmt_t>;

//! Those of these keys that are on a frame's first item.
template <class Find>
found_tags tags_of(const std::vector<std::string>& keys, Find find)
{
    found_tags tags;
    for (const std::string& key : keys)
        if (const pmt::pmt_t value = find(pmt::intern(key)))
            tags[key] = value;
    return tags;
}

/*!
 * Streams frames through process(each input's frames) -> (one output's frames after another's,
 * the values of a tag by frame and then by output). None is no tag. Items of a sample's size
 * come as samples, and all others as bytes.
 */
class stage : public frame_block
{
public:
    stage(const std::string& name,
          layout shape,
          const std::vector<int>& item_sizes,
          py::function function,
          const std::string& tag_key)
        : frame_block(name, shape, item_sizes), d_input_size(shape.input_size),
          d_outputs(int(item_sizes.size())), d_process(std::move(function)),
          d_tag_key(pmt::intern(tag_key))
    {
    }

private:
    py::array frames(int count, int port) const
    {
        if (d_input_size == sizeof(gr_complex))
            return borrow<gr_complex>(input(0, port), {count, input_length()});
        return borrow<uint8_t>(input(0, port), {count, input_length() * d_input_size});
    }

    void process(int count) override
    {
        d_process([&](const py::function& function) {
            py::list inputs;
            for (int port = 0; port < antennas(); port++)
                inputs.append(frames(count, port));
            const py::tuple result = function(*inputs);
            for (int port = 0; port < connected_outputs(); port++)
                copy_out(result[0], output(0, port), count * output_bytes(port), port,
                         d_outputs);
            int i = 0;
            for (const py::handle value : result[1]) {
                if (!value.is_none())
                    add_tag(i / d_outputs, d_tag_key, value.cast<pmt::pmt_t>(), i % d_outputs);
                i++;
            }
        });
    }

    const int d_input_size, d_outputs;
    const callback d_process;
    const pmt::pmt_t d_tag_key;
};

/*!
 * Streams frames through process(inputs, tags) -> (outputs, {key: tag}). For each antenna it is
 * given (received, from_channel(), noise_var), and the tags that it `reads`.
 */
class channel_stage : public channel_block
{
public:
    channel_stage(const std::string& name,
                  const otfs::frame& frame,
                  int output_length,
                  const std::vector<int>& item_sizes,
                  py::function function,
                  int antennas,
                  const std::vector<std::string>& reads,
                  int threads)
        : channel_block(name, frame, output_length, item_sizes, antennas), d_reads(reads),
          d_process(std::move(function)), d_pool(threads)
    {
    }

private:
    void attempt_all(int count) override
    {
        d_pool.run(count, [this](int index, int worker) { attempt(index, worker); });
    }

    void process_frame(int index, const std::vector<channel_state>& channels, int) override
    {
        d_process([&](const py::function& function) {
            py::list inputs, tags;
            for (int port = 0; port < antennas(); port++) {
                inputs.append(
                    py::make_tuple(borrow<gr_complex>(input(index, port), {input_length()}),
                                   from_channel(channels[port]), channels[port].noise_var));
                tags.append(
                    tags_of(d_reads, [&](auto key) { return find_tag(index, key, port); }));
            }
            const py::tuple result = function(inputs, tags), outputs = result[0];
            for (int port = 0; port < connected_outputs(); port++)
                copy_out(outputs[port], output(index, port), output_bytes(port));
            for (const auto& [key, value] : py::dict(result[1]))
                add_tag(index, pmt::intern(py::str(key)), value.cast<pmt::pmt_t>());
        });
    }

    const std::vector<std::string> d_reads;
    const callback d_process;
    worker_pool d_pool;
};

/*!
 * Streams frames through process(samples, {key: first item's tag}) ->
 * (samples, {key: tag}, conclude). It is given the tags that it `reads`. Each antenna has an
 * input, an output and a function of its own; or one function takes all `inputs`, and there is
 * no output. Unless it is None, the first antenna's conclude() -> [(port, message)] is then
 * called in the frames' order.
 */
class message_stage : public message_block
{
public:
    message_stage(const std::string& name,
                  int input_length,
                  int output_length,
                  const std::vector<py::function>& functions,
                  const std::vector<std::string>& reads,
                  const std::vector<std::string>& replaces,
                  const std::vector<std::string>& ports,
                  int threads,
                  int inputs)
        : message_block(
              name,
              {input_length, output_length ? output_length : input_length, 1, 0,
               sizeof(gr_complex), inputs * int(functions.size()), true},
              std::vector<int>(output_length ? functions.size() : 0, sizeof(gr_complex)),
              ports,
              threads),
          d_reads(reads), d_functions(functions.begin(), functions.end())
    {
        for (const std::string& key : replaces)
            replace_tags(pmt::intern(key));
    }

private:
    task task_for(int index) override
    {
        std::vector<const gr_complex*> inputs;
        std::vector<found_tags> tags;
        for (int port = 0; port < antennas(); port++) {
            inputs.push_back(input(index, port));
            tags.push_back(
                tags_of(d_reads, [&](auto key) { return find_tag(index, key, port); }));
        }
        return [this, index, inputs, tags, outputs = connected_outputs()] {
            return work_on(index, inputs, tags, outputs);
        };
    }

    conclusion work_on(int index,
                       const std::vector<const gr_complex*>& inputs,
                       const std::vector<found_tags>& tags,
                       int outputs)
    {
        std::shared_ptr<callback> conclude;
        for (int port = 0, count = int(d_functions.size()); port < count; port++)
            d_functions[port]([&](const py::function& function) {
                py::list arguments;
                for (int own = port; own < antennas(); own += count)
                    arguments.append(borrow<gr_complex>(inputs[own], {input_length()}));
                arguments.append(tags[port]);
                const py::tuple result = function(*arguments);
                if (port < outputs)
                    copy_out(result[0], output(index, port), output_bytes(port));
                for (const auto& [key, value] : py::dict(result[1]))
                    add_tag(index, pmt::intern(py::str(key)), value.cast<pmt::pmt_t>(), port);
                if (port == 0 && !result[2].is_none())
                    conclude = std::make_shared<callback>(result[2].cast<py::function>());
            });
        if (!conclude)
            return {};
        return [conclude] {
            messages made;
            conclude->last(
                [&](const py::function& function) { made = function().cast<messages>(); });
            return made;
        };
    }

    const std::vector<std::string> d_reads;
    const std::deque<callback> d_functions;
};

/*!
 * Makes frames with step([each input's bytes], ended, [(port, tag)], after_gap) -> (bytes
 * consumed of each, one output's samples after another's, [(offset, key, value)], holding[,
 * items wanted, [(port, tag)]]). An input that has ended before the others is None. The first
 * list of tags goes to all outputs, and the second carries tags to one each. None for `holding`
 * ends the stream.
 */
class variable_rate_stage : public variable_rate_block
{
public:
    variable_rate_stage(const std::string& name,
                        int item_size,
                        py::function step,
                        py::function receive,
                        const std::string& port,
                        int antennas)
        : variable_rate_block(name, item_size, port, antennas), d_step(std::move(step)),
          d_receive(std::move(receive))
    {
    }

private:
    int step(const input& given, output& made) override
    {
        int consumed = 0;
        d_step([&](const py::function& function) {
            py::list data;
            for (const void* port : given.ports)
                data.append(port ? borrow<uint8_t>(port, {given.items * d_item_size})
                                 : py::object(py::none()));
            // The tags are copied, since Python may keep them.
            const py::tuple result =
                function(data, given.ended, py::cast(given.tags, py::return_value_policy::copy),
                         given.after_gap);
            consumed = d_item_size ? result[0].cast<int>() / d_item_size : 0;
            const samples frame(result[1]);
            unlocked_if_large(frame.nbytes(), [&, first = frame.data(), size = frame.size()] {
                put_out(first, size);
            });
            if (result.size() > 5)
                made.tags = result[5].cast<decltype(made.tags)>();
            add_to_all_outputs(result[2], made.tags);
            made.next = result[3].is_none()      ? state::finished
                        : result[3].cast<bool>() ? state::holding
                                                 : state::waiting;
            made.wanted = result.size() > 4 ? result[4].cast<int>() : 0;
        });
        return consumed;
    }

    //! The block's own tags come last on their item, so that they overrule any of the same key.
    void add_to_all_outputs(py::handle own, std::deque<port_tag>& tags) const
    {
        for (const py::handle entry : own) {
            const auto [offset, key, value] =
                entry.cast<std::tuple<uint64_t, std::string, pmt::pmt_t>>();
            tag_t tag;
            tag.offset = offset;
            tag.key = pmt::intern(key);
            tag.value = value;
            tag.srcid = alias_pmt();
            for (int port = 0; port < d_antennas; port++)
                tags.emplace_back(port, tag);
        }
        std::stable_sort(tags.begin(), tags.end(), [](const port_tag& a, const port_tag& b) {
            return a.second.offset < b.second.offset;
        });
    }

    void receive(const pmt::pmt_t& message) override
    {
        d_receive([&](const py::function& function) { function(message); });
    }

    const callback d_step, d_receive;
};

} // namespace gr::otfs::python
