// SPDX-License-Identifier: GPL-3.0-or-later
// The base class of equalizers and detectors: it finds and validates each frame's channel.
#pragma once

#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/frame.h>
#include <gnuradio/otfs/frame_block.h>

#include <mutex>

namespace gr::otfs {

/*!
 * A frame block that needs each frame's channel. The CHANNEL_TAG on the frame's first sample
 * gives it. A frame with no such tag uses the fixed channel, from set_channel() or from the
 * message port `channel`, and is lost if there is none. Each antenna has an input, with tags of
 * its own; a message is then a vector, tuple or list of channels. For a frame of two
 * streams, each antenna's channel has a link from each sender, as links_to_pmt() writes it.
 */
class OTFS_API channel_block : public frame_block
{
public:
    //! Sets the fixed channel. Any thread may call this.
    //! \throws std::invalid_argument if the channel is impossible or does not fit the guard
    void set_channel(const channel_state& channel);
    //! Sets a fixed channel for each antenna, likewise. With two streams, antenna a's link from
    //! sender s is channels[2 a + s].
    void set_channels(const std::vector<channel_state>& channels);

protected:
    //! Each frame of frame.num_received() samples becomes \p output_length items on each
    //! output, of the \p item_sizes in bytes.
    channel_block(const std::string& name,
                  const otfs::frame& frame,
                  int output_length,
                  const std::vector<int>& item_sizes,
                  int antennas = 1);

    //! Takes tags of one sender or of two, frame by frame, whatever the frame's streams.
    void accept_any_streams() { d_any_streams = true; }

    //! Handles one frame whose channels are valid, and in the order of set_channels(). If it
    //! throws, that frame is lost.
    virtual void
    process_frame(int index, const std::vector<channel_state>& channels, int worker) = 0;

    //! Calls attempt() for each frame. An override may do so from several threads.
    virtual void attempt_all(int count);
    //! Reads a frame's channels and calls process_frame(), on the thread numbered \p worker.
    //! It notes a failure, and does not throw.
    void attempt(int index, int worker);

    const otfs::frame d_frame;

private:
    void process(int count) final;
    void read_links(int index, int antenna, std::vector<channel_state>& links);
    void receive_message(const pmt::pmt_t& message);

    const pmt::pmt_t d_tag_key;
    bool d_any_streams = false;
    std::mutex d_fixed_mutex;
    std::vector<channel_state> d_fixed;

    //! The storage for one frame of a call, which only one thread uses at a time.
    struct slot {
        std::vector<channel_state> channels, links; // of all antennas, and of one
        std::string fault;
    };
    std::vector<slot> d_slots;
};

} // namespace gr::otfs
