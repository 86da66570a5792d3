// SPDX-License-Identifier: GPL-3.0-or-later
// Hands each frame and its channels to the stage's function, on a pool of threads.
#include "blocks/channel_stage.h"

namespace gr::otfs {

channel_stage::channel_stage(const std::string& name,
                             const otfs::frame& frame,
                             int output_length,
                             const std::vector<int>& item_sizes,
                             function process,
                             int antennas,
                             const std::vector<std::string>& reads,
                             int threads,
                             bool any_streams)
    : channel_block(name, frame, output_length, item_sizes, antennas), d_reads(reads),
      d_process(std::move(process)), d_pool(threads)
{
    if (any_streams)
        accept_any_streams();
}

void channel_stage::attempt_all(int count)
{
    d_pool.run(count, [this](int index, int worker) { attempt(index, worker); });
}

void channel_stage::process_frame(int index, const std::vector<channel_state>& channels, int)
{
    const int senders = int(channels.size()) / antennas();
    std::vector<antenna> inputs;
    for (int port = 0; port < antennas(); port++)
        inputs.push_back({input(index, port), &channels[port * senders], senders,
                          find_tags(index, d_reads, port)});
    std::vector<output_span> outputs;
    for (int port = 0; port < connected_outputs(); port++)
        outputs.push_back({output(index, port), output_bytes(port)});
    for (const frame_tag& tag : d_process(inputs, outputs))
        add_tag(index, tag.key, tag.value);
}

} // namespace gr::otfs
