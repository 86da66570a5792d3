// SPDX-License-Identifier: GPL-3.0-or-later
#include "callback.h"

#include <gnuradio/otfs/frame_block.h>

// It does not compile unless it comes after basic_block.h.
#include <gnuradio/block_registry.h>

namespace gr::otfs::python {
namespace {

using namespace std::chrono_literals;

/*!
 * Streams frames, one at a time, through process(samples, {key: first item's tag}) ->
 * (samples, {key: tag}, [(port, message)]).
 *
 * GNU Radio's message queues have no bound, so this block looks at them. The first port must
 * not lose messages: the block waits for its subscribers. The others are for displays, and skip
 * messages while a subscriber is far behind.
 */
class message_stage : public frame_block
{
public:
    message_stage(const std::string& name,
                  layout shape,
                  bool has_output,
                  const std::vector<std::string>& keys,
                  const std::vector<std::string>& ports,
                  py::function function)
        : frame_block(name, shape, std::vector<int>(has_output, sizeof(gr_complex))),
          d_keys(keys), d_process(std::move(function))
    {
        for (const std::string& port : ports) {
            d_ports.push_back(pmt::intern(port));
            message_port_register_out(d_ports.back());
        }
    }

    uint64_t undelivered() const { return d_undelivered; }

private:
    static constexpr size_t MOST_QUEUED = 4096, MOST_FOR_DISPLAY = 64;

    void process(int count) override
    {
        for (int index = 0; index < count; index++) {
            try {
                process_frame(index);
            } catch (const std::exception& error) {
                lose(index, error.what());
            }
        }
    }

    void process_frame(int index)
    {
        std::vector<std::pair<size_t, pmt::pmt_t>> messages;
        d_process([&](const py::function& function) {
            py::dict tags;
            for (const std::string& key : d_keys)
                if (const pmt::pmt_t value = find_tag(index, pmt::intern(key)))
                    tags[key.c_str()] = value;
            const py::tuple result =
                function(borrow<gr_complex>(input(index), {input_length()}), tags);
            if (connected_outputs() > 0)
                copy_out(result[0], output(index), output_bytes(0));
            for (const auto& [key, value] : py::dict(result[1]))
                add_tag(index, pmt::intern(py::str(key)), value.cast<pmt::pmt_t>());
            messages = result[2].cast<decltype(messages)>();
        });

        d_reading = d_reading || backlog(0) == 0;
        bool owed = false;
        for (const auto& [port, message] : messages) {
            if (backlog(port) < (port == 0 ? MOST_QUEUED : MOST_FOR_DISPLAY)) {
                message_port_pub(d_ports.at(port), message);
                owed |= port == 0;
            } else if (port == 0) {
                d_undelivered++;
                warn("a message is dropped: the block that receives them has stopped reading");
            }
        }
        // This also keeps a subscriber from seeing the end of the stream before its last
        // message.
        const auto deadline = std::chrono::steady_clock::now() + 1s;
        while (owed && d_reading && backlog(0) > 0 &&
               !boost::this_thread::interruption_requested()) {
            std::this_thread::sleep_for(200us);
            d_reading = std::chrono::steady_clock::now() < deadline;
        }
    }

    size_t backlog(size_t port)
    {
        size_t most = 0;
        pmt::pmt_t rest = message_subscribers(d_ports.at(port));
        for (; pmt::is_pair(rest); rest = pmt::cdr(rest)) {
            const pmt::pmt_t target = pmt::car(rest);
            const basic_block_sptr block = global_block_registry.block_lookup(pmt::car(target));
            most = std::max(most, block->nmsgs(pmt::cdr(target)));
        }
        return most;
    }

    const std::vector<std::string> d_keys;
    std::vector<pmt::pmt_t> d_ports;
    const callback d_process;
    bool d_reading = true; // false from a wait that timed out until the queue is next empty
    std::atomic<uint64_t> d_undelivered{0};
};

} // namespace

void bind_message_stage(py::module& module)
{
    py::class_<message_stage, frame_block, std::shared_ptr<message_stage>>(module,
                                                                           "MessageStage")
        .def(py::init([](const std::string& name, int input, int output,
                         const std::vector<std::string>& keys,
                         const std::vector<std::string>& ports, py::function process) {
            const frame_block::layout shape{input, output ? output : input};
            return gnuradio::make_block_sptr<message_stage>(name, shape, output > 0, keys,
                                                            ports, std::move(process));
        }))
        .def("_undelivered", &message_stage::undelivered);
}

} // namespace gr::otfs::python
