// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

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
    //! Input items that were lost to restarts.
    uint64_t discarded() const { return d_discarded; }

    //! Logs at most one line a second, but never holds back a \p rare one. Only the block's own
    //! thread may call this.
    void warn(const std::string& text, bool rare = false);

    void forecast(int noutput_items, gr_vector_int& required) final;
    int general_work(int noutput_items,
                     gr_vector_int& ninput_items,
                     gr_vector_const_void_star& input_items,
                     gr_vector_void_star& output_items) final;

protected:
    enum class state {
        waiting, //!< for more input
        holding, //!< it has work left, and gets another step even with no new input
        finished,
    };

    //! A tag with its port. Its offset counts from the first item of the step's input or
    //! output.
    using port_tag = std::pair<int, tag_t>;

    struct input {
        gr_vector_const_void_star ports; //!< null for one that has ended while others go on
        int items = 0;                   //!< of each port
        std::vector<port_tag> tags;      //!< on those items
        bool ended = false;              //!< no more than these items will come
        bool after_gap = false;          //!< a restart has discarded items just before these
    };

    struct output {
        std::deque<port_tag> tags; //!< in the order of their offsets
        state next = state::waiting;
        int wanted = 0; //!< items, fewer than which are not worth the next step
    };

    //! With an \p item_size of zero it has no stream input, and with no \p port no message
    //! input. Each antenna has an input and an output, which keep in step.
    variable_rate_block(const std::string& name,
                        int item_size,
                        const std::string& port,
                        int antennas);

    //! Returns the items that it took of each port. The rest come again, with their tags.
    virtual int step(const input& given, output& made) = 0;
    virtual void receive(const pmt::pmt_t& message) = 0;

    //! For step(), once at most: a frame for each antenna.
    void put_out(const gr_complex* frames, size_t samples);

    const int d_item_size, d_antennas;

private:
    using clock = std::chrono::steady_clock;

    bool makes_frames() const final { return true; }
    void resume(const interruption& since) final;
    void look_at_input(const gr_vector_int& items, const gr_vector_const_void_star& ports);
    void read_tags();
    bool too_few(int items);
    void copy_out(const gr_complex* frames);
    int send();
    template <class Action>
    void guarded(Action action);

    input d_given;
    output d_made;
    const gr_vector_void_star* d_outputs = nullptr;
    size_t d_room = 0, d_length = 0, d_sent = 0; // items of each output: free, in a frame, gone
    std::vector<gr_complex> d_held;              // frames that had no room at once
    clock::time_point d_next_step;
    std::atomic<uint64_t> d_discarded{0};
    warning_limiter d_warnings;
};

} // namespace gr::otfs
