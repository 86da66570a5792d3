// SPDX-License-Identifier: GPL-3.0-or-later
#include "callback.h"
#include "convert.h"

#include <gnuradio/hier_block2.h>
#include <gnuradio/otfs/channel_tag.h>
#include <gnuradio/otfs/lmmse_equalizer.h>

namespace gr::otfs::python {
namespace {

//! Streams frames through process(frames) -> (frames, a channel tag for each or none).
class stage : public frame_block
{
public:
    stage(const std::string& name, layout shape, py::function function)
        : frame_block(name, shape, {sizeof(gr_complex)}), d_bytes(shape.input_size == 1),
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

//! Streams frames through process(received, (gains, delays, dopplers), noise_var) -> outputs.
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
                                              from_paths(channel.paths), channel.noise_var);
            for (int port = 0; port < connected_outputs(); port++)
                copy_out(result[port], output(index, port), output_bytes(port));
        });
    }

    const callback d_process;
};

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

    module.attr("CHANNEL_TAG") = CHANNEL_TAG;
    module.attr("FAULT_TAG") = FAULT_TAG;
    module.def("channel_to_pmt", [](py::handle paths, double noise_var) {
        return channel_to_pmt({to_paths(paths), noise_var});
    });
    module.def("channel_from_pmt", [](const pmt::pmt_t& value) {
        channel_state channel;
        channel_from_pmt(value, channel);
        return py::make_tuple(from_paths(channel.paths), channel.noise_var);
    });

    module.def("expose_port", &expose_port, py::arg("outer"), py::arg("inner"), py::arg("name"),
               py::arg("input"));

    block_class<frame_block, gr::block, gr::basic_block>(module, "FrameBlock")
        .def("frames", &frame_block::frames, "Frames written so far, lost ones included.")
        .def("faults", &frame_block::faults, "Frames replaced by zeros and tagged otfs_fault.")
        .def("leftover", &frame_block::leftover, "Items of a part frame at the input's end.")
        .def("discarded", &frame_block::discarded, "Input items that were lost to restarts.")
        .def("_interrupted", &frame_block::interrupted);
    block_class<channel_block, frame_block>(module, "ChannelBlock")
        .def("_set_channel", [](channel_block& block, py::handle paths, double noise_var) {
            block.set_channel({to_paths(paths), noise_var});
        });
    block_class<lmmse_equalizer, channel_block>(module, "LmmseEqualizer")
        .def(py::init([](py::handle frame, int threads) {
            return lmmse_equalizer::make(to_frame(frame), threads);
        }));
    block_class<stage, frame_block>(module, "Stage")
        .def(py::init([](const std::string& name, std::array<int, 4> shape,
                         py::function process, int input_size) {
                 const auto [input, output, pieces, shift] = shape;
                 return gnuradio::make_block_sptr<stage>(
                     name, frame_block::layout{input, output, pieces, shift, input_size},
                     std::move(process));
             }),
             py::arg("name"), py::arg("layout"), py::arg("process"),
             py::arg("input_size") = sizeof(gr_complex));
    block_class<channel_stage, channel_block>(module, "ChannelStage")
        .def(py::init([](const std::string& name, py::handle frame, int output_length,
                         const std::vector<int>& item_sizes, py::function process) {
            return gnuradio::make_block_sptr<channel_stage>(
                name, to_frame(frame), output_length, item_sizes, std::move(process));
        }));
}

} // namespace gr::otfs::python
