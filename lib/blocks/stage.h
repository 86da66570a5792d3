// SPDX-License-Identifier: GPL-3.0-or-later
// A fixed-rate block that passes all the whole frames of a call to one function, as a batch.
#pragma once

#include "blocks/stage_io.h"

#include <gnuradio/otfs/frame_block.h>

#include <functional>

namespace gr::otfs {

//! Streams batches of frames through a function. If it throws, the whole batch is lost.
class OTFS_API stage : public frame_block
{
public:
    struct batch {
        int frames;
        std::vector<const void*> inputs;  //!< each input's frames, one after another
        std::vector<output_span> outputs; //!< room for as many, on each connected output
    };

    /*!
     * Fills the outputs, and returns the values of the stage's tag, indexed [frame][output].
     * A null value, or one past the end, means no tag.
     */
    using function = std::function<std::vector<pmt::pmt_t>(const batch&)>;

    //! \p item_sizes has the bytes in an item of each output.
    stage(const std::string& name,
          layout shape,
          const std::vector<int>& item_sizes,
          function process,
          const std::string& tag_key);

private:
    void process(int count) override;

    const int d_output_ports;
    const function d_process;
    const pmt::pmt_t d_tag_key;
};

} // namespace gr::otfs
