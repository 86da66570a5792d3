// SPDX-License-Identifier: GPL-3.0-or-later
// Turns each frame into a task that calls the stage's functions.
#include "blocks/message_stage.h"

namespace gr::otfs {
namespace {

frame_block::layout layout_for(const message_stage::options& settings, int functions)
{
    // A sink counts its progress in input items.
    frame_block::layout shape{settings.input_length, settings.output_length
                                                         ? settings.output_length
                                                         : settings.input_length};
    shape.inputs = settings.inputs * functions;
    shape.tagged_inputs = shape.inputs;
    return shape;
}

} // namespace

message_stage::message_stage(const std::string& name,
                             std::vector<function> functions,
                             const options& settings)
    : message_block(
          name,
          layout_for(settings, int(functions.size())),
          std::vector<int>(settings.output_length ? functions.size() * settings.outputs : 0,
                           sizeof(gr_complex)),
          settings.ports,
          settings.threads),
      d_reads(settings.reads), d_functions(std::move(functions))
{
    for (const std::string& key : settings.replaces)
        replace_tags(pmt::intern(key));
    for (const std::string& key : settings.shares)
        share_tags(pmt::intern(key));
}

// The pointers and tags are gathered here, on the block's own thread, since a sink's task may
// outlast the call of the scheduler that they belong to.
message_block::task message_stage::task_for(int index)
{
    const int functions = int(d_functions.size());
    std::vector<call> calls(functions);
    for (int port = 0; port < antennas(); port++)
        calls[port % functions].inputs.push_back(input(index, port));
    for (int port = 0; port < functions; port++)
        calls[port].tags = find_tags(index, d_reads, port);
    for (int port = 0; port < connected_outputs(); port++)
        calls[port % functions].outputs.push_back({output(index, port), output_bytes(port)});
    return [this, index, calls = std::move(calls)] { return call_functions(index, calls); };
}

message_block::conclusion message_stage::call_functions(int index,
                                                        const std::vector<call>& calls)
{
    conclusion conclude;
    for (int port = 0; port < int(calls.size()); port++) {
        result returned = d_functions[port](calls[port]);
        for (const frame_tag& tag : returned.tags)
            add_tag(index, tag.key, tag.value, calls.size() > 1 ? port : -1);
        for (size_t row = 0; row < returned.output_tags.size(); row++)
            for (const frame_tag& tag : returned.output_tags[row])
                add_tag(index, tag.key, tag.value, port + int(row * calls.size()));
        if (port == 0)
            conclude = std::move(returned.conclude);
    }
    return conclude;
}

} // namespace gr::otfs
