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

// The prior odds, in nats, that the chirps have the whole cycles right. They miss only if the
// channel changes from one to the other: in one frame of 50, in the fastest fading.
constexpr double ODDS_IN_FADING = 4, ODDS_IF_STILL = 25;
// The taps' correlation over two blocks, relative to one, at a Doppler of 0.03 cycles a block.
constexpr double STILL = 0.97;
// The pulse's tails leave this share of a row's energy, so no residual counts as smaller.
constexpr double MIN_RESIDUAL = 1e-4;
// The Doppler that the channel estimator follows with room to spare.
constexpr double FOLLOWED_DOPPLER = 0.27;
// The furthest that the middle of the Doppler spectrum is looked for from its mean.
constexpr double MAX_SHIFT = 0.15;
// This share of the power may lie beyond FOLLOWED_DOPPLER, and do no harm.
constexpr double HARMLESS = 1e-3;
constexpr int MIN_PILOTS = 32; // for a Doppler spectrum

number total(const std::vector<number>& terms)
{
    return std::accumulate(terms.begin(), terms.end(), number());
}

//! Returns the cycles that the phase of x advances in \p lag samples, from -1/2 to 1/2.
double phase_advance(const sample* x, int count, int lag)
{
    return std::arg(dot(x + lag, x, count - lag)) / (2 * PI);
}

//! Returns the matched filter's symbols for the pilots alone, [pilot][symbol]. Their samples
//! are filtered end to end, and each row is then rotated to the phase of its true time.
matrix
match_pilots(const burst& format, const sample* raw, sample dc, sample image, double frequency)
{
    const int length = format.pilot_length() + PULSE_SYMBOLS;
    const matrix samples(rows{raw + OVERSAMPLING * (format.body_start + format.first_pilot),
                              format.num_pilots, OVERSAMPLING * length,
                              OVERSAMPLING * format.stride});
    matrix joined(format.num_pilots, length);
    format.match(samples[0], joined.size() - PULSE_SYMBOLS, dc, image, frequency, joined[0]);
    matrix pilots(joined.view().columns(0, format.pilot_length()));
    const number step = phasor(frequency * OVERSAMPLING * (length - format.stride));
    number rotation = 1;
    for (int row = 0; row < pilots.count; row++, rotation = times(rotation, step))
        scale(pilots[row], pilots.length, sample(rotation));
    return pilots;
}

//! Returns the mean Doppler of taps, [pilot][delay]. But if that leaves a part of a wide and
//! lopsided spectrum beyond what the estimator follows, returns the middle of that spectrum.
double doppler_centre(const matrix& taps)
{
    const double mean = phase_advance(taps[0], taps.size(), taps.length);
    if (taps.count < MIN_PILOTS)
        return mean;
    const floats power = doppler_powers(taps);
    const int bins = int(power.size()), reach = int(MAX_SHIFT * bins),
              followed = int(FOLLOWED_DOPPLER * bins), beyond = bins - 2 * followed - 1,
              first = int(std::lrint(mean * bins)) - reach;
    floats far_side(beyond + 2 * reach);
    for (int i = 0; i < int(far_side.size()); i++)
        far_side[i] = power[wrap(first + followed + 1 + i, bins)];
    const auto lost = sliding_sums(far_side, beyond); // for each centre from `first` on
    const auto least = std::min_element(lost.begin(), lost.end());
    // The relative deviation of such a sum, in noise.
    const double deviation =
        std::sqrt(WINDOW_BINS / ((1 - 2 * FOLLOWED_DOPPLER) * taps.size()));
    const double harmless = HARMLESS * std::accumulate(power.begin(), power.end(), 0.0);
    if (lost[reach] <= *least * (1 + 5 * deviation) + harmless)
        return mean;
    return double(first + (least - lost.begin())) / bins;
}

//! An estimate of the carrier offset that is coarse, but does not wrap at one cycle a block.
struct coarse_offset {
    double cycles, variance;
};

//! Returns what each pilot's prefix would hold, given the taps that its measuring rows show, if
//! no data came before it and the carrier had no offset.
matrix predicted_prefixes(const burst& format, rows pilots)
{
    const int guard = format.guard();
    matrix echoes(format.period(), guard);
    for (int sender = 0; sender < format.streams; sender++)
        for (int delay = 0; delay < guard; delay++)
            std::copy_n(format.sequence[sender], guard - delay,
                        echoes[sender * format.taps + delay] + delay);
    return product(product(pilots.columns(guard, format.period()), format.correlator), echoes);
}

