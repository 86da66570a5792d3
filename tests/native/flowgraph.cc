// SPDX-License-Identifier: GPL-3.0-or-later
// Runs every block class in one flowgraph, on several threads, for the sanitizers to watch.
//
// Each frame is filled with its number, so that any mixing or reordering of frames shows. The
// graph first runs to its end. Another is then stopped, restarted and locked in mid-stream,
// while the main thread uses the blocks' setters and counters. No check depends on the threads'
// timing.
#include "blocks/channel_stage.h"
#include "blocks/endpoint.h"
#include "blocks/message_stage.h"
#include "blocks/rotator.h"
#include "blocks/stage.h"
#include "blocks/variable_rate_stage.h"

#include <gnuradio/otfs/channel_tag.h>
#include <gnuradio/otfs/lmmse_equalizer.h>
#include <gnuradio/top_block.h>

#include <algorithm>
#include <cstring>
#include <iostream>
#include <limits>

namespace {

using namespace gr::otfs;
using gnuradio::make_block_sptr;

constexpr int THREADS = 3, FRAMES = 600, RESTARTS = 6;
constexpr long ENDLESS = std::numeric_limits<long>::max();
const frame SHAPE(32, 8, 4);
const int LENGTH = SHAPE.grid_size();
const channel_state CHANNEL{{{1, 0, 0}, {0.3, 2, 0.7}}, 0.05};
const pmt::pmt_t DETECTED = pmt::intern("detected"), RELAYED = pmt::intern("relayed");

// Each stage that takes frames one at a time fails on some, by their number.
bool fails_in_detector(long number) { return number % 17 == 5; }
bool fails_in_relay(long number) { return number % 19 == 7; }
bool fails_in_decoder(long number) { return number % 23 == 11; }

long number_of(const gr_complex* frame) { return long(frame[0].real()); }

void throw_if(bool fails)
{
    if (fails)
        throw std::runtime_error("planned: this frame fails");
}

//! Returns a source of so many items, of which each will become a frame.
gr::block_sptr make_source(long items)
{
    return make_block_sptr<endpoint>(
        "source", 1, 0, 1, [left = items](const endpoint::buffers& buffers) mutable {
            const int count = int(std::min<long>({left, buffers.items, 50}));
            std::memset(buffers.outputs[0], 0, count);
            left -= count;
            return count ? count : int(gr::block::WORK_DONE);
        });
}

//! Returns a block that makes a frame for each input item, numbered from 1.
std::shared_ptr<variable_rate_stage> make_encoder()
{
    const auto step = [number = 0L](const variable_rate_stage::input& offered,
                                    const variable_rate_stage::frame_writer& write) mutable {
        variable_rate_stage::result result;
        if (offered.items == 0)
            return result;
        const std::vector<gr_complex> frame(LENGTH, float(++number));
        write(frame.data(), frame.size());
        result.consumed = 1;
        result.tags.emplace_back().key = pmt::intern("number");
        result.tags.back().value = pmt::from_long(number);
        return result;
    };
    return make_block_sptr<variable_rate_stage>("encoder", 1, 1, 1, step, "pdus",
                                                [](const pmt::pmt_t&) {});
}

//! Returns a block that copies frames, and gives every other one a channel tag.
gr::block_sptr make_tagger()
{
    const auto process = [](const stage::batch& batch) {
        const auto* const frames = static_cast<const gr_complex*>(batch.inputs[0]);
        std::memcpy(batch.outputs[0].data, frames, batch.outputs[0].bytes);
        std::vector<pmt::pmt_t> tags(batch.frames);
        for (int index = 0; index < batch.frames; index++)
            if (number_of(frames + index * LENGTH) % 2)
                tags[index] = channel_to_pmt(CHANNEL);
        return tags;
    };
    return make_block_sptr<stage>("tagger", frame_block::layout{LENGTH, LENGTH},
                                  std::vector<int>{sizeof(gr_complex)}, process, CHANNEL_TAG);
}

//! Returns a block that copies and tags frames on several threads, given their channels.
std::shared_ptr<channel_stage> make_detector()
{
    const auto process = [](const std::vector<channel_stage::antenna>& antennas,
                            const std::vector<output_span>& outputs) {
        throw_if(fails_in_detector(number_of(antennas[0].received)));
        std::memcpy(outputs[0].data, antennas[0].received, outputs[0].bytes);
        return std::vector<frame_tag>{{DETECTED, antennas[0].tags.at("number")}};
    };
    return make_block_sptr<channel_stage>("detector", SHAPE, LENGTH,
                                          std::vector<int>{sizeof(gr_complex)}, process, 1,
                                          std::vector<std::string>{"number"}, THREADS);
}

//! Returns a block that copies and tags frames on several threads.
gr::block_sptr make_relay()
{
    const auto process = [](const message_stage::call& call) {
        throw_if(fails_in_relay(number_of(call.inputs[0])));
        std::memcpy(call.outputs[0].data, call.inputs[0], call.outputs[0].bytes);
        return message_stage::result{{{RELAYED, call.tags.at("detected")}}, {}};
    };
    return make_block_sptr<message_stage>(
        "relay", std::vector<message_stage::function>{process},
        message_stage::options{LENGTH, LENGTH, 1, THREADS, {"detected"}, {}, {}});
}

//! Takes the decoder's messages, and notes their numbers.
struct subscriber : gr::block {
    subscriber()
        : gr::block(
              "subscriber", gr::io_signature::make(0, 0, 0), gr::io_signature::make(0, 0, 0))
    {
        message_port_register_in(pmt::intern("in"));
        set_msg_handler(pmt::intern("in"), [this](const pmt::pmt_t& message) {
            numbers.push_back(pmt::to_long(message));
        });
    }

