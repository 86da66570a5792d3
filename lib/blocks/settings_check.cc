// SPDX-License-Identifier: GPL-3.0-or-later
// Compares a block's declared settings with those of the blocks upstream, at each start.
// Blocks that disagree on their frame still pass whole frames of nonsense, so they must say so.
#include <gnuradio/otfs/restartable_block.h>

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <set>

namespace gr::otfs {
namespace {

//! Returns the block that writes to the first input, or null if there is none.
block_sptr feeder_of(const gr::block& block)
{
    const block_detail_sptr detail = block.detail();
    return detail && detail->ninputs() > 0 ? detail->input(0)->buffer()->link() : nullptr;
}

} // namespace

std::vector<std::pair<std::string, bool>> restartable_block::upstream() const
{
    std::vector<std::pair<std::string, bool>> names;
    std::vector<block_detail_sptr> waiting{detail()};
    for (std::set<long> seen; !waiting.empty() && waiting.back();) {
        const block_detail_sptr next = waiting.back();
        waiting.pop_back();
        for (int port = 0; port < next->ninputs(); port++)
            if (const block_sptr block = next->input(port)->buffer()->link();
                seen.insert(block->unique_id()).second) {
                names.emplace_back(block->name(), block->detail()->ninputs() == 0);
                waiting.push_back(block->detail());
            }
    }
    return names;
}

void restartable_block::declare(const std::map<std::string, std::string>& settings, bool opens)
{
    for (const auto& [name, value] : settings)
        d_settings[name] = {value, opens};
}

void restartable_block::compare_settings()
{
    auto unmatched = d_settings;
    for (block_sptr block = feeder_of(*this); block; block = feeder_of(*block)) {
        const auto* const other = dynamic_cast<const restartable_block*>(block.get());
        if (!other)
            continue;
        std::string ours, theirs;
        for (const auto& [name, there] : other->d_settings) {
            const auto here = unmatched.extract(name);
            if (!here || here.mapped().opens || here.mapped().value == there.value)
                continue;
            ours += (ours.empty() ? "" : ", ") + name + "=" + here.mapped().value;
            theirs += (theirs.empty() ? "" : ", ") + name + "=" + there.value;
        }
        if (!ours.empty())
            d_logger->warn("{}", "mismatch: this block has " + ours + ", but " + other->name() +
                                     " upstream has " + theirs + "; give both the same");
    }
}

} // namespace gr::otfs
