// SPDX-License-Identifier: GPL-3.0-or-later
// Within this file, offsets are in cycles a block.
#include "core/sync/carrier.h"

#include "core/support/algebra.h"
#include "core/support/robust.h"

#include <volk/volk.h>

#include <algorithm>
#include <numeric>

namespace gr::otfs::core {
namespace {

// The odds, in nats, that the chirps have the whole cycles right. They miss only if the channel
// changes from one to the other: in one frame of 50, in the fastest fading.
constexpr double ODDS_IN_FADING = 4, ODDS_IF_STILL = 25;
// The taps' correlation over two blocks, relative to one, at a Doppler of 0.03 cycles a block.
constexpr double STILL = 0.97;
constexpr double CLEANEST = 1e-4; // of a row's energy: the pulse's tails leave so much
// The Doppler that the estimator follows with room to spare; and from the mean to the middle.
constexpr double FOLLOWED = 0.27, MOST_SHIFT = 0.15;
constexpr double HARMLESS = 1e-3; // of the power, beyond that
constexpr int LEAST_PILOTS = 32;

number total(const std::vector<number>& terms)
{
    return std::accumulate(terms.begin(), terms.end(), number());
}

double turn(const sample* x, int count, int lag)
{
    return std::arg(dot(x + lag, x, count - lag)) / (2 * PI);
}

//! Their rows, filtered end to end and turned back to the phase of their true times.
matrix
pilots_alone(const burst& b, const sample* raw, sample dc, sample image, double frequency)
{
    const int length = b.pilot_length() + b.pulse_symbols();
    const matrix samples(rows{raw + OVERSAMPLING * (b.body_start + b.first_pilot), b.num_pilots,
                              OVERSAMPLING * length, OVERSAMPLING * b.stride});
    matrix joined(b.num_pilots, length);
    b.match(samples[0], joined.size() - b.pulse_symbols(), dc, image, frequency, joined[0]);
    matrix pilots(joined.view().columns(0, b.pilot_length()));
    const number step = phasor(frequency * OVERSAMPLING * (length - b.stride));
    number back = 1;
    for (int row = 0; row < pilots.count; row++, back = times(back, step))
        scale(pilots[row], pilots.length, sample(back));
    return pilots;
}

//! The mean Doppler. But if that leaves a part of a wide and lopsided spectrum beyond what the
//! estimator follows, the middle of that spectrum.
double centre(const matrix& taps)
{
    const double mean = turn(taps[0], taps.size(), taps.length);
    if (taps.count < LEAST_PILOTS)
        return mean;
    const floats power = doppler_powers(taps);
    const int bins = int(power.size()), reach = int(MOST_SHIFT * bins),
              near = int(FOLLOWED * bins), beyond = bins - 2 * near - 1,
              first = int(std::lrint(mean * bins)) - reach;
    floats around(beyond + 2 * reach);
    for (int i = 0; i < int(around.size()); i++)
        around[i] = power[wrap(first + near + 1 + i, bins)];
    const auto outside = sliding_sums(around, beyond);
    const auto least = std::min_element(outside.begin(), outside.end());
    const double chance = std::sqrt(WINDOW_BINS / ((1 - 2 * FOLLOWED) * taps.size()));
    const double harmless = HARMLESS * std::accumulate(power.begin(), power.end(), 0.0);
    if (outside[reach] <= *least * (1 + 5 * chance) + harmless)
        return mean;
    return double(first + (least - outside.begin())) / bins;
}

//! A measure of the carrier offset that is rough, but does not wrap at one cycle a block.
struct rough_offset {
    double cycles, variance;
};

//! Returns what each pilot's prefix would hold, given the taps that its measuring rows show, if
//! no data came before it and the carrier had no offset.
matrix predicted_prefixes(const burst& b, rows pilots)
{
    matrix echoes(b.taps, b.guard());
    for (int delay = 0; delay < b.guard(); delay++)
        std::copy_n(b.sequence[0], b.guard() - delay, echoes[delay] + delay);
    return product(product(pilots.columns(b.guard(), b.taps), b.correlator), echoes);
}

//! Returns the variance of the phase of a sum, from how its independent terms scatter.
double phase_variance(const std::vector<number>& terms, number sum)
{
    double across = 0;
    for (const number term : terms)
        across += std::pow((term * std::conj(sum)).imag() / (std::norm(sum) + 1e-300), 2);
    return across * terms.size() / (terms.size() - 1.0);
}

/*!
 * Returns the offset that the turn from each pilot's prefix to its copy, L symbols later,
 * shows.
 *
 * The copy itself will not do as the reference: it holds the late echoes of the pilot, where
 * the prefix holds those of the data. On a still channel that difference does not average out,
 * and can pass for a whole cycle a block. So the prefix is compared with its prediction, and
 * each row is weighted by the inverse of what the prediction leaves unexplained there.
 */
rough_offset from_prefixes(const burst& b, rows pilots)
{
    const matrix heard(pilots.columns(0, b.guard())), predicted = predicted_prefixes(b, pilots);
    const floats heard_energy = column_energies(heard),
                 predicted_energy = column_energies(predicted);
    matrix turns(heard.count, heard.length);
    volk_32fc_x2_multiply_conjugate_32fc(turns[0], predicted[0], heard[0], turns.size());
    std::vector<number> by_row(heard.length), by_pilot(heard.count);
    for (int pilot = 0; pilot < turns.count; pilot++)
        for (int row = 0; row < turns.length; row++)
            by_row[row] += turns[pilot][row];

    const number back = std::polar(1.0, -std::arg(total(by_row)));
    double information = 1e-30; // about the phase: twice the sum of the symbols' SNRs
    for (int row = 0; row < turns.length; row++) {
        const double both = double(heard_energy[row]) + predicted_energy[row],
                     unexplained = both - 2 * (by_row[row] * back).real(),
                     weight = turns.count / (std::max(unexplained, CLEANEST * both) + 1e-30);
        information += 2 * weight * predicted_energy[row];
        by_row[row] *= weight;
        for (int pilot = 0; pilot < turns.count; pilot++)
            by_pilot[pilot] += weight * number(turns[pilot][row]);
    }
    // An echo outside the window errs alike in all pilots, and shows only from row to row.
    const number sum = total(by_row);
    const double variance =
        std::max({1 / information, phase_variance(by_row, sum), phase_variance(by_pilot, sum)});
    const double to_cycles = b.stride / (2 * PI * b.taps);
    return {to_cycles * std::arg(sum), to_cycles * to_cycles * variance};
}

//! Returns the whole cycles to add to \p precise: none, unless \p rough is sure of them.
double whole_cycles(double precise, rough_offset rough, const matrix& taps)
{
    const auto correlation = [&](int blocks) {
        const int count = (taps.count - blocks) * taps.length;
        return std::abs(dot(taps[blocks], taps[0], count)) / count;
    };
    const bool still = correlation(2) > STILL * correlation(1);
    const double apart = rough.cycles - precise, whole = std::rint(apart);
    const double log_odds = (apart * apart - std::pow(apart - whole, 2)) / (2 * rough.variance);
    return log_odds > (still ? ODDS_IF_STILL : ODDS_IN_FADING) ? whole : 0;
}

//! Over one period, and then more finely over four.
double from_training(const burst& b, int period, matrix symbols)
{
    limit(symbols);
    double cycles = 0;
    for (const int lag : {period, 4 * period}) {
        const double blocks = double(lag) / b.stride,
                     seen = turn(symbols[0], symbols.size(), lag);
        cycles = (seen + std::rint(cycles * blocks - seen)) / blocks;
    }
    return cycles;
}

} // namespace

double refined_carrier(const burst& b,
                       int training_period,
                       const sample* raw,
                       sample dc,
                       sample image,
                       double frequency)
{
    matrix pilots = pilots_alone(b, raw, dc, image, frequency);
    b.impulse ? normalize(pilots) : limit(pilots);
    suppress_loud_rows(pilots);
    const matrix taps = b.least_squares_taps(pilots.view().columns(b.guard(), b.taps));
    double cycles = centre(taps);
    if (b.impulse) {
        matrix training(1, b.chirps.length);
        b.match(raw + OVERSAMPLING * (b.chirps.size() + b.guard()), training.length, dc, image,
                frequency, training[0]);
        cycles += std::rint(from_training(b, training_period, std::move(training)) - cycles);
    } else {
        cycles += whole_cycles(cycles, from_prefixes(b, pilots), taps);
    }
    return frequency + cycles / (OVERSAMPLING * b.stride);
}

} // namespace gr::otfs::core
