// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/impulse_detector.h"

#include "core/support/moments.h"
#include "core/support/robust.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::otfs::core {
namespace {

// These are limits for the mean power ratio of 1, 2, 4, 8 and 16 pieces.
// Interference is certain above the first set. Chance alone passes them once in 1e10 times, and
// the rest is for fading between pilots.
const floats CERTAIN{11, 7.5, 5.2f, 3.8f, 3};
// It reaches as far as the second set is passed, which chance does once in 1e4 times.
const floats LIKELY{5, 3.5, 2.6f, 2, 1.6f};
// The third set replaces that among frequent impulses, where one more is no surprise anywhere.
const floats LIKELY_IF_FREQUENT{3.2f, 2.4f, 2, 1.8f, 1.6f};

// Short impulses may each be too faint to be certain. They are frequent if more than so many
// pieces, and more than such a share of all, are likely hits that lie over GAP pieces apart.
constexpr float FREQUENT_COUNT = 10, FREQUENT_SHARE = 0.002f;
constexpr int GAP = 8;
// A pilot is jammed if its quiet delays hold this many times their usual power, and besides
// this share of its own power and of a usual pilot's. Interference gives them that much 99.8%
// of the time, or more.
constexpr float JAMMED = 2.5, JAMMED_SHARE = 0.06f;
// Most pilots may have been hit, so the usual noise is this many times their lower quartile.
constexpr float NOISE_OVER_QUARTILE = 1.4f;
constexpr float MEAN_OVER_MEDIAN = 1.09f; // of a piece's power
constexpr float MAX_FADING_PEAK = 100;    // over a frame's median power
constexpr double STRONG_PILOT = 1.1;      // times the data's power: it needs an allowance
constexpr int RUN_REACH = 2;              // pieces on either side of a hit that join its run
// The fourth difference of white samples has 70 times their power. That of the signal has 16
// times or less, when it is taken about the signal's carrier.
constexpr double WIDEBAND = 40;
constexpr float FOURTH_DIFFERENCE[] = {1, -4, 6, -4, 1};

/*!
 * Returns each pilot's noise: what the quieter half of its delays holds, scaled to all delays.
 *
 * \param taps [pilot][delay]
 * \param energies the energy of each pilot's taps
 */
floats noise_energies(const burst& format, const matrix& taps, const floats& energies)
{
    const int P = format.period(), count = P / 2;
    floats shares(P);
    for (int pilot = 0; pilot < taps.count; pilot++)
        for (int delay = 0; delay < P; delay++)
            shares[delay] += std::norm(taps[pilot][delay]) / energies[pilot];
    std::vector<int> quiet(P);
    std::iota(quiet.begin(), quiet.end(), 0);
    std::sort(quiet.begin(), quiet.end(), [&](int i, int j) { return shares[i] < shares[j]; });

    // LO leakage fills those delays too, but in one known pattern, which is projected out.
    std::vector<sample> leakage(count);
    for (int i = 0; i < count; i++)
        for (int row = 0; row < P; row++)
            leakage[i] += format.correlator[row][quiet[i]];
    scale(leakage.data(), count, 1 / std::sqrt(energy(leakage.data(), count)));
    floats result(taps.count);
    for (int pilot = 0; pilot < taps.count; pilot++) {
        number along_leakage = 0;
        double sum = 0;
        for (int i = 0; i < count; i++) {
            const number tap = taps[pilot][quiet[i]];
            along_leakage += times(tap, number(std::conj(leakage[i])));
            sum += std::norm(tap);
        }
        result[pilot] = float(std::max(sum - std::norm(along_leakage), 0.0) * P / (count - 1));
    }
    return result;
}

//! Returns whether the pieces' power ratios show many separate impulses, however faint each is.
bool are_frequent(const floats& ratios)
{
    const int pieces = int(ratios.size());
    const float likely = LIKELY[0];
    int gaps = -1;
    for (int piece = 0, last = -pieces; piece < pieces; piece++)
        if (ratios[piece] > likely)
            gaps += piece - std::exchange(last, piece) > GAP;
    return gaps > std::max(FREQUENT_COUNT, FREQUENT_SHARE * pieces);
}

bool any_two_in_a_row(const std::vector<uint8_t>& flags)
{
    const auto both = [](uint8_t a, uint8_t b) { return a && b; };
    return std::adjacent_find(flags.begin(), flags.end(), both) != flags.end();
}

//! Returns a number from 1 up for each unbroken run of flags, and 0 between the runs.
std::vector<int> run_numbers(const std::vector<uint8_t>& flags)
{
    std::vector<int> runs(flags.size());
    int count = 0;
    for (size_t i = 0; i < flags.size(); i++)
        if (flags[i])
            runs[i] = i > 0 && flags[i - 1] ? count : ++count;
    return runs;
}

int count_runs(const std::vector<int>& runs)
{
    return *std::max_element(runs.begin(), runs.end());
}

} // namespace

