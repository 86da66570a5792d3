// SPDX-License-Identifier: GPL-3.0-or-later
// Runs the equalizer block, then counts the solver's allocations over changing channels.
#include <gnuradio/blocks/vector_sink.h>
#include <gnuradio/blocks/vector_source.h>
#include <gnuradio/otfs/channel_tag.h>
#include <gnuradio/otfs/lmmse_equalizer.h>
#include <gnuradio/otfs/lmmse_solver.h>
#include <gnuradio/top_block.h>

#include <cstdlib>
#include <iostream>

thread_local long allocations = 0;

void* operator new(size_t bytes)
{
    allocations++;
    return std::malloc(bytes);
}

int main()
{
    using namespace gr::otfs;
    const frame shape(64, 16, 8);
    const std::vector<gr_complex> samples(shape.grid_size(), {0, 6});

    gr::tag_t tag;
    tag.offset = 0;
    tag.key = pmt::intern(CHANNEL_TAG);
    tag.value = channel_to_pmt({{{{0, 2}, 0, 0}}, 0});
    const auto equalizer = lmmse_equalizer::make(shape);
    const auto sink = gr::blocks::vector_sink_c::make();
    const auto graph = gr::make_top_block("consumer");
    graph->connect(gr::blocks::vector_source_c::make(samples, false, 1, {tag}), 0, equalizer,
                   0);
    graph->connect(equalizer, 0, sink, 0);
    graph->run();
    std::cout << "equalized " << sink->data().at(100).real() << "\n";

    std::vector<pmt::pmt_t> tags;
    for (int i = 0; i < 20; i++)
        tags.push_back(
            channel_to_pmt({{{0.7, 0, 0}, {0.04 * i, 3, 0.5 * i}, {0.1, 8, -1.0 * i}}, 0.01}));
    lmmse_solver solver;
    channel_state channel;
    std::vector<gr_complex> out(samples.size());
    for (size_t i = 0; i < tags.size(); i++) {
        channel_from_pmt(tags[i], channel);
        solver.set_channel(shape, channel);
        solver.equalize(samples.data(), out.data());
        if (i == 0)
            allocations = 0;
    }
    std::cout << "allocations " << allocations << "\n";
}
