// SPDX-License-Identifier: GPL-3.0-or-later
// Within this file, offsets are in cycles a block.
#include "carrier.h"

#include "robust.h"

#include <algorithm>
#include <numeric>
#include <optional>

namespace gr::otfs::receiver {
namespace {

constexpr double SAFE_SCATTER = 0.15; // a slip of a whole cycle then takes 3.3 deviations
// The Doppler that the estimator follows with room to spare; and from the mean to the middle.
constexpr double FOLLOWED = 0.27, MOST_SHIFT = 0.15;
constexpr double HARMLESS = 1e-3; // of the power, beyond that
constexpr int LEAST_PILOTS = 32;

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
    for (int row = 0; row < pilots.count; row++, back = kernels::times(back, step))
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
        around[i] = power[kernels::wrap(first + near + 1 + i, bins)];
    const auto outside = sliding_sums(around, beyond);
    const auto least = std::min_element(outside.begin(), outside.end());
    const double chance = std::sqrt(WINDOW_BINS / ((1 - 2 * FOLLOWED) * taps.size()));
    const double harmless = HARMLESS * std::accumulate(power.begin(), power.end(), 0.0);
    if (outside[reach] <= *least * (1 + 5 * chance) + harmless)
        return mean;
    return double(first + (least - outside.begin())) / bins;
}

//! From each prefix to its copy, if the phase is sure enough. Over n samples with the
//! correlation rho, its variance is (1 / rho^2 - 1) / 2n.
std::optional<double> from_prefixes(const burst& b, rows pilots)
{
    const matrix prefix(pilots.columns(0, b.guard())), copy(pilots.columns(b.taps, b.guard()));
    const int n = prefix.size();
    const number sum = dot(copy[0], prefix[0], n);
    const double energies = double(energy(prefix[0], n)) * energy(copy[0], n),
                 variance = (energies / (std::norm(sum) + 1e-300) - 1) / (2 * n),
                 to_cycles = b.stride / (2 * PI * b.taps);
    if (to_cycles * to_cycles * variance < SAFE_SCATTER * SAFE_SCATTER)
        return to_cycles * std::arg(sum);
    return {};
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
    b.impulse ? level(pilots) : limit(pilots);
    restrain(pilots);
    double cycles = centre(b.least_squares_taps(pilots.view().columns(b.guard(), b.taps)));
    std::optional<double> rough;
    if (b.impulse) {
        matrix training(1, b.chirps.length);
        b.match(raw + OVERSAMPLING * (b.chirps.size() + b.guard()), training.length, dc, image,
                frequency, training[0]);
        rough = from_training(b, training_period, std::move(training));
    } else {
        rough = from_prefixes(b, pilots);
    }
    if (rough)
        cycles += std::rint(*rough - cycles);
    return frequency + cycles / (OVERSAMPLING * b.stride);
}

} // namespace gr::otfs::receiver
