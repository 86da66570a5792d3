// SPDX-License-Identifier: GPL-3.0-or-later
// Counts what a restart discards. The items unread in each buffer upstream are noted just
// before the scheduler replaces the buffers, and scaled by the rates of the blocks in between.
#include <gnuradio/otfs/restartable_block.h>

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <cmath>
#include <utility>

namespace gr::otfs {
namespace {

//! Returns the items that wait for a reader, without those of its history, which it has had.
int unread(buffer_reader& reader)
{
    const gr::thread::scoped_lock lock(*reader.mutex());
    return int(reader.buffer()->nitems_written() - reader.nitems_read());
}

} // namespace

restartable_block::restartable_block(const std::string& name,
                                     io_signature::sptr inputs,
                                     io_signature::sptr outputs)
    : gr::block(name, inputs, outputs)
{
}

std::optional<int> restartable_block::last_items(int port) const
{
    const auto reader = detail()->input(port);
    const gr::thread::scoped_lock lock(*reader->mutex());
    return reader->done() ? std::optional(reader->items_available()) : std::nullopt;
}

// Where streams join, as signal and noise do, it follows the one that has frames, or the first.
restartable_block::feed restartable_block::trace(buffer_reader& input)
{
    const block_sptr writer = input.buffer()->link();
    const auto* const ours = dynamic_cast<const restartable_block*>(writer.get());
    feed route{writer->unique_id(), ours && ours->makes_frames(), 0};
    for (int port = 0; !route.framed && port < writer->detail()->ninputs(); port++) {
        const buffer_reader_sptr earlier = writer->detail()->input(port);
        if (const feed further = earlier ? trace(*earlier) : feed{};
            port == 0 || further.framed) {
            route = further;
            route.waiting = ours ? (route.waiting - ours->d_skip) * ours->true_rate()
                                 : route.waiting * writer->relative_rate();
        }
    }
    route.waiting += unread(input);
    return route;
}

// The scheduler makes this one call while its old threads have all ended and its old buffers
// are still whole. In stop(), the blocks upstream may still be writing.
bool restartable_block::check_topology(int, int)
{
    const block_detail_sptr old = detail();
    if (!old)
        return true;
    d_finished = old->done();
    d_unread_output = 0;
    for (size_t i = 0; old->noutputs() > 0 && i < old->output(0)->nreaders(); i++)
        d_unread_output = std::max(d_unread_output, unread(*old->output(0)->reader(i)));
    try {
        d_feed = old->ninputs() > 0 && old->input(0) ? trace(*old->input(0)) : feed{};
    } catch (const std::bad_weak_ptr&) {
        d_feed = {}; // a block on the way is gone, so another stream will come
    }
    return true;
}

bool restartable_block::start()
{
    const feed before = std::exchange(d_feed, {});
    const feed now = detail()->ninputs() > 0 ? trace(*detail()->input(0)) : feed{};
    interruption since;
    since.lost_output = std::exchange(d_unread_output, 0);
    // A source that has run to its end, or that is another one, starts a stream of its own.
    since.in_step = now.framed || d_finished || now.origin != before.origin;
    if (before.framed || !d_finished)
        since.lost_input = uint64_t(std::max(0.0, std::ceil(before.waiting - 1e-6)));

    // The scheduler stores each buffer's size as the block's maximum, and ignores the minimum
    // of a block that has a maximum. A restart would then shrink its buffers, with a warning.
    for (int port = 0; port < detail()->noutputs(); port++)
        if (max_output_buffer(port) >= min_output_buffer(port))
            set_max_output_buffer(port, -1);
    compare_settings();
    compare_streams();
    resume(since);
    return true;
}

} // namespace gr::otfs
