// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/impulses.h"

#include "core/support/moments.h"
#include "core/support/robust.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::otfs::core {
namespace {

constexpr float MEAN_OVER_MEDIAN = 1.09f; // of a piece's power
// For the mean of 1, 2, 4, 8 and 16 pieces. Chance alone passes them once in 1e10 times, and
// the rest is for fading between pilots.
const floats SURE{11, 7.5, 5.2f, 3.8f, 3};
// Short bursts may each be too faint for that. They are many if so many pieces far apart, and
// such a share, pass a limit that chance passes once in 1e4 times.
constexpr float LOUD = 5, LEAST_COUNT = 10, LEAST_SHARE = 0.002f;
// A pilot is jammed if its quiet delays hold this many times their usual power, and this share
// of its own and of a usual pilot's besides. A burst gives them that much 99.8% of the time, or
// more.
constexpr float JAMMED = 2.5, JAMMED_SHARE = 0.06f;
constexpr float MOST_PEAK = 100; // of fading, over a frame's median

//! For each pilot, what the quieter half of the delays holds, as if all delays held as much.
floats quiet_powers(const burst& b, const matrix& taps, const floats& totals)
{
    const int L = b.taps, count = L / 2;
    floats shares(L);
    for (int pilot = 0; pilot < taps.count; pilot++)
        for (int delay = 0; delay < L; delay++)
            shares[delay] += std::norm(taps[pilot][delay]) / totals[pilot];
    std::vector<int> quiet(L);
    std::iota(quiet.begin(), quiet.end(), 0);
    std::sort(quiet.begin(), quiet.end(), [&](int i, int j) { return shares[i] < shares[j]; });

    // The sender's leak fills them too, but in one known pattern.
    std::vector<sample> leak(count);
    for (int i = 0; i < count; i++)
        for (int row = 0; row < L; row++)
            leak[i] += b.correlator[row][quiet[i]];
    scale(leak.data(), count, 1 / std::sqrt(energy(leak.data(), count)));
    floats result(taps.count);
    for (int pilot = 0; pilot < taps.count; pilot++) {
        number along = 0;
        double sum = 0;
        for (int i = 0; i < count; i++) {
            const number tap = taps[pilot][quiet[i]];
            along += times(tap, number(std::conj(leak[i])));
            sum += std::norm(tap);
        }
        result[pilot] = float(std::max(sum - std::norm(along), 0.0) * L / (count - 1));
    }
    return result;
}

} // namespace

burst_evidence::burst_evidence(const burst& b, const floats& allowance, const sample* body)
    : ratios(b.body_length / PIECE), jammed(b.num_pilots)
{
    const int pieces = int(ratios.size()), pilots = b.num_pilots;
    powers_of_fours(body, pieces, ratios.data());
    const matrix taps = b.least_squares_taps(b.measuring_rows(body));
    floats expected(pilots);
    for (int i = 0; i < pilots; i++)
        expected[i] = energy(taps[i], b.taps) + 1e-37f;
    const floats noises = quiet_powers(b, taps, expected);
    const float usual_noise =
        1.4f * ranked(noises, pilots / 4); // most pilots may have been hit
    const float usual_total = median(expected), gain = float(b.pilot_energy / b.taps);
    noise = usual_noise * gain;
    for (int i = 0; i < pilots; i++) {
        jammed[i] =
            noises[i] > JAMMED * usual_noise + JAMMED_SHARE * (expected[i] + usual_total);
        expected[i] += noise - usual_noise;
    }

    float typical = MEAN_OVER_MEDIAN * median(ratios);
    if (!b.scrambled) { // its data may be stronger than the pilots say, or nothing
        const float usual = std::max(ranked(expected, pilots / 4), 1e-37f);
        for (float& power : expected)
            power *= std::max(typical / (2 * usual), 1.f);
        typical = std::max(typical, usual);
    }
    typical = std::max({typical, 1e-12f * peak(expected), 1e-30f});
    for (int i = 0; i < pilots; i++)
        expected[i] =
            jammed[i] ? typical : std::clamp(expected[i], typical, MOST_PEAK * typical);

    // The pieces between two pilots are held to the stronger.
    for (int i = 0, piece = 0; i <= pilots; i++) {
        const int start = b.first_pilot + b.guard() + i * b.stride,
                  end = i < pilots ? std::min((start + PIECE / 2 - 1) / PIECE, pieces) : pieces;
        const float inverse =
            1 / std::max(expected[std::max(i - 1, 0)], expected[std::min(i, pilots - 1)]);
        for (; piece < end; piece++)
            ratios[piece] *= inverse;
    }
    for (size_t piece = 0; piece < allowance.size(); piece++)
        ratios[piece] /= allowance[piece];

    sure = excesses(ratios, SURE);
    int apart = -1;
    for (int piece = 0, last = -pieces; piece < pieces; piece++)
        if (ratios[piece] > LOUD)
            apart += piece - std::exchange(last, piece) > 8;
    many = apart > std::max(LEAST_COUNT, LEAST_SHARE * pieces);
}

bool burst_evidence::any() const
{
    const auto both = [](uint8_t a, uint8_t b) { return a && b; };
    return many || peak(sure) > 0 ||
           std::adjacent_find(jammed.begin(), jammed.end(), both) != jammed.end();
}

} // namespace gr::otfs::core
