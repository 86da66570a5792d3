// SPDX-License-Identifier: GPL-3.0-or-later
// A source or a sink that hands the scheduler's buffers to a function.
#pragma once

#include "blocks/stage_io.h"

#include <gnuradio/otfs/api.h>
#include <gnuradio/sync_block.h>

#include <chrono>
#include <functional>

namespace gr::otfs {

/*!
 * The start or the end of a stream. It exists because GNU Radio's own Python blocks hold the
 * GIL several times as long for each call. A source that has nothing just now is called again
 * after a millisecond.
 */
class OTFS_API endpoint : public sync_block
{
public:
    struct buffers {
        int items; //!< that each input holds, or each output has room for
        const gr_vector_const_void_star& inputs;
        const gr_vector_void_star& outputs;
        std::vector<port_tag> tags; //!< the first input's, of the block's key
    };

    //! Returns the items that it has read or written, or WORK_DONE. It must not throw.
    using function = std::function<int(const buffers&)>;

    //! One of \p inputs and \p outputs is zero. \p item_size is in bytes. A \p tag_key of "*"
    //! stands for every key.
    endpoint(const std::string& name,
             int item_size,
             int inputs,
             int outputs,
             function transfer,
             const std::string& tag_key = {});

    int
    work(int items, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override;

    // These three are for the function to call.

    //! Tags an item of every output. \p offset counts from the first item of this call.
    void tag_outputs(int offset, const std::string& key, const pmt::pmt_t& value);

    //! Puts off the next call until so many seconds from now. The items of this call leave
    //! first, and the wait takes no GIL.
    void pause(double seconds);

    //! Logs a warning.
    void warn(const std::string& text) { d_logger->warn("{}", text); }

private:
    const function d_transfer;
    const pmt::pmt_t d_tag_key; // null for every key
    std::chrono::steady_clock::time_point d_next_call;
};

} // namespace gr::otfs
