// SPDX-License-Identifier: GPL-3.0-or-later
// A block that passes each frame, with its channel, to a function: an equalizer or a detector.
#pragma once

#include "blocks/stage_io.h"
#include "blocks/worker_pool.h"

#include <gnuradio/otfs/channel_block.h>

namespace gr::otfs {

//! Streams frames and their channels through a function. If it throws, that frame is lost.
class OTFS_API channel_stage : public channel_block
{
public:
    //! One antenna's part of a frame.
    struct antenna {
        const gr_complex* received; //!< frame.num_received() samples
        const channel_state* links; //!< the channel from each sender
        int senders;
        tag_values tags; //!< those that the stage reads
    };

    /*!
     * Fills one frame of each connected output, and returns the tags for all of them. With
     * several threads, it is called for several frames at once.
     */
    using function = std::function<std::vector<frame_tag>(const std::vector<antenna>&,
                                                          const std::vector<output_span>&)>;

    /*!
     * \param output_length items in a frame of each output
     * \param item_sizes bytes in an item of each output
     * \param reads keys of the tags that \p process is given
     * \param any_streams whether each frame's tags, and not \p frame, say how many senders it
     * has
     */
    channel_stage(const std::string& name,
                  const otfs::frame& frame,
                  int output_length,
                  const std::vector<int>& item_sizes,
                  function process,
                  int antennas,
                  const std::vector<std::string>& reads,
                  int threads,
                  bool any_streams = false);

private:
    void attempt_all(int count) override;
    void process_frame(int index, const std::vector<channel_state>& channels, int) override;

    const std::vector<std::string> d_reads;
    const function d_process;
    worker_pool d_pool;
};

} // namespace gr::otfs
