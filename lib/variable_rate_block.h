// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/restartable_block.h>
#include <gnuradio/otfs/warning_limiter.h>

#include <deque>
#include <tuple>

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

    struct output {
        std::deque<std::tuple<size_t, std::string, pmt::pmt_t>> tags; //!< offset, key, value
        state next = state::waiting;
        int wanted = 0; //!< items, fewer than which are not worth the next step
    };

    //! With an \p item_size of zero it has no stream input, and with no \p port no message
    //! input. Each antenna has an input and an output, which keep in step.
    variable_rate_block(const std::string& name,
                        int item_size,
                        const std::string& port,
                        int antennas);

    //! Returns the items that it took. `ended` says that no more than these will come.
    virtual int
    step(const gr_vector_const_void_star& inputs, int items, bool ended, output& made) = 0;
    virtual void receive(const pmt::pmt_t& message) = 0;

    //! For step(), once at most: a frame for each antenna.
    void put_out(const gr_complex* frames, size_t samples);

    const int d_item_size, d_antennas;

private:
    using clock = std::chrono::steady_clock;

    bool makes_frames() const final { return true; }
    void resume(const interruption& since) final;
    bool input_ended(int items);
    bool too_few(int items);
    void copy_out(const gr_complex* frames);
    int send();
    template <class Action>
    void guarded(Action action);

    output d_made;
    const gr_vector_void_star* d_outputs = nullptr;
    size_t d_room = 0, d_length = 0, d_sent = 0; // items of each output: free, in a frame, gone
    std::vector<gr_complex> d_held;              // frames that had no room at once
    clock::time_point d_next_step;
    std::atomic<uint64_t> d_discarded{0};
    warning_limiter d_warnings;
};

} // namespace gr::otfs
