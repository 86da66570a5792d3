// SPDX-License-Identifier: GPL-3.0-or-later
// The half of the LO leakage canceller that touches a frame's symbols: it takes the means of
// the pilots and the blocks, and subtracts the leakage. lo_leakage_estimate.cc is the step
// between the two.
#include "core/sync/lo_leakage.h"

#include "core/support/algebra.h"
#include "core/support/robust.h"
#include "core/sync/impulse_detector.h"
#include "core/sync/leakage_basis.h"

#include <algorithm>
#include <numeric>

namespace gr::otfs::core {
namespace {

// Fewer pilots cannot show leakage, and the work grows with the cube of their number.
constexpr int MIN_PILOTS = 16, MAX_PILOTS = 300;
// Straight lines between so many knots in a block err by -50 dB.
constexpr int KNOTS_IN_BLOCK = 12;
// A block is left out if the power of its mean is this many times the median of all blocks'.
constexpr float OUTLIER = 30;

//! Returns the data symbols between two pilots, after the echo of the first if there is room.
int data_rows(const burst& format)
{
    const int between = format.stride - format.pilot_length();
    return std::max(between - format.guard(), (between + 1) / 2);
}

//! Appends the mean of each row to \p means.
void append_means(rows x, std::vector<sample>& means)
{
    const std::vector<sample> weights(x.length, 1.f / x.length);
    for (int row = 0; row < x.count; row++)
        means.push_back(dot(x[row], weights.data(), x.length));
}

} // namespace

double lo_leakage::power() const
{
    return knots.empty() ? 0 : double(energy(knots.data(), int(knots.size()))) / knots.size();
}

lo_leakage_canceller::lo_leakage_canceller(burst format)
    : d_format(std::move(format)), d_data_rows(data_rows(d_format)),
      d_first_data(d_format.first_pilot + d_format.stride - d_data_rows),
      d_knot_step(PIECE * std::max(d_format.stride / (KNOTS_IN_BLOCK * PIECE), 1)),
      d_pilot_mean(std::accumulate(d_format.sequence[0] + d_format.guard(),
                                   d_format.sequence[1],
                                   sample()) /
                   float(d_format.period()))
{
    for (int pilot = 0; pilot < d_format.num_pilots; pilot++)
        d_mean_times.push_back(d_format.measuring_start(pilot) + (d_format.period() - 1) / 2.0);
    for (int block = 0; block < d_format.num_pilots - 1; block++)
        d_mean_times.push_back(d_first_data + (d_data_rows - 1) / 2.0 +
                               block * d_format.stride);
    for (int knot = 0; knot < d_format.body_length / d_knot_step + 2; knot++)
        d_knot_times.push_back(knot * d_knot_step);
}

bool lo_leakage_canceller::usable() const
{
    return MIN_PILOTS <= d_format.num_pilots && d_format.num_pilots <= MAX_PILOTS;
}

double lo_leakage_canceller::half_width() const
{
    return leakage_basis::MAX_DOPPLER / (OVERSAMPLING * d_format.stride);
}

//! Returns the means. Erased pilots are not valid, nor are blocks that are blanked or outliers.
lo_leakage_canceller::observations lo_leakage_canceller::observe(const sample* body,
                                                                 const floats& blanked) const
{
    const int pilots = d_format.num_pilots, blocks = pilots - 1;
    std::vector<sample> means;
    means.reserve(pilots + blocks);
    append_means(d_format.measuring_rows(body), means);
    append_means({body + d_first_data, blocks, d_data_rows, d_format.stride}, means);

    std::vector<uint8_t> valid(means.size());
    for (int i = 0; i < pilots; i++)
        valid[i] = means[i] != 0.f;
    const floats power = powers(&means[pilots], blocks);
    const float most = OUTLIER * approximate_median(power);
    for (int i = pilots; i < pilots + blocks; i++) {
        const bool hit = !blanked.empty() && blanked[int(d_mean_times[i]) / PIECE] > 0;
        valid[i] = power[i - pilots] <= most && !hit;
        if (!valid[i])
            means[i] = 0;
    }
    // The second sender's part is the sum of its taps, times the pilot's own mean.
    std::vector<sample> second_parts;
    if (d_format.streams > 1) {
        const int P = d_format.period();
        std::vector<sample> weights;
        for (int row = 0; row < P; row++) {
            const sample* const taps = d_format.correlator[row];
            weights.push_back(std::conj(
                d_pilot_mean * std::accumulate(taps + d_format.taps, taps + P, sample())));
        }
        for (int i = 0; i < pilots; i++)
            second_parts.push_back(dot(body + d_format.measuring_start(i), weights.data(), P));
    }
    return {std::move(means), std::move(valid), std::move(second_parts)};
}

void lo_leakage_canceller::subtract(sample* body,
                                    const sample* knots,
                                    const floats& blanked) const
{
    std::vector<sample> waveform(size_t(num_knots() - 1) * d_knot_step);
    for (int knot = 0; knot + 1 < num_knots(); knot++) {
        const sample first = knots[knot],
                     slope = (knots[knot + 1] - first) / float(d_knot_step);
        sample* const line = &waveform[knot * d_knot_step];
        for (int i = 0; i < d_knot_step; i++)
            line[i] = first + slope * float(i);
    }
    if (!blanked.empty()) {
        for (size_t i = 0; i < PIECE * blanked.size(); i++)
            waveform[i] *= 1 - blanked[i / PIECE];
        // An erased pilot must stay all zeros, by which the channel estimator knows it.
        for (int pilot = 0; pilot < d_format.num_pilots; pilot++) {
            const int start = d_format.measuring_start(pilot);
            if (std::count(body + start, body + start + d_format.period(), sample()) ==
                d_format.period())
                std::fill_n(&waveform[start], d_format.period(), sample());
        }
    }
    for (int i = 0; i < d_format.body_length; i++)
        body[i] -= waveform[i];
}

} // namespace gr::otfs::core