    std::vector<long> numbers;
};

/*!
 * source, encoder, tagger -+- detector, relay, decoder, subscriber
 *                          +- rotator, equalizer, sink
 */
struct chain {
    explicit chain(long frames)
    {
        const gr::block_sptr tagger = make_tagger(), relay = make_relay();
        const auto sink = make_block_sptr<endpoint>(
            "sink", int(sizeof(gr_complex)), 1, 0,
            [this](const endpoint::buffers& buffers) {
                equalized += long(buffers.tags.size());
                return buffers.items;
            },
            "number");
        detector->set_channel(CHANNEL);
        equalizer->set_channel(CHANNEL);
        connect({make_source(frames), encoder, tagger, detector, relay, decoder});
        connect({tagger, shifter, equalizer, sink});
        graph->msg_connect(decoder, "numbers", reader, "in");
    }

    void connect(const std::vector<gr::block_sptr>& blocks)
    {
        for (size_t i = 1; i < blocks.size(); i++)
            graph->connect(blocks[i - 1], 0, blocks[i], 0);
    }

    //! Returns a sink that checks frames on several threads, and publishes their numbers.
    std::shared_ptr<message_stage> make_decoder()
    {
        const auto process = [this](const message_stage::call& call) {
            const gr_complex* const frame = call.inputs[0];
            const long number = number_of(frame);
            throw_if(number == 0 || fails_in_decoder(number)); // a lost frame is zeros
            const bool intact = std::count(frame, frame + LENGTH, frame[0]) == LENGTH &&
                                pmt::to_long(call.tags.at("relayed")) == number;
            const auto conclude = [this, number, intact] {
                damaged += !intact;
                concluded.push_back(number);
                progress++;
                return std::vector<message_block::message>{{0, pmt::from_long(number)}};
            };
            return message_stage::result{{}, conclude};
        };
        return make_block_sptr<message_stage>(
            "decoder", std::vector<message_stage::function>{process},
            message_stage::options{LENGTH, 0, 1, THREADS, {"relayed"}, {}, {"numbers"}});
    }

    //! Uses what any thread may use, until the decoder has concluded so many more frames.
    void meddle_for(long frames)
    {
        const long goal = progress + frames;
        do {
            detector->set_channel(CHANNEL);
            equalizer->_post(pmt::intern("channel"), channel_to_pmt(CHANNEL));
            encoder->_post(pmt::intern("pdus"), pmt::PMT_T);
            shifter->set_phase_inc(0.01);
            counters = decoder->frames() + decoder->faults() + decoder->leftover() +
                       decoder->undelivered() + detector->discarded() +
                       detector->interrupted().first + encoder->discarded();
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
        } while (progress < goal);
    }

    // These are not atomic, since only one of a block's threads may write each.
    std::vector<long> concluded;
    long damaged = 0, equalized = 0;

    std::atomic<long> progress{0};
    std::atomic<uint64_t> counters{0};