//! Returns the variance of the phase of a sum, from the spread of its independent terms.
double phase_variance(const std::vector<number>& terms, number sum)
{
    double across = 0;
    for (const number term : terms)
        across += std::pow((term * std::conj(sum)).imag() / (std::norm(sum) + 1e-300), 2);
    return across * terms.size() / (terms.size() - 1.0);
}

/*!
 * Returns the offset from the phase that each pilot's prefix advances to its copy, a period
 * later.
 *
 * The copy itself will not do as the reference: it holds the late echoes of the pilot, where
 * the prefix holds those of the data. On a still channel that difference does not average out,
 * and can pass for a whole cycle a block. So the prefix is compared with its prediction, and
 * each row is weighted by the inverse of what the prediction leaves unexplained there.
 */
coarse_offset offset_from_prefixes(const burst& format, rows pilots)
{
    const matrix received(pilots.columns(0, format.guard())),
        predicted = predicted_prefixes(format, pilots);
    const floats received_energy = column_energies(received),
                 predicted_energy = column_energies(predicted);
    matrix products(received.count, received.length);
    volk_32fc_x2_multiply_conjugate_32fc(products[0], predicted[0], received[0],
                                         products.size());
    std::vector<number> by_row(received.length), by_pilot(received.count);
    for (int pilot = 0; pilot < products.count; pilot++)
        for (int row = 0; row < products.length; row++)
            by_row[row] += products[pilot][row];

    const number derotation = std::polar(1.0, -std::arg(total(by_row)));
    double information = 1e-30; // Fisher's, about the phase: twice the sum of the symbols' SNRs
    for (int row = 0; row < products.length; row++) {
        const double both = double(received_energy[row]) + predicted_energy[row],
                     residual = both - 2 * (by_row[row] * derotation).real(),
                     weight =
                         products.count / (std::max(residual, MIN_RESIDUAL * both) + 1e-30);
        information += 2 * weight * predicted_energy[row];
        by_row[row] *= weight;
        for (int pilot = 0; pilot < products.count; pilot++)
            by_pilot[pilot] += weight * number(products[pilot][row]);
    }
    // An echo outside the window errs alike in all pilots, and shows only from row to row.
    const number sum = total(by_row);
    const double variance =
        std::max({1 / information, phase_variance(by_row, sum), phase_variance(by_pilot, sum)});
    const double to_cycles = format.stride / (2 * PI * format.period());
    return {to_cycles * std::arg(sum), to_cycles * to_cycles * variance};
}

//! Returns the whole cycles to add to \p precise: none, unless \p coarse is sure of them.
double whole_cycles(double precise, coarse_offset coarse, const matrix& taps)
{
    const auto correlation = [&](int blocks) {
        const int count = (taps.count - blocks) * taps.length;
        return std::abs(dot(taps[blocks], taps[0], count)) / count;
    };
    const bool still = correlation(2) > STILL * correlation(1);
    const double apart = coarse.cycles - precise, whole = std::rint(apart);
    const double log_odds =
        (apart * apart - std::pow(apart - whole, 2)) / (2 * coarse.variance);
    return log_odds > (still ? ODDS_IF_STILL : ODDS_IN_FADING) ? whole : 0;
}

//! Returns the offset that the training's symbols show: over one period, and then more finely
//! over four.
double offset_from_training(const burst& format, matrix symbols)
{
    limit_impulses(symbols);
    double cycles = 0;
    for (const int lag : {format.training_period, 4 * format.training_period}) {
        const double blocks = double(lag) / format.stride,
                     advance = phase_advance(symbols[0], symbols.size(), lag);
        cycles = (advance + std::rint(cycles * blocks - advance)) / blocks;
    }
    return cycles;
}

} // namespace

double refine_carrier_offset(
    const burst& format, const sample* raw, sample dc, sample image, double frequency)
{
    matrix pilots = match_pilots(format, raw, dc, image, frequency);
    if (format.impulse_pilot) // which the limiter would take for interference
        normalize(pilots);
    else
        limit_impulses(pilots);
    suppress_loud_rows(pilots);
    const matrix taps =
        format.least_squares_taps(pilots.view().columns(format.guard(), format.period()));
    double cycles = doppler_centre(taps);
    if (format.impulse_pilot) {
        matrix training(1, format.chirp_length());
        format.match(raw + OVERSAMPLING * (format.chirps.size() + format.guard()),
                     training.length, dc, image, frequency, training[0]);
        cycles += std::rint(offset_from_training(format, std::move(training)) - cycles);
    } else {
        cycles += whole_cycles(cycles, offset_from_prefixes(format, pilots), taps);
    }
    return frequency + cycles / (OVERSAMPLING * format.stride);
}

} // namespace gr::otfs::core
