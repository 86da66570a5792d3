// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts the scheduler's calls into whole frames, moves their tags, and finds the frame boundary
// again after a restart.
#include <gnuradio/otfs/frame_block.h>

#include "core/support/out_of_memory.h"
#include "core/support/refuse.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <string_view>
#include <utility>

namespace gr::otfs {
namespace {

// A part frame that has had no new item for this long is reported.
constexpr std::chrono::seconds STALL_TIME{5};
// Lets small frames travel many to a call, which spreads the cost of waking a thread.
constexpr long MIN_BUFFER_ITEMS = 1 << 17;
// Bytes from the stream's start by which a rewound source is recognized. Random bits, one to a
// byte, match by chance once in 2^64 times at the minimum.
constexpr size_t MIN_OPENING_BYTES = 64, MAX_OPENING_BYTES = 1 << 16;
const pmt::pmt_t END_OF_BURST = pmt::intern("tx_eob");

} // namespace

frame_block::frame_block(const std::string& name,
                         layout shape,
                         const std::vector<int>& item_sizes)
    : restartable_block(
          name,
          io_signature::make(check_antennas(shape.inputs), shape.inputs, shape.input_size),
          item_sizes.empty() ? io_signature::make(0, 0, 0)
                             : io_signature::makev(1, int(item_sizes.size()), item_sizes)),
      d_layout(shape), d_item_sizes(item_sizes), d_first_tag(shape.shift), d_tags(shape.inputs)
{
    set_output_multiple(output_length());
    set_relative_rate(uint64_t(output_length()), uint64_t(input_length()));
    // The scheduler lets only fixed-rate blocks exceed a max_noutput_items below one frame.
    set_fixed_rate(true);
    if (item_sizes.empty()) // and sinks, never, unless they have a limit of their own
        set_max_noutput_items(std::max(int(MIN_BUFFER_ITEMS), output_length()));
    set_tag_propagation_policy(TPP_DONT);
    for (size_t port = 0; port < item_sizes.size(); port++)
        set_min_output_buffer(int(port), MIN_BUFFER_ITEMS);
}

// The scheduler sizes that buffer from this rate. Nothing else here depends on it.
void frame_block::hold_upstream(int frames)
{
    set_relative_rate(uint64_t(output_length()), uint64_t(input_length()) * frames);
}

void frame_block::prefer_batches_of(int frames)
{
    d_batch = frames;
    if (frames == 1)
        return;
    // Threads idle at the end of each call, so each gets several frames.
    const int held = frames * (int64_t(frames) * output_length() <= 1 << 18 ? 8 : 4);
    hold_upstream(held);
    for (int port = 0; port < int(d_item_sizes.size()); port++)
        set_min_output_buffer(port, std::max(MIN_BUFFER_ITEMS, 2L * held * output_length()));
}

void frame_block::resume(const interruption& since)
{
    const auto frames_in = [](uint64_t items, int length) {
        return (items + length - 1) / length;
    };
    d_cut_input += frames_in(since.lost_input, input_length());
    d_cut_output += frames_in(since.lost_output, output_length());
    const uint64_t reported = std::exchange(d_part_frame, 0);
    if (since.lost_input > reported) {
        d_discarded += since.lost_input - reported;
        warn("the restart discarded " + std::to_string(since.lost_input) +
             " items of input; the block goes on at the next whole frame");
    }
    const int beyond = int(since.lost_input % input_length());
    d_skip = since.in_step ? 0 : (d_skip - beyond + input_length()) % input_length();
    d_first_call = true;
    d_items_seen = 0;
    d_last_arrival = clock::now();
    d_stall_reported = false;
}

// Consumes the items up to the next frame boundary after a restart, and returns whether there
// were any. A source that opens with the same items as before has been rewound, and is in step
// already.
bool frame_block::skip_to_frame(int available)
{
    const std::string_view opening(
        input<char>(0), std::min(size_t(available) * d_layout.input_size, MAX_OPENING_BYTES));
    if (d_frames == 0 && d_skip == 0)
        d_opening = opening;
    const size_t common = std::min(opening.size(), d_opening.size());
    const bool rewound =
        common >= MIN_OPENING_BYTES &&
        opening.substr(0, common) == std::string_view(d_opening).substr(0, common);
    const int skip = rewound ? 0 : d_skip.load();
    consume_each(skip);
    d_discarded += skip;
    d_skip = 0;
    return skip > 0;
}

int frame_block::fixed_rate_ninput_to_noutput(int ninput)
{
    return ninput / input_length() * output_length();
}

int frame_block::fixed_rate_noutput_to_ninput(int noutput)
{
    return noutput / output_length() * input_length();
}

void frame_block::forecast(int noutput_items, gr_vector_int& required)
{
    std::fill(required.begin(), required.end(), fixed_rate_noutput_to_ninput(noutput_items));
    watch_part_frame();

    // The scheduler would end the block as soon as one antenna has ended. Asking nothing of
    // that one makes it wait to see whether the others end there too.
    int ended = 0;
    for (int port = 0; antennas() > 1 && port < antennas(); port++)
        if (has_ended(port) && ++ended < antennas())
            required[port] = 0;
}

//! Returns whether this input will never hold another whole frame.
bool frame_block::has_ended(int port) const
{
    const std::optional<int> left = last_items(port);
    return left && *left < input_length();
}

//! Logs and counts an antenna that has ended while another has a frame waiting. Returns whether
//! there is one.
bool frame_block::report_ended_antenna(int most_waiting)
{
    for (int port = 0; most_waiting >= input_length() && port < antennas(); port++)
        if (has_ended(port)) {
            d_leftover += most_waiting - d_part_frame;
            d_logger->warn("{}", "the stream of antenna " + std::to_string(port) +
                                     " ended before the others, whose remaining frames are "
                                     "dropped: give all antennas streams of one length");
            return true;
        }
    return false;
}

// Reports an input that has ended, or stalled, part-way through a frame.
// The scheduler never calls general_work() with less than a frame, and by stop() it has marked
// every buffer done. Only forecast() can tell an input that ended from a graph that was
// stopped.
void frame_block::watch_part_frame()
{
    const auto reader = detail()->input(0);
    gr::thread::scoped_lock lock(*reader->mutex());
    const int waiting = reader->items_available();
    const bool ended = reader->done();
    lock.unlock();

    if (const uint64_t seen = nitems_read(0) + waiting; seen != d_items_seen) {
        d_items_seen = seen;
        d_last_arrival = clock::now();
    }
    if (waiting == 0 || waiting >= input_length())
        return;
    const auto part = [&] {
        return std::to_string(waiting) + " items into a frame of " +
               std::to_string(input_length());
    };
    if (ended && d_part_frame == 0) {
        d_part_frame = waiting;
        d_leftover += waiting;
        d_logger->warn("{}",
                       "the input ended " + part() +
                           "; that part frame is dropped: pad the stream to whole frames");
    } else if (!d_stall_reported && clock::now() - d_last_arrival > STALL_TIME) {
        d_stall_reported = true;
        d_logger->warn("{}",
                       "the input has stalled " + part() +
                           ": if a branch upstream waits for this block's output, take it "
                           "from this block's own input instead");
    }
}

int frame_block::general_work(int noutput_items,
                              gr_vector_int& ninput_items,
                              gr_vector_const_void_star& input_items,
                              gr_vector_void_star& output_items)
{
    const int available = *std::min_element(ninput_items.begin(), ninput_items.end());
    int count = std::min(noutput_items / output_length(), available / input_length());
    count -= count > d_batch ? count % d_batch : 0;
    if (count == 0) {
        const int most = *std::max_element(ninput_items.begin(), ninput_items.end());
        return report_ended_antenna(most) ? WORK_DONE : 0;
    }
    d_inputs = &input_items;
    if (std::exchange(d_first_call, false) && skip_to_frame(available))
        return 0;
    d_outputs = &output_items;
    for (int port = 0; port < antennas(); port++)
        forward_tags(count, port);
    try {
        process(count);
    } catch (const std::exception& error) {
        // An exception that left work() would make wait() hang.
        for (int index = 0; index < count; index++)
            lose(index, core::explain(error));
    }
    count -= std::exchange(d_deferred, 0);
    d_frames += count;
    consume_each(count * input_length());
    return count * output_length();
}

// Copies an input's tags to the outputs. A tag stays with its item. One on a frame's first item
// describes the frame and stays first; one on an item that is removed moves to the nearest item
// that is kept. The end of a burst stays last.
void frame_block::forward_tags(int count, int input_port)
{
    get_tags_in_window(d_tags[input_port], input_port, 0, uint64_t(count) * input_length());
    for (tag_t tag : d_tags[input_port]) {
        if (std::find(d_replaced.begin(), d_replaced.end(), tag.key) != d_replaced.end())
            continue;
        const int offset = int(tag.offset - nitems_read(input_port));
        const bool shared = std::count(d_shared.begin(), d_shared.end(), tag.key) > 0;
        if (shared && is_on_earlier_input(tag.key, offset, input_port))
            continue;
        const double place = offset % input_length() == 0
                                 ? 0
                                 : d_first_tag + offset % d_layout.input * d_tag_step;
        int moved = offset / d_layout.input * d_layout.output +
                    std::clamp(int(std::lround(place)), 0, d_layout.output - 1);
        if ((offset + 1) % input_length() == 0 && pmt::eq(tag.key, END_OF_BURST))
            moved = (offset + 1) / input_length() * output_length() - 1;
        for (int port = 0; port < connected_outputs(); port++) {
            tag.offset = nitems_written(port) + moved;
            if (shared || input_port == port % d_layout.tagged_inputs)
                add_item_tag(port, tag);
        }
    }
}

//! Returns whether an input before this one has a tag with the key, on this item of the call.
bool frame_block::is_on_earlier_input(const pmt::pmt_t& key, int offset, int input_port)
{
    for (int port = 0; port < input_port; port++)
        for (const tag_t& tag : d_tags[port])
            if (tag.offset == nitems_read(port) + offset && pmt::eq(tag.key, key))
                return true;
    return false;
}

void* frame_block::output(int index, int port) const
{
    return static_cast<char*>((*d_outputs)[port]) + index * output_bytes(port);
}

pmt::pmt_t frame_block::find_tag(int index, const pmt::pmt_t& key, int port) const
{
    const std::vector<tag_t>& tags = d_tags[port];
    const uint64_t offset = detail()->nitems_read(port) + uint64_t(index) * input_length();
    auto tag = std::partition_point(tags.begin(), tags.end(),
                                    [&](const tag_t& t) { return t.offset < offset; });
    pmt::pmt_t value;
    for (; tag != tags.end() && tag->offset == offset; ++tag)
        if (pmt::eq(tag->key, key))
            value = tag->value;
    return value;
}

std::map<std::string, pmt::pmt_t>
frame_block::find_tags(int index, const std::vector<std::string>& keys, int port) const
{
    std::map<std::string, pmt::pmt_t> values;
    for (const std::string& key : keys)
        if (const pmt::pmt_t value = find_tag(index, pmt::intern(key), port))
            values[key] = value;
    return values;
}

void frame_block::add_tag(int index,
                          const pmt::pmt_t& key,
                          const pmt::pmt_t& value,
                          int only_port)
{
    const int offset =
        index * output_length() + (pmt::eq(key, END_OF_BURST) ? output_length() - 1 : 0);
    for (int port = 0; port < connected_outputs(); port++)
        if (only_port < 0 || port == only_port)
            add_item_tag(port, nitems_written(port) + offset, key, value, alias_pmt());
}

void frame_block::lose(int index, const std::string& reason)
{
    for (int port = 0; port < connected_outputs(); port++)
        std::memset(output(index, port), 0, output_bytes(port));
    // Symbols are never freed, so the tag gets only the words before the details.
    add_tag(index, pmt::intern(FAULT_TAG), pmt::intern(reason.substr(0, reason.find(':'))));
    d_faults++;
    warn("frame " + std::to_string(d_frames + index) + " is lost: " + reason);
}

} // namespace gr::otfs
