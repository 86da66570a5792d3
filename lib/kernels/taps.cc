// SPDX-License-Identifier: GPL-3.0-or-later
#include "taps.h"

#include "delay_filter.h"

#include <algorithm>
#include <tuple>

namespace gr::otfs::kernels {

void taps::assign(const std::vector<path>& paths, int grid_size, int origin)
{
    // Sized for the worst case, so that a draw whose Dopplers differ more does not allocate.
    frequencies.reserve(paths.size());
    frequencies.clear();
    terms.clear();
    cubics.clear();
    for (const path& p : paths) {
        const double frequency = p.doppler / grid_size;
        const int tone = int(std::find(frequencies.begin(), frequencies.end(), frequency) -
                             frequencies.begin());
        if (tone == int(frequencies.size()))
            frequencies.push_back(frequency);
        const number weight = times(p.gain, phasor(frequency * (origin - p.delay)));
        int delay = delay_filter::first_tap(p.delay);
        if (delay_filter::is_whole(p.delay))
            terms.push_back({delay, tone, weight});
        else
            for (const double share : delay_filter::weights(p.delay))
                terms.push_back({delay++, tone, share * weight});
    }

    const auto key = [](const term& t) { return std::tie(t.delay, t.tone); };
    std::sort(terms.begin(), terms.end(),
              [&](const term& a, const term& b) { return key(a) < key(b); });
    delays.clear();
    first_term.clear();
    int kept = 0;
    for (const term next : terms) {
        // Twins are summed here, in double precision, because they may nearly cancel.
        if (kept > 0 && key(next) == key(terms[kept - 1])) {
            terms[kept - 1].weight += next.weight;
            continue;
        }
        if (delays.empty() || delays.back() != next.delay) {
            delays.push_back(next.delay);
            first_term.push_back(kept);
        }
        terms[kept++] = next;
    }
    terms.resize(kept);
    first_term.push_back(kept);
}

void taps::assign_cubics(const std::vector<int>& rising_delays,
                         const sample* coefficients,
                         int blocks,
                         double spread)
{
    delays = rising_delays;
    cubics.assign(coefficients, coefficients + size_t(blocks) * count() * CUBIC);
    cubic_spread = spread;
    terms.clear();
    frequencies.clear();
}

void taps::scale(double factor)
{
    for (sample& coefficient : cubics)
        coefficient *= float(factor);
    for (term& t : terms)
        t.weight *= factor;
}

double taps::doppler_spread() const
{
    if (!cubics.empty())
        return cubic_spread;
    const auto [lowest, highest] = std::minmax_element(frequencies.begin(), frequencies.end());
    return *highest - *lowest;
}

double taps::peak() const
{
    double sum = 0;
    for (const term& t : terms)
        sum += std::sqrt(std::norm(t.weight));
    for (size_t first = 0; first < cubics.size(); first += count() * CUBIC) {
        float in_block = 0;
        for (int tap = 0; tap < count(); tap++)
            in_block += std::sqrt(std::norm(cubics[first + tap * CUBIC]));
        sum = std::max(sum, double(in_block));
    }
    return sum;
}

double taps::power() const
{
    double sum = 0;
    for (const term& t : terms)
        sum += std::norm(t.weight);
    const double share = cubics.empty() ? 0 : double(count()) * CUBIC / cubics.size();
    for (size_t i = 0; i < cubics.size(); i += CUBIC)
        sum += share * std::norm(number(cubics[i]));
    return sum;
}

} // namespace gr::otfs::kernels
