// SPDX-License-Identifier: GPL-3.0-or-later
#include "callback.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>
#include <gnuradio/otfs/restartable_block.h>
#include <gnuradio/otfs/warning_limiter.h>

#include <deque>

namespace gr::otfs::python {
namespace {

/*!
 * A block with no fixed rate and a complex output, driven by
 * step(input bytes, ended) -> (bytes consumed, samples, [(offset, key, value)], holding).
 *
 * While `holding`, step() has work left and is called even with no new input. It is not called
 * again until its samples have left, which is what gives back-pressure. None for `holding` ends
 * the stream. The samples of one step are one frame.
 */
class pump : public restartable_block
{
public:
    pump(const std::string& name,
         int item_size,
         py::function step,
         py::function receive,
         const std::string& port)
        : restartable_block(name,
                            io_signature::make(item_size > 0, item_size > 0, item_size),
                            io_signature::make(1, 1, sizeof(gr_complex))),
          d_item_size(item_size), d_step(std::move(step)), d_receive(std::move(receive))
    {
        set_tag_propagation_policy(TPP_DONT);
        set_min_output_buffer(0, 1 << 17);
        // The scheduler sizes the buffer upstream from this rate. Nothing else depends on it.
        if (item_size > 1)
            set_relative_rate(1, 4 * WORTH_A_STEP);
        if (port.empty())
            return;
        message_port_register_in(pmt::intern(port));
        set_msg_handler(pmt::intern(port), [this](const pmt::pmt_t& message) {
            guarded(
                [&] { d_receive([&](const py::function& function) { function(message); }); });
        });
    }

    uint64_t discarded() const { return d_discarded; }

    void forecast(int, gr_vector_int& required) override
    {
        for (int& items : required)
            items = d_sent < d_samples.size() || d_holding || input_ended(0) ? 0 : 1;
    }

    int general_work(int noutput_items,
                     gr_vector_int& ninput_items,
                     gr_vector_const_void_star& input_items,
                     gr_vector_void_star& output_items) override
    {
        if (d_sent == d_samples.size()) {
            const int available = d_item_size ? ninput_items[0] : 0;
            const bool ended = d_item_size && input_ended(available);
            // A radio brings a few thousand samples at a time: too few to be worth a step each.
            if (available > 0 && !ended && clock::now() < d_next_step &&
                available <
                    std::min<int>(WORTH_A_STEP,
                                  detail()->input(0)->max_possible_items_available() / 4)) {
                pause();
                return 0;
            }
            d_next_step = clock::now() + std::chrono::milliseconds(d_item_size > 1 ? 2 : 0);
            int consumed = available;
            d_holding = false;
            guarded([&] {
                consumed = step(d_item_size ? input_items[0] : nullptr, available, ended);
            });
            consume_each(consumed);
            if (d_sent == d_samples.size() && consumed == 0) {
                if (ended || d_finished)
                    return WORK_DONE;
                if (d_holding)
                    pause();
            }
        }
        const size_t count = std::min(size_t(noutput_items), d_samples.size() - d_sent);
        std::copy_n(d_samples.data() + d_sent, count,
                    static_cast<gr_complex*>(output_items[0]));
        for (; !d_tags.empty() && std::get<0>(d_tags.front()) < d_sent + count;
             d_tags.pop_front()) {
            const auto& [offset, key, value] = d_tags.front();
            add_item_tag(0, nitems_written(0) + offset - d_sent, pmt::intern(key), value,
                         alias_pmt());
        }
        d_sent += count;
        return int(count);
    }

private:
    using clock = std::chrono::steady_clock;
    static constexpr int WORTH_A_STEP = 1 << 15;

    //! Not Boost's sleep, which lock() would end with an exception, halfway through work().
    static void pause() { std::this_thread::sleep_for(std::chrono::milliseconds(1)); }

    bool makes_frames() const override { return true; }

    void resume(const interruption& since) override
    {
        if (d_sent > 0) { // the start of this frame is gone
            d_sent = d_samples.size();
            d_tags.clear();
        }
        d_discarded += since.lost_input;
        if (since.lost_input > 0)
            d_warnings.warn(*d_logger, "the restart discarded " +
                                           std::to_string(since.lost_input) +
                                           " items of input");
    }

    //! Whether the input holds only these items, and will get no more.
    bool input_ended(int items)
    {
        const auto reader = detail()->input(0);
        const gr::thread::scoped_lock lock(*reader->mutex());
        return reader->done() && reader->items_available() == items;
    }

    int step(const void* input, int items, bool ended)
    {
        int consumed = 0;
        d_step([&](const py::function& function) {
            const py::tuple result =
                function(borrow<uint8_t>(input, {items * d_item_size}), ended);
            consumed = d_item_size ? result[0].cast<int>() / d_item_size : 0;
            const samples made(result[1]);
            d_samples.assign(made.data(), made.data() + made.size());
            d_sent = 0;
            d_tags = result[2].cast<decltype(d_tags)>();
            d_finished = result[3].is_none();
            d_holding = !d_finished && result[3].cast<bool>();
        });
        return consumed;
    }

    //! An exception that left work() or a handler would make wait() hang.
    template <class Action>
    void guarded(Action action)
    {
        try {
            action();
        } catch (const std::exception& error) {
            d_warnings.warn(*d_logger, error.what());
        }
    }

    const int d_item_size;
    const callback d_step, d_receive;
    std::vector<gr_complex> d_samples;
    std::deque<std::tuple<size_t, std::string, pmt::pmt_t>> d_tags;
    clock::time_point d_next_step;
    size_t d_sent = 0;
    bool d_holding = false, d_finished = false;
    std::atomic<uint64_t> d_discarded{0};
    warning_limiter d_warnings;
};

} // namespace

void bind_pump(py::module& module)
{
    py::class_<pump, gr::block, gr::basic_block, std::shared_ptr<pump>>(module, "Pump")
        .def(py::init([](const std::string& name, int item_size, py::function step,
                         py::function receive, const std::string& port) {
            return gnuradio::make_block_sptr<pump>(name, item_size, std::move(step),
                                                   std::move(receive), port);
        }))
        .def("discarded", &pump::discarded, "Input items that were lost to restarts.");
}

} // namespace gr::otfs::python
