// SPDX-License-Identifier: GPL-3.0-or-later
#include "end.h"
#include "rotator.h"
#include "stages.h"

#include <gnuradio/hier_block2.h>
#include <gnuradio/otfs/lmmse_equalizer.h>

namespace gr::otfs::python {
namespace {

/*!
 * Makes a message port of \p inner one of \p outer. With the usual msg_connect(self, ...), the
 * outer block would own itself, and neither it nor its buffers would ever be freed.
 */
void expose_port(hier_block2& outer,
                 basic_block_sptr inner,
                 const std::string& name,
                 bool input)
{
    const basic_block_sptr unowned(basic_block_sptr(), &outer);
    const pmt::pmt_t port = pmt::intern(name);
    if (input) {
        outer.message_port_register_hier_in(port);
        outer.msg_connect(unowned, port, inner, port);
    } else {
        outer.message_port_register_hier_out(port);
        outer.msg_connect(inner, port, unowned, port);
    }
}

template <class Block, class... Bases>
using block_class = py::class_<Block, Bases..., std::shared_ptr<Block>>;

} // namespace

void bind_blocks(py::module& module)
{
    py::module::import("atexit").attr("register")(py::cpp_function(&callback::close));

    module.def("keep_thread_state", &keep_thread_state);
    module.attr("CHANNEL_TAG") = CHANNEL_TAG;
    module.attr("FAULT_TAG") = FAULT_TAG;
    module.def("channel_to_pmt", [](py::handle channel, double noise_var) {
        return channel_to_pmt(to_channel(channel, noise_var));
    });
    module.def("channel_from_pmt", [](const pmt::pmt_t& value) {
        channel_state channel;
        channel_from_pmt(value, channel);
        return py::make_tuple(from_channel(channel), channel.noise_var);
    });

    module.def("expose_port", &expose_port, py::arg("outer"), py::arg("inner"), py::arg("name"),
               py::arg("input"));

    block_class<end, gr::sync_block, gr::block, gr::basic_block>(module, "End")
        .def(py::init([](const std::string& name, int item_size, int inputs, int outputs,
                         py::function work, const std::string& tag) {
            return gnuradio::make_block_sptr<end>(name, item_size, inputs, outputs,
                                                  std::move(work), tag);
        }));
    block_class<restartable_block, gr::block, gr::basic_block>(module, "Block")
        .def("_declare", &restartable_block::declare)
        .def("_declare_stream", &restartable_block::declare_stream)
        .def("_declare_rates", &restartable_block::declare_rates)
        // A block's own function may keep this one, which does not keep the block.
        .def("_upstream_function", [](const restartable_block& block) {
            return py::cpp_function([&block] { return block.upstream(); });
        });
    block_class<rotator, restartable_block>(module, "Rotator")
        .def(py::init(
            [](const std::string& name) { return gnuradio::make_block_sptr<rotator>(name); }))
        .def("set_phase_inc", &rotator::set_phase_inc);
    block_class<frame_block, restartable_block>(module, "FrameBlock")
        .def("frames", &frame_block::frames, "Frames written so far, lost ones included.")
        .def("faults", &frame_block::faults, "Frames replaced by zeros and tagged otfs_fault.")
        .def("leftover", &frame_block::leftover, "Items of a part frame at the input's end.")
        .def("discarded", &frame_block::discarded, "Input items that were lost to restarts.")
        .def("_hold_upstream", &frame_block::hold_upstream)
        .def("_space_tags", &frame_block::space_tags)
        .def("_interrupted", &frame_block::interrupted);
    block_class<channel_block, frame_block>(module, "ChannelBlock")
        .def("_set_channels",
             [](channel_block& block, py::sequence channels, py::sequence noise_vars) {
                 block.set_channels(to_channels(channels, noise_vars));
             });
    block_class<lmmse_equalizer, channel_block>(module, "LmmseEqualizer")
        .def(py::init([](py::handle frame, int threads, int antennas) {
            return lmmse_equalizer::make(to_frame(frame), threads, antennas);
        }));
    block_class<stage, frame_block>(module, "Stage")
        .def(py::init([](const std::string& name, std::array<int, 4> shape,
                         py::function process, int input_size, int output_size, int inputs,
                         int outputs, const std::string& tag) {
                 const auto [input, output, pieces, shift] = shape;
                 return gnuradio::make_block_sptr<stage>(
                     name,
                     frame_block::layout{input, output, pieces, shift, input_size, inputs,
                                         inputs == outputs},
                     std::vector<int>(outputs, output_size), std::move(process), tag);
             }),
             py::arg("name"), py::arg("layout"), py::arg("process"),
             py::arg("input_size") = sizeof(gr_complex),
             py::arg("output_size") = sizeof(gr_complex), py::arg("inputs") = 1,
             py::arg("outputs") = 1, py::arg("tag") = CHANNEL_TAG);
    using keys = const std::vector<std::string>&;
    block_class<channel_stage, channel_block>(module, "ChannelStage")
        .def(py::init([](const std::string& name, py::handle frame, int output_length,
                         const std::vector<int>& item_sizes, py::function process, int antennas,
                         keys reads, int threads) {
            return gnuradio::make_block_sptr<channel_stage>(
                name, to_frame(frame), output_length, item_sizes, std::move(process), antennas,
                reads, threads);
        }));
    block_class<message_stage, frame_block>(module, "MessageStage")
        .def(py::init([](const std::string& name, int input, int output,
                         const std::vector<py::function>& functions, keys reads, keys replaces,
                         keys ports, int threads, int inputs) {
                 return gnuradio::make_block_sptr<message_stage>(
                     name, input, output, functions, reads, replaces, ports, threads, inputs);
             }),
             py::arg("name"), py::arg("input_length"), py::arg("output_length"),
             py::arg("functions"), py::arg("reads") = py::tuple(),
             py::arg("replaces") = py::tuple(), py::arg("ports") = py::tuple(),
             py::arg("threads") = 1, py::arg("inputs") = 1)
        .def("_undelivered", &message_stage::undelivered)
        // Whether any block takes the messages of these ports. It does not keep the block.
        .def("_subscribed_function", [](message_stage& block, keys ports) {
            return py::cpp_function([&block, ports] {
                return std::any_of(ports.begin(), ports.end(), [&](const std::string& port) {
                    return pmt::is_pair(block.message_subscribers(pmt::intern(port)));
                });
            });
        });
    block_class<variable_rate_stage, restartable_block>(module, "VariableRateStage")
        .def(py::init([](const std::string& name, int item_size, py::function step,
                         py::function receive, const std::string& port, int antennas) {
            return gnuradio::make_block_sptr<variable_rate_stage>(
                name, item_size, std::move(step), std::move(receive), port, antennas);
        }))
        // The block's step may keep this function, which does not keep the block.
        .def("_warn_function",
             [](variable_rate_stage& block) {
                 return py::cpp_function(
                     [&block](const std::string& text, bool rare) { block.warn(text, rare); },
                     py::arg("text"), py::arg("rare") = false);
             })
        .def("discarded", &variable_rate_stage::discarded,
             "Input items that were lost to restarts.");
}

} // namespace gr::otfs::python
