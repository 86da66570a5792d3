// SPDX-License-Identifier: GPL-3.0-or-later
// Makes the taps' cubics from the rays, and convolves with them.
#include "core/virtual/ray_fading.h"

#include "core/channel/interpolation.h"
#include "core/equalizer/engine.h"
#include "core/support/refuse.h"

#include <volk/volk.h>

namespace gr::otfs::core {
namespace {

// Radians either side of a piece's middle. A cubic then errs by 4e-5.
constexpr double MAX_ROTATION = 0.25;
constexpr int CUBIC = taps::CUBIC;

} // namespace

ray_fading::ray_fading(std::vector<number> weights,
                       std::vector<double> frequencies,
                       std::vector<int> delays,
                       std::vector<float> filters,
                       int block)
    : d_weights(std::move(weights)), d_frequencies(std::move(frequencies)),
      d_delays(std::move(delays)), d_filters(std::move(filters)), d_piece(block)
{
    const size_t paths = d_delays.empty() ? 0 : d_filters.size() / d_delays.size();
    if (paths == 0 || d_weights.size() % paths || d_weights.size() != d_frequencies.size() ||
        d_delays.front() < 0 || !std::is_sorted(d_delays.begin(), d_delays.end()))
        refuse("wrong rays: give as many for each path, and a filter over rising delays");
    d_paths = int(paths);
    d_rays = int(d_weights.size() / paths);
    for (const double frequency : d_frequencies)
        while (d_piece > 1 && PI * std::abs(frequency) * d_piece > MAX_ROTATION)
            d_piece /= 2;
    d_ray_cubics.resize(d_weights.size() * CUBIC);
    for (int i = 0; i < d_paths * d_rays; i++) {
        const auto cubic = interpolation::cubic_of_tone(d_frequencies[i], d_piece);
        for (int k = 0; k < CUBIC; k++)
            d_ray_cubics[(i / d_rays * CUBIC + k) * d_rays + i % d_rays] = sample(cubic[k]);
        d_turns.push_back(phasor(d_frequencies[i] * d_piece));
    }
    d_gains.resize(d_weights.size());
    d_path_gains.resize(d_rays);
}

void ray_fading::apply(int64_t first, const sample* in, int count, sample* out)
{
    // Each turn errs by 1e-16, so in a year's unbroken signal the gains move by under 1e-3.
    if (first != d_next)
        for (size_t i = 0; i < d_gains.size(); i++)
            d_gains[i] = times(d_weights[i], phasor(d_frequencies[i] * double(first)));
    d_next = first + count;

    const int pieces = count / d_piece, tap_count = int(d_delays.size());
    d_cubics.assign(size_t(pieces) * tap_count * CUBIC, 0);
    for (int piece = 0; piece < pieces; piece++)
        for (int path = 0; path < d_paths; path++) {
            for (int ray = 0, i = path * d_rays; ray < d_rays; ray++, i++) {
                d_path_gains[ray] = sample(d_gains[i]);
                d_gains[i] = times(d_gains[i], d_turns[i]);
            }
            sample cubic[CUBIC];
            for (int k = 0; k < CUBIC; k++)
                volk_32fc_x2_dot_prod_32fc(&cubic[k], d_path_gains.data(),
                                           &d_ray_cubics[(path * CUBIC + k) * d_rays], d_rays);
            for (int tap = 0; tap < tap_count; tap++)
                if (const float weight = d_filters[tap * d_paths + path])
                    for (int k = 0; k < CUBIC; k++)
                        d_cubics[(size_t(piece) * tap_count + tap) * CUBIC + k] +=
                            weight * cubic[k];
        }
    d_taps.assign_cubics(d_delays, d_cubics.data(), pieces, d_piece);
    convolve(d_taps, {pieces, 0, d_piece, d_piece}, in, d_piece, out);
}

} // namespace gr::otfs::core
