// SPDX-License-Identifier: GPL-3.0-or-later
// Binds the base classes of the blocks, and the two blocks that call no Python function.
#include "module.h"

#include "blocks/rotator.h"

#include <gnuradio/hier_block2.h>
#include <gnuradio/otfs/channel_tag.h>
#include <gnuradio/otfs/lmmse_equalizer.h>

namespace gr::otfs::python {
namespace {

/*!
 * Returns a pointer that does not own the block. With the usual msg_connect(self, ...), a
 * hierarchical block would own itself, and neither it nor its buffers would ever be freed.
 */
basic_block_sptr unowned(hier_block2& block) { return {basic_block_sptr(), &block}; }

//! Makes a message input of \p inner one of \p outer.
void expose_input(hier_block2& outer, basic_block_sptr inner, const std::string& name)
{
    const pmt::pmt_t port = pmt::intern(name);
    outer.message_port_register_hier_in(port);
    outer.msg_connect(unowned(outer), port, inner, port);
}

//! Makes a message output of \p inner one of \p outer.
void expose_output(hier_block2& outer, basic_block_sptr inner, const std::string& name)
{
    const pmt::pmt_t port = pmt::intern(name);
    outer.message_port_register_hier_out(port);
    outer.msg_connect(inner, port, unowned(outer), port);
}

} // namespace

void bind_blocks(py::module& module)
{
    module.attr("CHANNEL_TAG") = CHANNEL_TAG;
    module.attr("FAULT_TAG") = FAULT_TAG;
    module.def("expose_input", &expose_input);
    module.def("expose_output", &expose_output);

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
        .def("frames", &frame_block::frames,
             "Return the frames written so far, lost ones included.")
        .def("faults", &frame_block::faults,
             "Return the frames replaced by zeros and tagged otfs_fault.")
        .def("leftover", &frame_block::leftover,
             "Return the items of a part frame at the input's end.")
        .def("discarded", &frame_block::discarded,
             "Return the input items that were lost to restarts.")
        .def("_hold_upstream", &frame_block::hold_upstream)
        .def("_space_tags", &frame_block::space_tags)
        .def("_input_frames_cut",
             [](const frame_block& block) { return block.interrupted().first; })
        .def("_output_frames_cut",
             [](const frame_block& block) { return block.interrupted().second; });
    block_class<channel_block, frame_block>(module, "ChannelBlock")
        .def("_set_channels",
             [](channel_block& block, py::sequence channels, py::sequence noise_vars) {
                 block.set_channels(to_channels(channels, noise_vars));
             });
    block_class<lmmse_equalizer, channel_block>(module, "LmmseEqualizer")
        .def(py::init([](py::handle frame, int threads, int antennas) {
            return lmmse_equalizer::make(to_frame(frame), threads, antennas);
        }));
}

} // namespace gr::otfs::python