    const std::shared_ptr<variable_rate_stage> encoder = make_encoder();
    const std::shared_ptr<channel_stage> detector = make_detector();
    const std::shared_ptr<message_stage> decoder = make_decoder();
    const std::shared_ptr<rotator> shifter = make_block_sptr<rotator>("rotator");
    const lmmse_equalizer::sptr equalizer = lmmse_equalizer::make(SHAPE, THREADS);
    const std::shared_ptr<subscriber> reader = make_block_sptr<subscriber>();
    const gr::top_block_sptr graph = gr::make_top_block("graph");
};

int passed = 0, failed = 0;

void check(bool condition, const char* what)
{
    (condition ? passed : failed)++;
    if (!condition)
        std::cout << "FAILED: " << what << "\n";
}

bool ascends(const std::vector<long>& numbers)
{
    return std::adjacent_find(numbers.begin(), numbers.end(), std::greater_equal<>()) ==
           numbers.end();
}

void check_a_whole_run()
{
    std::vector<long> expected;
    for (long number = 1; number <= FRAMES; number++)
        if (!fails_in_detector(number) && !fails_in_relay(number) && !fails_in_decoder(number))
            expected.push_back(number);
    chain blocks(FRAMES);
    blocks.graph->run();
    check(blocks.concluded == expected, "each frame that does not fail is concluded, in order");
    check(blocks.damaged == 0, "frames keep their samples and their tags");
    check(blocks.decoder->faults() == FRAMES - expected.size(), "lost frames are counted");
    check(ascends(blocks.reader->numbers), "messages arrive in order");
    check(blocks.equalized == FRAMES && blocks.equalizer->faults() == 0,
          "the equalizer solves every frame");
}

//! Sends two streams to the other one's antenna, and has the equalizer's threads undo that.
//! Some frames have the tag of one sender, and must be lost.
void check_two_streams()
{
    const auto has_one_sender = [](long number) { return number % 13 == 4; };
    const auto cross = [=](const stage::batch& batch) {
        const auto* const frames = static_cast<const gr_complex*>(batch.inputs[0]);
        // Stream 0 is the frames, and stream 1 their negative.
        std::transform(frames, frames + batch.frames * LENGTH,
                       static_cast<gr_complex*>(batch.outputs[0].data), std::negate<>());
        std::memcpy(batch.outputs[1].data, frames, batch.outputs[1].bytes);
        const channel_state heard{{{1, 0, 0}}, 1e-6}, dead{{{0, 0, 0}}, 1e-6};
        std::vector<pmt::pmt_t> tags;
        for (int index = 0; index < batch.frames; index++) {
            tags.push_back(links_to_pmt({dead, heard}));
            tags.push_back(has_one_sender(number_of(frames + index * LENGTH))
                               ? channel_to_pmt(heard)
                               : links_to_pmt({heard, dead}));
        }
        return tags;
    };
    long items = 0, wrong = 0;
    const auto compare = [&](const endpoint::buffers& buffers) {
        for (int item = 0; item < buffers.items; item++) {
            const long number = 1 + items++ / LENGTH;
            const float sent = has_one_sender(number) ? 0 : float(number);
            wrong +=
                std::abs(static_cast<const gr_complex*>(buffers.inputs[0])[item] - sent) >
                    0.01 ||
                std::abs(static_cast<const gr_complex*>(buffers.inputs[1])[item] + sent) > 0.01;
        }
        return buffers.items;
    };
    const auto encoder = make_encoder();
    const auto channel =
        make_block_sptr<stage>("channel", frame_block::layout{LENGTH, LENGTH},
                               std::vector<int>(2, sizeof(gr_complex)), cross, CHANNEL_TAG);
    const auto equalizer = lmmse_equalizer::make({32, 8, 4, frame_kind::rcp, 2}, THREADS);
    const auto sink = make_block_sptr<endpoint>("sink", int(sizeof(gr_complex)), 2, 0, compare);
    const gr::top_block_sptr graph = gr::make_top_block("two streams");
    graph->connect(make_source(FRAMES), 0, encoder, 0);
    graph->connect(encoder, 0, channel, 0);
    for (int port = 0; port < 2; port++) {
        graph->connect(channel, port, equalizer, port);
        graph->connect(equalizer, port, sink, port);
    }
    graph->run();
    check(items == FRAMES * LENGTH && wrong == 0,
          "each stream leaves on its own port, in order");
    check(equalizer->faults() == (FRAMES + 9) / 13, "a tag of one sender costs its frame");
}

void check_restarts()
{
    chain blocks(ENDLESS);
    blocks.graph->start();
    for (int restart = 0; restart < RESTARTS; restart++) {
        blocks.meddle_for(100);
        if (restart % 2) {
            blocks.graph->lock();
            blocks.graph->unlock();
        } else {
            blocks.graph->stop();
            blocks.graph->wait();
            blocks.graph->start();
        }
    }
    blocks.meddle_for(100);
    blocks.graph->stop();
    blocks.graph->wait();
    check(ascends(blocks.concluded), "a restart neither repeats nor reorders frames");
    check(blocks.damaged == 0, "frames stay whole across restarts");
    check(ascends(blocks.reader->numbers), "messages arrive in order across restarts");
}

} // namespace

int main()
{
    gr::logging::singleton().set_default_level(spdlog::level::err); // the losses are planned
    check_a_whole_run();
    check_two_streams();
    check_restarts();
    std::cout << passed << " passed, " << failed << " failed\n";
    return failed > 0;
}