std::vector<uint8_t> dilate(const floats& values, int reach)
{
    const int count = int(values.size());
    std::vector<uint8_t> result(count);
    for (int i = 0; i < count; i++)
        if (values[i] > 0)
            std::fill(result.begin() + std::max(i - reach, 0),
                      result.begin() + std::min(i + reach + 1, count), 1);
    return result;
}

impulse_detector::impulse_detector(burst format) : d_format(std::move(format))
{
    const int stride = d_format.stride, guard = d_format.guard();
    const matrix& sequence = d_format.sequence;
    const float pilot_power =
        peak(powers(sequence[0], sequence.length)) / (d_format.impulse_pilot ? PIECE : 1);
    for (int piece = 0; piece < num_pieces(); piece++) {
        const int middle = PIECE * piece + PIECE / 2 - d_format.measuring_start(0),
                  row = wrap(middle, stride), pilot = (middle - row) / stride;
        const bool measuring =
            row < d_format.period() && pilot >= 0 && pilot < d_format.num_pilots;
        d_pilot_of_piece.push_back(measuring ? pilot : NO_PILOT);
        // A pilot raises the power of its own rows and its echo's, and of a piece either side.
        const bool raised =
            (row + guard + PIECE) % stride < sequence.length + guard + 2 * PIECE;
        if (pilot_power > STRONG_PILOT)
            d_allowance.push_back(raised ? pilot_power : 1);
    }
}

int impulse_detector::piece_of(int sample_index, const distortion& front_end) const
{
    constexpr int PULSE_PEAK = pulse_bank::LENGTH / 2; // samples after the pulse's start
    const double symbol = (sample_index - front_end.first - PULSE_PEAK) / front_end.step + 0.5;
    return int(std::clamp(symbol / PIECE, 0.0, num_pieces() - 1.0));
}

impulse_detector::pilot_levels impulse_detector::measure_pilots(const sample* body) const
{
    const int pilots = d_format.num_pilots;
    const matrix taps = d_format.least_squares_taps(d_format.measuring_rows(body));
    floats energies(pilots);
    for (int i = 0; i < pilots; i++)
        energies[i] = energy(taps[i], taps.length) + 1e-37f;
    const floats noises = noise_energies(d_format, taps, energies);
    const float usual_noise = NOISE_OVER_QUARTILE * ranked(noises, pilots / 4),
                usual_energy = approximate_median(energies);

    // The noise in all P taps together is P / pilot_energy times that of a symbol.
    pilot_levels levels{energies, std::vector<uint8_t>(pilots),
                        usual_noise * float(d_format.pilot_energy / taps.length)};
    for (int i = 0; i < pilots; i++) {
        levels.jammed[i] =
            noises[i] > JAMMED * usual_noise + JAMMED_SHARE * (energies[i] + usual_energy);
        levels.expected[i] += levels.noise_power - usual_noise;
    }
    return levels;
}

