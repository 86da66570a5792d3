// SPDX-License-Identifier: GPL-3.0-or-later
// Checks the kind and the sample rate of a block's input against the blocks upstream.
// Every stream of samples looks alike to GNU Radio. So at its start, each block asks the
// nearest of our blocks upstream what kind of stream that one gives, and at what sample rate.
#include <gnuradio/otfs/restartable_block.h>

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <sstream>

namespace gr::otfs {
namespace {

// Sample rates this close are taken for a deliberate clock offset. That is five times what the
// synchronizer follows, and less than the 0.16% by which some USRPs miss 3.84 MS/s.
constexpr double SAME_RATE = 1e-3;
// Blocks that change the rate by less than this stand for a clock offset: otfs.impairments goes
// up to 1%. Any more is a resampler, or a stage of the user's own.
constexpr double MAX_CLOCK_OFFSET = 0.011;

//! Returns whether the block's relative_rate() can be believed. It is 1 for any block that sets
//! none.
bool states_its_rate(const gr::block& block)
{
    static const std::set<std::string> general_blocks{
        "copy", "delay", "mmse_resampler_cc", "selector", "skiphead", "vector_insert",
    };
    return block.fixed_rate() || general_blocks.count(block.name()) > 0;
}

std::string megasamples(double rate)
{
    std::ostringstream text;
    text << rate / 1e6 << " MS/s";
    return text.str();
}

} // namespace

void restartable_block::declare_stream(const std::string& gives,
                                       const std::map<std::string, std::string>& remedies)
{
    d_gives = gives;
    d_remedies = remedies;
}

void restartable_block::declare_rates(double input, double output, int own_filters)
{
    d_input_rate = input;
    d_output_rate = output;
    d_own_filters = own_filters;
}

// A block that declares no kind of stream passes on the kind that it gets, as a channel does.
std::vector<restartable_block::sender> restartable_block::senders() const
{
    block_detail_sptr entrance = detail();
    for (int filter = 0; filter < d_own_filters; filter++)
        entrance = entrance->input(0)->buffer()->link()->detail();

    std::vector<sender> nearest;
    std::set<long> seen;
    // Each block whose inputs are still to follow, with the change of rate from them to here.
    for (std::vector waiting{std::pair(entrance, 1.0)}; !waiting.empty();) {
        const auto [reader, ratio] = waiting.back();
        waiting.pop_back();
        for (int port = 0; port < reader->ninputs(); port++) {
            const block_sptr block = reader->input(port)->buffer()->link();
            if (!seen.insert(block->unique_id()).second)
                continue;
            const auto* const ours = dynamic_cast<const restartable_block*>(block.get());
            if (ours && std::abs(ratio - 1) < MAX_CLOCK_OFFSET)
                nearest.push_back({ours, std::abs(ratio - 1)});
            if (ours ? ours->d_gives.empty() : states_its_rate(*block))
                waiting.emplace_back(block->detail(), ratio * (ours ? ours->true_rate()
                                                                    : block->relative_rate()));
        }
    }
    return nearest;
}

// Where streams are added, the others may be interference. So one sender that fits is enough.
void restartable_block::compare_streams()
{
    std::vector<sender> origins, channels;
    for (const sender& other : senders())
        if (!other.block->d_gives.empty())
            origins.push_back(other);
        else if (other.block->d_output_rate > 0)
            channels.push_back(other);

    const auto wrong_kind = [&](const sender& other) {
        return d_remedies.count(other.block->d_gives) > 0;
    };
    if (!origins.empty() && std::all_of(origins.begin(), origins.end(), wrong_kind)) {
        const restartable_block& other = *origins.front().block;
        d_logger->warn("{}", "mismatch: this block cannot take " + other.d_gives + ", which " +
                                 other.name() + " upstream gives; " +
                                 d_remedies.at(other.d_gives));
        return;
    }

    // A channel with a wrong rate has said so itself, if there is an origin to compare with.
    const auto has_rate = [](const sender& other) { return other.block->d_output_rate > 0; };
    const auto wrong_rate = [&](const sender& other) {
        return has_rate(other) && std::abs(d_input_rate / other.block->d_output_rate - 1) >
                                      SAME_RATE + other.clock_offset;
    };
    const auto& rated =
        std::any_of(origins.begin(), origins.end(), has_rate) ? origins : channels;
    if (d_input_rate > 0 && !rated.empty() &&
        std::all_of(rated.begin(), rated.end(), wrong_rate)) {
        const restartable_block& other = *rated.front().block;
        d_logger->warn("{}", "mismatch: this block has a sample rate of " +
                                 megasamples(d_input_rate) + ", but " + other.name() +
                                 " upstream gives " + megasamples(other.d_output_rate) +
                                 "; give both the same sample_rate");
    }
}

} // namespace gr::otfs
