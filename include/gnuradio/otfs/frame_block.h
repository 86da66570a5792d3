// SPDX-License-Identifier: GPL-3.0-or-later
// The base class of the blocks that turn whole frames into whole frames, at a fixed rate.
#pragma once

#include <gnuradio/otfs/api.h>
#include <gnuradio/otfs/restartable_block.h>
#include <gnuradio/otfs/warning_limiter.h>

#include <atomic>
#include <chrono>

namespace gr::otfs {

//! Key of the tag on the first item of a lost frame. Its value is the reason, as a symbol.
inline constexpr char FAULT_TAG[] = "otfs_fault";

/*!
 * What every block on whole frames shares: buffer sizes, tag positions, faults, restarts,
 * and the part frame at the end of a stream. Only the four counters are a
 * stable interface.
 */
class OTFS_API frame_block : public restartable_block
{
public:
    //! Returns the frames written so far, lost ones included.
    uint64_t frames() const { return d_frames; }
    //! Returns the frames replaced by zeros and marked with FAULT_TAG.
    uint64_t faults() const { return d_faults; }
    //! Returns the items left over when the input ended part-way through a frame, or one
    //! antenna's before the others'.
    uint64_t leftover() const { return d_leftover; }
    //! Returns the input items lost to restarts: in GNU Radio's buffers, and up to the next
    //! whole frame.
    uint64_t discarded() const { return d_discarded; }

    //! Returns the frames that restarts took, wholly or in part, from the input and from the
    //! output buffer.
    std::pair<uint64_t, uint64_t> interrupted() const { return {d_cut_input, d_cut_output}; }

    //! Makes the buffer upstream hold twice this many frames.
    void hold_upstream(int frames);

    //! Makes a tag on input item n of a frame go to output item first + n * step, as a block
    //! that interpolates needs. A tag on the first item still stays first.
    void space_tags(double first, double step) { d_first_tag = first, d_tag_step = step; }

    /*!
     * A frame is `pieces` runs of `input` items, each becoming a run of `output` items in which
     * the data sits `shift` items later. Each of the `inputs` is an antenna or a stream.
     * Output p has the tags of input p % `tagged_inputs`, so a stream keeps its own tags
     * through any number of antennas.
     */
    struct layout {
        int input, output, pieces = 1, shift = 0;
        int input_size = sizeof(gr_complex); //!< bytes in an input item
        int inputs = 1;
        int tagged_inputs = 1;
    };

    void forecast(int noutput_items, gr_vector_int& required) final;
    int fixed_rate_ninput_to_noutput(int ninput) final;
    int fixed_rate_noutput_to_ninput(int noutput) final;
    int general_work(int noutput_items,
                     gr_vector_int& ninput_items,
                     gr_vector_const_void_star& input_items,
                     gr_vector_void_star& output_items) final;

protected:
    //! \p item_sizes has the bytes in an item of each output. Outputs after the first are
    //! optional, and there may be none.
    frame_block(const std::string& name, layout shape, const std::vector<int>& item_sizes);

    //! Handles the \p count frames of this call. If it throws, all of them are lost.
    virtual void process(int count) = 0;

    //! Leaves the last \p frames of this call in the input, to open the next call. Only a
    //! sink may call this, inside process().
    void defer(int frames) { d_deferred = frames; }

    //! Asks for buffers that hold several times this many frames, and takes them in multiples.
    void prefer_batches_of(int frames);

    //! Drops the input tags with this key, since the block writes its own.
    void replace_tags(const pmt::pmt_t& key) { d_replaced.push_back(key); }

    //! Sends the input tags with this key to all outputs. Where several inputs have one on the
    //! same item, the first input's goes.
    void share_tags(const pmt::pmt_t& key) { d_shared.push_back(key); }

    // The lengths are in items, and like the bytes are of one frame.
    int input_length() const { return d_layout.input * d_layout.pieces; }
    int output_length() const { return d_layout.output * d_layout.pieces; }
    int antennas() const { return d_layout.inputs; }
    int connected_outputs() const { return int(d_outputs->size()); }
    size_t output_bytes(int port) const { return size_t(output_length()) * d_item_sizes[port]; }

    // What follows is for use inside process(). Its frames have an `index`, from zero.

    //! Returns the first item of a frame of an input.
    template <class Item = gr_complex>
    const Item* input(int index, int port = 0) const
    {
        return static_cast<const Item*>((*d_inputs)[port]) + size_t(index) * input_length();
    }
    //! Returns where to write a frame of an output.
    void* output(int index, int port = 0) const;
    //! Returns the value of the last tag with this key on the frame's first item, or null.
    pmt::pmt_t find_tag(int index, const pmt::pmt_t& key, int port = 0) const;
    //! Returns those values, by key, for each of the \p keys that is there.
    std::map<std::string, pmt::pmt_t>
    find_tags(int index, const std::vector<std::string>& keys, int port) const;
    //! Puts a tag on the frame's first item, or `tx_eob` on its last; by default on all
    //! outputs.
    void add_tag(int index, const pmt::pmt_t& key, const pmt::pmt_t& value, int only_port = -1);
    //! Replaces a frame by zeros, tags it with FAULT_TAG, and counts and logs the loss.
    void lose(int index, const std::string& reason);

    //! Logs a line, but at most one a second.
    void warn(const std::string& text) { d_warnings.warn(*d_logger, text); }

private:
    using clock = std::chrono::steady_clock;

    bool makes_frames() const final { return output_length() > 1; }
    double true_rate() const final { return double(output_length()) / input_length(); }
    void resume(const interruption& since) final;
    bool skip_to_frame(int available);
    void forward_tags(int count, int input_port);
    bool is_on_earlier_input(const pmt::pmt_t& key, int offset, int input_port);
    void watch_part_frame();
    bool has_ended(int port) const;
    bool report_ended_antenna(int most_waiting);

    const layout d_layout;
    const std::vector<int> d_item_sizes;
    int d_batch = 1, d_deferred = 0;
    double d_first_tag = 0, d_tag_step = 1; // see space_tags()
    const gr_vector_const_void_star* d_inputs = nullptr;
    gr_vector_void_star* d_outputs = nullptr;
    std::vector<std::vector<tag_t>> d_tags; // of each input
    std::vector<pmt::pmt_t> d_replaced, d_shared;
    std::atomic<uint64_t> d_frames{0}, d_faults{0}, d_leftover{0};
    std::atomic<uint64_t> d_discarded{0}, d_cut_input{0}, d_cut_output{0};

    warning_limiter d_warnings;

    // For watch_part_frame().
    uint64_t d_items_seen = 0;
    clock::time_point d_last_arrival;
    bool d_stall_reported = false;
    int d_part_frame = 0; // items that were reported at the end of the input

    // For skip_to_frame().
    bool d_first_call = true;
    std::string d_opening; // the stream's first bytes
};

} // namespace gr::otfs