//! Returns each piece's power over what the channel and the noise account for.
floats impulse_detector::power_ratios(const sample* body, const pilot_levels& levels) const
{
    const int pieces = num_pieces(), pilots = d_format.num_pilots;
    static_assert(PIECE == 4);
    floats ratios(pieces), expected = levels.expected;
    powers_of_fours(body, pieces, ratios.data());

    float typical = MEAN_OVER_MEDIAN * approximate_median(ratios);
    if (!d_format.scrambled) { // its data may be stronger than the pilots say, or all zeros
        const float usual = std::max(ranked(expected, pilots / 4), 1e-37f);
        for (float& power : expected)
            power *= std::max(typical / (2 * usual), 1.f);
        typical = std::max(typical, usual);
    }
    typical = std::max({typical, 1e-12f * peak(expected), 1e-30f});
    for (int i = 0; i < pilots; i++)
        expected[i] = levels.jammed[i]
                          ? typical
                          : std::clamp(expected[i], typical, MAX_FADING_PEAK * typical);

    // The pieces between two pilots are compared with the stronger of those.
    for (int i = 0, piece = 0; i <= pilots; i++) {
        const int before_pilot = (d_format.measuring_start(i) + PIECE / 2 - 1) / PIECE,
                  end = i < pilots ? std::min(before_pilot, pieces) : pieces;
        const float inverse =
            1 / std::max(expected[std::max(i - 1, 0)], expected[std::min(i, pilots - 1)]);
        for (; piece < end; piece++)
            ratios[piece] *= inverse;
    }
    for (size_t piece = 0; piece < d_allowance.size(); piece++)
        ratios[piece] /= d_allowance[piece];
    return ratios;
}

//! Returns, by run number, whether the run's samples have power outside the signal's band.
//! Impulses do, and data that pile up in a few symbols do not.
std::vector<uint8_t> impulse_detector::wideband_runs(const std::vector<int>& runs,
                                                     const received_burst& raw) const
{
    constexpr int LENGTH = int(std::size(FOURTH_DIFFERENCE)), HALF = LENGTH / 2;
    sample high_pass[LENGTH];
    for (int k = 0; k < LENGTH; k++)
        high_pass[k] = FOURTH_DIFFERENCE[k] * sample(phasor(raw.front_end.frequency * k));
    std::vector<double> filtered(count_runs(runs) + 1), unfiltered(filtered.size());
    for (int n = HALF; n + HALF < raw.count; n++) {
        const int run = runs[piece_of(n, raw.front_end)];
        if (run == 0)
            continue;
        sample sum = 0;
        for (int k = 0; k < LENGTH; k++)
            sum += times(high_pass[k], raw.samples[n + HALF - k]);
        filtered[run] += std::norm(sum);
        unfiltered[run] += std::norm(raw.samples[n]);
    }
    std::vector<uint8_t> wideband(filtered.size());
    for (size_t run = 0; run < wideband.size(); run++)
        wideband[run] = filtered[run] > WIDEBAND * unfiltered[run];
    return wideband;
}

// Likely hits are joined into runs. A run counts if it is on a jammed pilot. It also counts if
// a part of it is certain or impulses are frequent; but with unscrambled data, only if
// wideband.
impulses impulse_detector::detect(const sample* body, const received_burst& raw) const
{
    const pilot_levels pilots = measure_pilots(body);
    const floats ratios = power_ratios(body, pilots),
                 certain = multiscale_excess(ratios, CERTAIN);
    const bool frequent = are_frequent(ratios);
    if (!(frequent || peak(certain) > 0 || any_two_in_a_row(pilots.jammed)))
        return {pilots.noise_power, {}};

    floats excess = multiscale_excess(ratios, frequent ? LIKELY_IF_FREQUENT : LIKELY);
    const std::vector<int> runs = run_numbers(dilate(excess, RUN_REACH));
    std::vector<uint8_t> accepted(count_runs(runs) + 1, frequent);
    for (int piece = 0; piece < num_pieces(); piece++)
        if (certain[piece] > 0)
            accepted[runs[piece]] = true;
    if (!d_format.scrambled) {
        const std::vector<uint8_t> wideband = wideband_runs(runs, raw);
        for (size_t run = 0; run < accepted.size(); run++)
            accepted[run] &= wideband[run];
    }
    for (int piece = 0; piece < num_pieces(); piece++)
        if (pilot_of(piece) != NO_PILOT && pilots.jammed[pilot_of(piece)])
            accepted[runs[piece]] = true;

    for (int piece = 0; piece < num_pieces(); piece++)
        if (!accepted[runs[piece]])
            excess[piece] = 0;
    return {pilots.noise_power, peak(excess) > 0 ? std::move(excess) : floats()};
}

} // namespace gr::otfs::core
