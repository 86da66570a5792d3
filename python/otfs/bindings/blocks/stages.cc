// SPDX-License-Identifier: GPL-3.0-or-later
// Binds the stages of lib/blocks, by adapting a Python function to each one's callback.
//
// An adapter takes the GIL, lends the input buffers to the function as arrays, and reads its
// result by attribute. _blocks/results.py defines the results.
#include "callback.h"
#include "module.h"

#include "blocks/channel_stage.h"
#include "blocks/endpoint.h"
#include "blocks/message_stage.h"
#include "blocks/stage.h"
#include "blocks/stream_sink.h"
#include "blocks/subscribers.h"
#include "blocks/variable_rate_stage.h"

#include <gnuradio/otfs/channel_tag.h>

namespace gr::otfs::python {
namespace {

using namespace pybind11::literals;
using names = std::vector<std::string>;

//! Returns the tags in a dictionary of PMTs by key.
std::vector<frame_tag> to_frame_tags(const py::dict& values)
{
    std::vector<frame_tag> tags;
    for (const auto& [key, value] : values)
        tags.push_back({pmt::intern(key.cast<std::string>()), value.cast<pmt::pmt_t>()});
    return tags;
}

//! Returns a list of copies of the tags, which Python may keep.
py::object copy_of(const std::vector<port_tag>& tags)
{
    return py::cast(tags, py::return_value_policy::copy);
}

//! Adapts transfer([each port's bytes], [PortTag]) -> items.
endpoint::function adapt_transfer(py::function transfer, py::ssize_t item_size)
{
    return [python = share(std::move(transfer)), item_size](const endpoint::buffers& offered) {
        return python->call([&](const py::function& function) {
            py::list ports;
            for (const void* input : offered.inputs)
                ports.append(borrow<uint8_t>(input, {offered.items * item_size}));
            for (const void* output : offered.outputs)
                ports.append(borrow<uint8_t>(output, {offered.items * item_size}));
            return function(ports, copy_of(offered.tags)).cast<int>();
        });
    };
}

//! Returns a view of frames, one in each row: samples if an item has their size, and else
//! bytes.
py::array borrow_frames(const void* first, int frames, const frame_block::layout& shape)
{
    const int length = shape.input * shape.pieces;
    if (shape.input_size == sizeof(gr_complex))
        return borrow<gr_complex>(first, {frames, length});
    return borrow<uint8_t>(first, {frames, length * shape.input_size});
}

//! Adapts process(each input's frames) -> Batch.
stage::function adapt_batch(py::function process, frame_block::layout shape, int outputs)
{
    return [python = share(std::move(process)), shape, outputs](const stage::batch& batch) {
        return python->call([&](const py::function& function) {
            py::list inputs;
            for (const void* input : batch.inputs)
                inputs.append(borrow_frames(input, batch.frames, shape));
            const py::object result = function(*inputs), items = result.attr("items");
            for (int port = 0; port < int(batch.outputs.size()); port++)
                copy_out(items, batch.outputs[port].data, batch.outputs[port].bytes, port,
                         outputs);
            std::vector<pmt::pmt_t> values;
            for (const py::handle value : result.attr("tag_values"))
                values.push_back(value.is_none() ? nullptr : value.cast<pmt::pmt_t>());
            return values;
        });
    };
}

//! Adapts process([(received, [each link's arrays], noise_var)], [tags]) -> FrameOutputs. Each
//! list has an entry for each antenna.
channel_stage::function adapt_channel_frame(py::function process, int length)
{
    return [python = share(std::move(process)),
            length](const std::vector<channel_stage::antenna>& antennas,
                    const std::vector<output_span>& outputs) {
        return python->call([&](const py::function& function) {
            py::list inputs, tags;
            for (const channel_stage::antenna& antenna : antennas) {
                inputs.append(py::make_tuple(borrow<gr_complex>(antenna.received, {length}),
                                             from_links(antenna.links, antenna.senders),
                                             antenna.links[0].noise_var));
                tags.append(antenna.tags);
            }
            const py::object result = function(inputs, tags);
            const py::sequence arrays = result.attr("outputs");
            for (size_t port = 0; port < outputs.size(); port++)
                copy_out(arrays[port], outputs[port].data, outputs[port].bytes);
            return to_frame_tags(result.attr("tags"));
        });
    };
}

//! Adapts conclude() -> [Message], which is called once.
message_block::conclusion adapt_conclusion(py::function conclude)
{
    return [python = share(std::move(conclude))] {
        return python->call_last([](const py::function& function) {
            const py::str port("port"), value("value");
            std::vector<message_block::message> messages;
            for (const py::handle message : function())
                messages.push_back({message.attr(port).cast<size_t>(),
                                    message.attr(value).cast<pmt::pmt_t>()});
            return messages;
        });
    };
}

//! Adapts process(each input's frame, tags) -> FrameResult.
message_stage::function adapt_frame(py::function process, int length, int outputs)
{
    return [python = share(std::move(process)), length,
            outputs](const message_stage::call& call) {
        return python->call([&](const py::function& function) {
            py::list arguments;
            for (const gr_complex* input : call.inputs)
                arguments.append(borrow<gr_complex>(input, {length}));
            arguments.append(call.tags);
            const py::object result = function(*arguments);
            const py::object rows = result.attr("samples");
            for (int port = 0; port < int(call.outputs.size()); port++) {
                const auto [data, bytes] = call.outputs[port];
                if (py::isinstance<py::list>(rows))
                    copy_out(rows[py::int_(port)], data, bytes);
                else
                    copy_out(rows, data, bytes, port, outputs);
            }
            message_stage::result converted;
            if (const py::object tags = result.attr("tags"); py::isinstance<py::dict>(tags))
                converted.tags = to_frame_tags(tags);
            else
                for (const py::handle of_output : tags)
                    converted.output_tags.push_back(to_frame_tags(of_output.cast<py::dict>()));
            if (const py::object conclude = result.attr("conclude"); !conclude.is_none())
                converted.conclude = adapt_conclusion(conclude);
            return converted;
        });
    };
}

//! Returns all of a Step but its samples.
variable_rate_stage::result to_step_result(const py::object& step)
{
    variable_rate_stage::result result;
    result.consumed = step.attr("consumed").cast<int>();
    for (const py::handle entry : step.attr("tags")) {
        tag_t& tag = result.tags.emplace_back();
        tag.offset = entry.attr("offset").cast<uint64_t>();
        tag.key = pmt::intern(entry.attr("key").cast<std::string>());
        tag.value = entry.attr("value").cast<pmt::pmt_t>();
    }
    result.carried = step.attr("carried").cast<std::vector<port_tag>>();
    result.next = step.attr("state").cast<variable_rate_block::state>();
    result.wanted = step.attr("wanted").cast<int>();
    return result;
}

//! Adapts step([each input's bytes], ended, [PortTag], after_gap) -> Step. An input that has
//! ended before the others is None.
variable_rate_stage::step_function adapt_step(py::function step, py::ssize_t item_size)
{
    return [python = share(std::move(step)),
            item_size](const variable_rate_block::input& offered,
                       const variable_rate_stage::frame_writer& write) {
        return python->call([&](const py::function& function) {
            py::list inputs;
            for (const void* port : offered.ports)
                inputs.append(port ? borrow<uint8_t>(port, {offered.items * item_size})
                                   : py::object(py::none()));
            const py::object result =
                function(inputs, offered.ended, copy_of(offered.tags), offered.after_gap);
            const samples frames(result.attr("samples"));
            unlocked_if_large(frames.nbytes(), [&, first = frames.data(),
                                                size = frames.size()] { write(first, size); });
            return to_step_result(result);
        });
    };
}

//! Adapts receive(message), if there is one.
variable_rate_stage::message_handler adapt_handler(std::optional<py::function> receive)
{
    if (!receive)
        return {};
    return [python = share(std::move(*receive))](const pmt::pmt_t& message) {
        python->call([&](const py::function& function) { function(message); });
    };
}

void bind_fixed_rate_stages(py::module& module)
{
    block_class<stage, frame_block>(module, "Stage")
        .def(py::init([](const std::string& name, py::function process, int input_length,
                         int output_length, int pieces, int shift, int input_size,
                         int output_size, int inputs, int outputs, const std::string& tag) {
                 frame_block::layout shape{input_length / pieces,
                                           output_length / pieces,
                                           pieces,
                                           shift,
                                           input_size,
                                           inputs};
                 shape.tagged_inputs = inputs;
                 return gnuradio::make_block_sptr<stage>(
                     name, shape, std::vector<int>(outputs, output_size),
                     adapt_batch(std::move(process), shape, outputs), tag);
             }),
             "name"_a, "process"_a, py::kw_only(), "input_length"_a = 1, "output_length"_a = 1,
             "pieces"_a = 1, "shift"_a = 0, "input_size"_a = sizeof(gr_complex),
             "output_size"_a = sizeof(gr_complex), "inputs"_a = 1, "outputs"_a = 1,
             "tag"_a = CHANNEL_TAG);

    block_class<channel_stage, channel_block>(module, "ChannelStage")
        .def(py::init([](const std::string& name, py::function process, py::handle frame,
                         int output_length, const std::vector<int>& output_sizes, int antennas,
                         const names& reads, int threads, bool any_streams) {
                 const otfs::frame shape = to_frame(frame);
                 return gnuradio::make_block_sptr<channel_stage>(
                     name, shape, output_length, output_sizes,
                     adapt_channel_frame(std::move(process), shape.num_received()), antennas,
                     reads, threads, any_streams);
             }),
             "name"_a, "process"_a, py::kw_only(), "frame"_a, "output_length"_a,
             "output_sizes"_a = std::vector<int>{sizeof(gr_complex)}, "antennas"_a = 1,
             "reads"_a = py::tuple(), "threads"_a = 1, "any_streams"_a = false);

    block_class<message_stage, frame_block>(module, "MessageStage")
        .def(py::init([](const std::string& name, const std::vector<py::function>& functions,
                         int input_length, int output_length, int inputs, int threads,
                         const names& reads, const names& replaces, const names& ports,
                         int outputs, const names& shares) {
                 std::vector<message_stage::function> adapted;
                 for (const py::function& function : functions)
                     adapted.push_back(adapt_frame(function, input_length, outputs));
                 return gnuradio::make_block_sptr<message_stage>(
                     name, std::move(adapted),
                     message_stage::options{input_length, output_length, inputs, threads, reads,
                                            replaces, ports, outputs, shares});
             }),
             "name"_a, "functions"_a, py::kw_only(), "input_length"_a, "output_length"_a = 0,
             "inputs"_a = 1, "threads"_a = 1, "reads"_a = py::tuple(),
             "replaces"_a = py::tuple(), "ports"_a = py::tuple(), "outputs"_a = 1,
             "shares"_a = py::tuple())
        .def("_undelivered", &message_stage::undelivered)
        // The block's function may keep this one, which does not keep the block.
        .def("_subscribed_function", [](message_stage& block, const names& ports) {
            return py::cpp_function([&block, ports] {
                return std::any_of(ports.begin(), ports.end(), [&](const std::string& port) {
                    return pmt::is_pair(block.message_subscribers(pmt::intern(port)));
                });
            });
        });
}

void bind_variable_rate_stage(py::module& module)
{
    using state = variable_rate_block::state;
    py::enum_<state>(module, "StepState")
        .value("WAITING", state::waiting)
        .value("HOLDING", state::holding)
        .value("FINISHED", state::finished);

    block_class<variable_rate_stage, restartable_block>(module, "VariableRateStage")
        .def(py::init([](const std::string& name, py::function step, int input_size,
                         int antennas, const std::string& port,
                         std::optional<py::function> receive, std::optional<int> outputs) {
                 return gnuradio::make_block_sptr<variable_rate_stage>(
                     name, input_size, antennas, outputs.value_or(antennas),
                     adapt_step(std::move(step), input_size), port,
                     adapt_handler(std::move(receive)));
             }),
             "name"_a, "step"_a, py::kw_only(), "input_size"_a = 0, "antennas"_a = 1,
             "port"_a = "", "receive"_a = py::none(), "outputs"_a = py::none())
        // The block's step may keep these functions, which do not keep the block.
        .def("_warn_function",
             [](variable_rate_stage& block) {
                 return py::cpp_function(
                     [&block](const std::string& text, bool rare) { block.warn(text, rare); },
                     "text"_a, py::kw_only(), "rare"_a = false);
             })
        .def("_message_output",
             [](variable_rate_stage& block, const std::string& port, size_t most_queued) {
                 block.add_message_output(port);
                 return py::cpp_function([&block, port, most_queued](pmt::pmt_t message) {
                     return block.publish(port, message, most_queued);
                 });
             })
        .def("_refuse_backlog_function",
             [](variable_rate_stage& block) {
                 return py::cpp_function([&block] { block.refuse_backlog(); });
             })
        .def("_refused_function",
             [](const variable_rate_stage& block) {
                 return py::cpp_function([&block] { return block.refused(); });
             })
        .def("_output_frames_cut", &variable_rate_stage::frames_cut)
        .def("discarded", &variable_rate_stage::discarded,
             "Return the input items that were lost to restarts.");
}

void bind_stream_sink(py::module& module)
{
    block_class<stream_sink, restartable_block>(module, "StreamSink")
        .def(
            py::init([](const std::string& name, py::function take, const std::string& tag,
                        int buffer_items) {
                auto adapted = [python = share(std::move(take))](const stream_sink::input& in) {
                    return python->call([&](const py::function& function) {
                        return function(borrow<gr_complex>(in.samples, {in.items}),
                                        copy_of(in.tags), in.ended, in.run)
                            .cast<int>();
                    });
                };
                return gnuradio::make_block_sptr<stream_sink>(name, adapted, tag, buffer_items);
            }),
            "name"_a, "take"_a, py::kw_only(), "tag"_a, "buffer_items"_a);
}

//! Adds a message output to a block, and returns publish(message) and backlog(). Any thread may
//! call them, and they do not keep the block.
py::tuple add_message_output(const basic_block_sptr& block, const std::string& name)
{
    const pmt::pmt_t port = pmt::intern(name);
    block->message_port_register_out(port);
    const std::weak_ptr<basic_block> weak = block;
    const auto publish = [weak, port](pmt::pmt_t message) {
        if (const auto sender = weak.lock())
            sender->message_port_pub(port, message);
    };
    const auto backlog = [weak, port]() -> std::optional<size_t> {
        const auto sender = weak.lock();
        if (!sender || !pmt::is_pair(sender->message_subscribers(port)))
            return std::nullopt;
        return longest_queue(*sender, port);
    };
    return py::make_tuple(py::cpp_function(publish), py::cpp_function(backlog));
}

} // namespace

void bind_stages(py::module& module)
{
    py::module::import("atexit").attr("register")(py::cpp_function(&callback::close));
    module.def("keep_thread_state", &keep_thread_state);

    py::class_<port_tag>(module, "PortTag")
        .def_readonly("port", &port_tag::port)
        .def_property(
            "offset", [](const port_tag& entry) { return entry.tag.offset; },
            [](port_tag& entry, uint64_t offset) { entry.tag.offset = offset; })
        .def_property_readonly("key", [](const port_tag& entry) { return entry.tag.key; })
        .def_property_readonly("value", [](const port_tag& entry) { return entry.tag.value; });

    block_class<endpoint, gr::sync_block, gr::block, gr::basic_block>(module, "Endpoint")
        .def(py::init([](const std::string& name, py::function transfer, int item_size,
                         int inputs, int outputs, const std::string& tag) {
                 return gnuradio::make_block_sptr<endpoint>(
                     name, item_size, inputs, outputs,
                     adapt_transfer(std::move(transfer), item_size), tag);
             }),
             "name"_a, "transfer"_a, py::kw_only(), "item_size"_a, "inputs"_a, "outputs"_a,
             "tag"_a)
        .def("_controls", [](endpoint& block) {
            return py::make_tuple(
                py::cpp_function(
                    [&block](int offset, const std::string& key, pmt::pmt_t value) {
                        block.tag_outputs(offset, key, value);
                    }),
                py::cpp_function([&block](double seconds) { block.pause(seconds); }),
                py::cpp_function([&block](const std::string& text) { block.warn(text); }));
        });

    bind_fixed_rate_stages(module);
    bind_variable_rate_stage(module);
    bind_stream_sink(module);
    module.def("add_message_output", &add_message_output);
}

} // namespace gr::otfs::python
