// SPDX-License-Identifier: GPL-3.0-or-later
// A base class for blocks whose output has no fixed ratio to their input. It works in steps,
// each of which consumes some input and may produce one frame.
#pragma once

#include "blocks/stage_io.h"

#include <gnuradio/otfs/restartable_block.h>
#include <gnuradio/otfs/warning_limiter.h>

#include <deque>

namespace gr::otfs {

/*!
 * A block that makes whole frames of samples, at no fixed rate to its input. It takes no step
 * until the samples of the last one have left, which is what gives back-pressure.
 */
class OTFS_API variable_rate_block : public restartable_block
{
public:
    //! Returns the number of input items that were lost to restarts.
    uint64_t discarded() const { return d_discarded; }

    //! Returns the number of frames that restarts have taken from the output, whole or in part.
    uint64_t frames_cut() const { return d_frames_cut; }

    //! Has the messages that wait at the port discarded unread, if they are very many. Only
    //! receive() may call this, when it has no room for its own message.
    void refuse_backlog() { d_refusing = true; }
    //! Returns the number of messages that refuse_backlog() has discarded.
    uint64_t refused() const { return d_refused; }

    //! Logs at most one line a second, but never holds back a \p rare one. Only the block's own
    //! thread may call this.
    void warn(const std::string& text, bool rare = false);

    void forecast(int noutput_items, gr_vector_int& required) final;
    int general_work(int noutput_items,
                     gr_vector_int& ninput_items,
                     gr_vector_const_void_star& input_items,
                     gr_vector_void_star& output_items) final;

    //! What the block does after a step.
    enum class state {
        waiting,  //!< for more input
        holding,  //!< it has work left, and gets another step even with no new input
        finished, //!< the stream ends, if the step has neither consumed nor produced anything
    };

    //! What a step is offered.
    struct input {
        gr_vector_const_void_star ports; //!< null for one that has ended while others go on
        int items = 0;                   //!< of each port
        std::vector<port_tag> tags;      //!< on those items
        bool ended = false;              //!< no more than these items will come
        bool after_gap = false;          //!< a restart has discarded items just before these
    };

protected:
    //! What a step reports, beside its frame.
    struct output {
        std::deque<port_tag> tags; //!< in the order of their offsets
        state next = state::waiting;
        int wanted = 0; //!< items, fewer than which are not worth the next step
    };

    //! With an \p item_size of zero it has no stream input, and with no \p port no message
    //! input. The \p inputs keep in step, and so do the \p outputs.
    variable_rate_block(const std::string& name,
                        int item_size,
                        const std::string& port,
                        int inputs,
                        int outputs);

    //! Returns the items that it took of each port. The others come again, with their tags.
    virtual int step(const input& offered, output& produced) = 0;
    //! Handles a message from the input port.
    virtual void receive(const pmt::pmt_t& message) = 0;

    //! Writes a frame for each output, one after another, of \p samples in all. A step may
    //! call this once.
    void put_out(const gr_complex* frames, size_t samples);

    const int d_item_size, d_input_ports, d_output_ports;

private:
    using clock = std::chrono::steady_clock;

    bool makes_frames() const final { return true; }
    void resume(const interruption& since) final;
    void survey_input(const gr_vector_int& items, const gr_vector_const_void_star& ports);
    void read_tags();
    bool too_few(int items);
    void copy_out(const gr_complex* frames);
    int send_pending();
    void note_frame_end();
    template <class Action>
    void guarded(Action action);

    input d_offered;
    output d_produced;
    const gr_vector_void_star* d_outputs = nullptr;
    size_t d_room = 0;              // free items in each output buffer
    size_t d_length = 0;            // items in each output's frame
    size_t d_sent = 0;              // items of that frame that have left
    std::vector<gr_complex> d_held; // frames that had no room at once
    clock::time_point d_next_step;  // by when even a little input gets a step
    std::atomic<uint64_t> d_discarded{0};
    uint64_t d_written = 0;            // items of each output, across restarts
    std::deque<uint64_t> d_frame_ends; // in that count, of the frames that may be unread
    std::atomic<uint64_t> d_frames_cut{0}, d_refused{0};
    bool d_refusing = false;
    warning_limiter d_warnings;
};

} // namespace gr::otfs
