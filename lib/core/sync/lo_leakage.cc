// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/lo_leakage.h"

#include "core/support/robust.h"

#include <algorithm>
#include <numeric>

namespace gr::otfs::core {
namespace {

constexpr double SIGNIFICANT = 12; // times its variance, which chance passes once in 1e5 frames
constexpr float PILED_UP = 30;     // times the median power of the blocks' means
constexpr double FOREIGN_LINE = 18, FOREIGN_BAND = 2.5;

matrix means_of(rows x)
{
    const std::vector<sample> share(x.length, 1.f / x.length);
    matrix means(1, x.count);
    for (int row = 0; row < x.count; row++)
        means.values[row] = dot(x[row], share.data(), x.length);
    return means;
}

} // namespace

leak_evidence::leak_evidence(const burst& b, const sample* body, rows data, const bool* hit)
    : pilots(means_of(b.measuring_rows(body))), blocks(means_of(data)), sound(data.count)
{
    const int count = data.count;
    const floats power = powers(blocks[0], count);
    const float most = PILED_UP * median(power);
    for (int i = 0; i < count; i++) {
        sound[i] = power[i] <= most && !(hit && hit[i]);
        blocks.values[i] *= sound[i];
    }

    // H at the pilots, roughly; and then at the blocks, from the pilot on either side.
    const sample own =
        std::accumulate(b.sequence[0] + b.guard(), b.sequence[1], sample()) / float(b.taps);
    const sample inverse = 1.f / own;
    const auto at_pilot = [&](int i) {
        const sample beside =
            blocks.values[std::max(i - 1, 0)] + blocks.values[std::min(i, count - 1)];
        const sample mean = pilots.values[i];
        return mean == 0.f ? 0
                           : (mean - beside / 2.f) * inverse * std::conj(b.phases.values[i]);
    };
    number sum = 0;
    double squares = 0, total = 0;
    for (int i = 0; i < count; i++) {
        const number rough = (at_pilot(i) + at_pilot(i + 1)) * (sound[i] / 2.f),
                     term = number(blocks.values[i]) * std::conj(rough);
        sum += term;
        squares += std::norm(term);
        total += std::norm(rough);
    }
    const bool real = std::norm(sum) > SIGNIFICANT * (squares - std::norm(sum) / count);
    leak = real ? sum / total : 0;
    channel_power = total / count;
}

bool is_foreign(const sample* means, int count)
{
    matrix padded(1, fourier_length(2 * count));
    std::copy_n(means, count, padded[0]);
    const int bins = padded.length, edge = int(LEAK_WIDTH * bins), slow = 2 * edge + 1;
    const floats power = powers(fourier(padded)[0], bins);
    const double fast = std::accumulate(power.begin() + edge + 1, power.end() - edge, 0.0),
                 whole = std::accumulate(power.begin(), power.end(), 0.0),
                 floor =
                     std::max(fast / (bins - slow), median(power) / std::log(2) / FOREIGN_BAND);
    return peak(power) > FOREIGN_LINE * floor || (whole - fast) / slow > FOREIGN_BAND * floor;
}

} // namespace gr::otfs::core
