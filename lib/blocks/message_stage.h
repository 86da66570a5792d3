// SPDX-License-Identifier: GPL-3.0-or-later
// A block that passes each frame of samples to a function, on any of its threads. The function
// may write an output frame, tags and messages.
#pragma once

#include "blocks/message_block.h"
#include "blocks/stage_io.h"

namespace gr::otfs {

/*!
 * Streams frames through functions, in one of two forms. Either each antenna has an input, an
 * output and a function of its own, or one function takes all the inputs and fills any
 * outputs. If a function throws, that frame is lost.
 */
class OTFS_API message_stage : public message_block
{
public:
    struct call {
        std::vector<const gr_complex*> inputs; //!< a frame from each of the function's inputs
        tag_values tags;                       //!< those that the stage reads, from the first
        std::vector<output_span> outputs;      //!< those of the function's that are connected
    };

    struct result {
        std::vector<frame_tag> tags; //!< for the function's outputs
        conclusion conclude;         //!< optional; only the first function's is called
        std::vector<std::vector<frame_tag>> output_tags = {}; //!< for each of them alone
    };

    //! A function processes one frame. Several threads may call it at once, for different
    //! frames.
    using function = std::function<result(const call&)>;

    struct options {
        int input_length = 1;  //!< samples in a frame
        int output_length = 0; //!< samples in a frame; 0 for no stream output
        int inputs = 1;        //!< of each function
        int threads = 1;
        std::vector<std::string> reads;       //!< keys of the tags that the functions are given
        std::vector<std::string> replaces;    //!< keys of input tags that are not passed on
        std::vector<std::string> ports;       //!< names of the message outputs
        int outputs = 1;                      //!< of each function, if there is a stream output
        std::vector<std::string> shares = {}; //!< keys of input tags that go to all outputs
    };

    message_stage(const std::string& name,
                  std::vector<function> functions,
                  const options& settings);

private:
    task task_for(int index) override;
    conclusion call_functions(int index, const std::vector<call>& calls);

    const std::vector<std::string> d_reads;
    const std::vector<function> d_functions;
};

} // namespace gr::otfs
