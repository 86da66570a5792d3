// SPDX-License-Identifier: GPL-3.0-or-later
// The base class of our blocks. At each start it walks up the flowgraph, to count the items
// that a restart has discarded, and to check that the blocks upstream agree with this one.
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/otfs/api.h>

#include <atomic>
#include <map>
#include <optional>

namespace gr::otfs {

/*!
 * A block that knows what a restart has cost it. Both start() and unlock() empty every buffer
 * of a flowgraph, and tell nobody. Not a stable interface.
 */
class OTFS_API restartable_block : public gr::block
{
public:
    bool check_topology(int inputs, int outputs) final;
    bool start() final;

    /*!
     * States settings, such as the frame's, that this block must share with those before it. At
     * each start it logs any that the nearest such block has otherwise, unless it \p opens a
     * chain.
     */
    void declare(const std::map<std::string, std::string>& settings, bool opens);

    /*!
     * States the kind of stream that this block \p gives, in words that fit into a sentence. At
     * each start, if the block upstream gives one of the kinds in \p remedies, it logs that
     * with its remedy.
     */
    void declare_stream(const std::string& gives,
                        const std::map<std::string, std::string>& remedies);

    /*!
     * States the sample rates of the input and the output in hertz, or 0 for none. At each
     * start it logs an input rate that the block upstream does not give. That is the rate ahead
     * of the \p own_filters, which are the blocks just before this one that resample for it.
     */
    void declare_rates(double input, double output, int own_filters);

    //! Returns the names of the blocks that feed this one, near and far, and whether each is a
    //! source.
    std::vector<std::pair<std::string, bool>> upstream() const;

protected:
    restartable_block(const std::string& name,
                      io_signature::sptr inputs,
                      io_signature::sptr outputs);

    //! What has happened since the block last ran.
    struct interruption {
        uint64_t lost_input = 0;  //!< items that were on their way here
        uint64_t lost_output = 0; //!< items that were still unread in the first output's buffer
        //! The input starts a frame, and does not go on after what was lost.
        bool in_step = true;
    };

    //! Prepares for a run. It is called at each start, the first included, before any block
    //! works.
    virtual void resume(const interruption& since) = 0;

    //! Returns whether the output starts with the start of a frame after each restart.
    virtual bool makes_frames() const = 0;

    //! Returns the output items for each input item, whatever the scheduler has been told.
    virtual double true_rate() const { return relative_rate(); }

    //! Returns the items that an input still holds if it will get no more, or else nothing.
    std::optional<int> last_items(int port) const;

    //! Input items that the block is about to pass over.
    std::atomic<int> d_skip{0};

private:
    //! The path from the nearest source, or block that makes frames, to an input.
    struct feed {
        long origin = -1;    // that block's unique_id()
        bool framed = false; // whether that block makes frames
        double waiting = 0;  // in all the buffers on the path, as items at the input
    };
    //! Returns the path that leads to this input.
    static feed trace(buffer_reader& input);

    //! One of our blocks, whose stream reaches this one with no more than a clock offset.
    struct sender {
        const restartable_block* block;
        double clock_offset; // as a share of the rate
    };
    //! Returns those blocks, as far upstream as the first that declares its kind of stream.
    std::vector<sender> senders() const;

    //! Logs the declared settings that differ from those upstream.
    void compare_settings();
    //! Logs an input of the wrong kind, or at the wrong sample rate.
    void compare_streams();

    struct setting {
        std::string value;
        bool opens;
    };
    std::map<std::string, setting> d_settings;
    std::string d_gives;
    std::map<std::string, std::string> d_remedies;
    double d_input_rate = 0, d_output_rate = 0;
    int d_own_filters = 0;

    // As the last run left them.
    feed d_feed;
    int d_unread_output = 0;
    bool d_finished = false;
};

} // namespace gr::otfs
