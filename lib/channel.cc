// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/channel.h>

#include "kernels/delay_filter.h"
#include "refuse.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs {
namespace {

constexpr size_t MAX_PATHS = 1024;
// Keeps squares and sums of these values finite, and delays within an int.
constexpr double MAX_GAIN = 1e30, MAX_BINS = 1e9;

} // namespace

void validate(const std::vector<path>& paths)
{
    if (paths.empty() || paths.size() > MAX_PATHS)
        refuse("the channel has ", paths.size(), " paths: give it 1 to ", MAX_PATHS);
    for (const path& p : paths) {
        if (!(std::norm(p.gain) <= MAX_GAIN * MAX_GAIN))
            refuse("path gain ", p.gain, " is not usable: give finite gains, at most ",
                   MAX_GAIN);
        if (!(p.delay >= 0 && p.delay <= MAX_BINS))
            refuse("path delay ", p.delay, " is not usable: give delays from 0 to ", MAX_BINS,
                   " samples");
        if (!(std::abs(p.doppler) <= MAX_BINS))
            refuse("path Doppler ", p.doppler, " is not usable: give finite Dopplers, within ",
                   MAX_BINS, " bins of zero");
    }
}

void validate(const channel_state& channel, int guard)
{
    validate(channel.paths);
    if (!(channel.noise_var >= 0 && std::isfinite(channel.noise_var)))
        refuse("noise_var ", channel.noise_var,
               " is not a variance: use a finite value, 0 or more");
    const auto reach = [](const path& p) { return kernels::delay_filter::last_tap(p.delay); };
    const path& longest =
        *std::max_element(channel.paths.begin(), channel.paths.end(),
                          [&](const path& a, const path& b) { return reach(a) < reach(b); });
    if (reach(longest) > guard)
        refuse("path delay ", longest.delay,
               reach(longest) == longest.delay ? "" : ", with its interpolation filter,",
               " exceeds guard ", guard, ": use Frame(guard=", reach(longest), ") or more");
}

} // namespace gr::otfs
