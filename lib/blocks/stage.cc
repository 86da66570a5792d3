// SPDX-License-Identifier: GPL-3.0-or-later
// Hands a batch of frames to the stage's function, and writes the tags that it returns.
#include "blocks/stage.h"

namespace gr::otfs {

stage::stage(const std::string& name,
             layout shape,
             const std::vector<int>& item_sizes,
             function process,
             const std::string& tag_key)
    : frame_block(name, shape, item_sizes), d_output_ports(int(item_sizes.size())),
      d_process(std::move(process)), d_tag_key(pmt::intern(tag_key))
{
}

void stage::process(int count)
{
    batch frames{count, {}, {}};
    for (int port = 0; port < antennas(); port++)
        frames.inputs.push_back(input<char>(0, port));
    for (int port = 0; port < connected_outputs(); port++)
        frames.outputs.push_back({output(0, port), count * output_bytes(port)});
    const std::vector<pmt::pmt_t> values = d_process(frames);
    for (int i = 0; i < int(values.size()); i++)
        if (values[i])
            add_tag(i / d_output_ports, d_tag_key, values[i], i % d_output_ports);
}

} // namespace gr::otfs
