// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/delay_window.h"

#include "core/support/algebra.h"
#include "core/support/robust.h"

#include <algorithm>

namespace gr::otfs::core {
namespace {

// The power that the pulse spreads from a path to the delays beside it, for a random fraction:
// 0, -17, -24, -30, -36 and -43 dB.
constexpr float TAILS[] = {1, 2e-2f, 4e-3f, 1e-3f, 2.5e-4f, 5e-5f};
// What must be gained for the window to be moved: shares of the echoes, and of the noise.
constexpr double WORTH_MOVING = 3e-4, OF_NOISE = 0.02;
// The mean power of noise in n pilots scatters by 1 / sqrt(n). The floor is its lowest third,
// half of that below the mean, and an echo stands this many of those deviations above the
// floor.
constexpr float ECHO_DEVIATIONS = 4.5;
constexpr double ODDS_OF_INSIDE = 5; // in nats, for a tap too weak to say where it belongs
// To look at: pilots, and symbols of their periods, which place an echo of -23 dB.
constexpr int LEAST_PILOTS = 32, SYMBOLS = 1984;

std::vector<double> held_by_windows(const floats& profile, int taps)
{
    floats spread = profile;
    for (size_t lag = 1; lag < std::size(TAILS); lag++)
        for (size_t i = lag; i < profile.size(); i++) {
            spread[i] += TAILS[lag] * profile[i - lag];
            spread[i - lag] += TAILS[lag] * profile[i];
        }
    return sliding_sums(spread, taps);
}

} // namespace

int place(const floats& profile, int taps, double stray)
{
    const auto held = held_by_windows(profile, taps);
    const double enough = (1 - stray) * *std::max_element(held.begin(), held.end());
    std::vector<int> fitting;
    for (size_t first = 0; first < held.size(); first++)
        if (!(held[first] < enough))
            fitting.push_back(int(first));
    return std::max(fitting.back() - 1 - taps / 10, fitting[fitting.size() / 2]);
}

pilot_echoes::pilot_echoes(burst shape)
    : d_burst(std::move(shape)), L(d_burst.taps), d_echoes(3 * L, width())
{
    for (int delay = 0; delay < 3 * L; delay++)
        std::copy_n(d_burst.sequence[0], d_burst.sequence.length, d_echoes[delay] + delay);
}

pilot_echoes::measured pilot_echoes::measure(rows heard) const
{
    matrix taps = product(heard.columns(2 * L - 1, L), d_burst.correlator);
    floats power = column_energies(taps);
    for (float& value : power)
        value = value / taps.count + 1e-30f;
    const float noise =
        ranked(power, L / 3) * (1 + ECHO_DEVIATIONS / std::sqrt(float(taps.count)));
    return {std::move(taps), power, noise};
}

// If a tap t belongs a period away, then what the taps leave unexplained holds t times the
// difference d of those two echoes, which has 2 L symbols. Moving it explains
// 2 Re(conj(t d) rest) - |t d|^2 more.
pilot_echoes::fit pilot_echoes::fitted(rows heard, const matrix& taps) const
{
    const int inside = 3 * L - 2;
    const matrix explained = product(taps, {d_echoes[L] + L, L, inside, width()});
    matrix rest(heard);
    for (int row = 0; row < rest.count; row++)
        for (int i = 0; i < inside; i++)
            rest[row][L + i] -= explained[row][i];
    const matrix shares = product(taps, rest, taken::adjoint);
    const floats energies = column_energies(taps);

    fit result{energy(rest[0], rest.size()), {}};
    for (int delay = 0; delay < L; delay++) {
        const auto match = [&](int period) {
            return dot(shares[delay], d_echoes[period * L + delay], width()).real();
        };
        const double even = match(1) + d_burst.pilot_energy * energies[delay];
        result.gains.push_back({2 * (match(0) - even), 0, 2 * (match(2) - even)});
    }
    return result;
}

double pilot_echoes::likelihood(rows heard) const
{
    measured found = measure(heard);
    for (int row = 0; row < heard.count; row++)
        for (int delay = 0; delay < L; delay++)
            found.taps[row][delay] *= std::max(1 - found.noise / found.power[delay], 0.f);
    const fit best = fitted(heard, found.taps);
    double sum = -best.unexplained;
    for (const auto& gains : best.gains)
        sum += *std::max_element(gains.begin(), gains.end());
    return sum;
}

//! The power of the echoes by delay. A tap moves if it gains more than the \p odds against
//! that.
floats pilot_echoes::profile(rows heard, const measured& found, double odds) const
{
    fit best = fitted(heard, found.taps);
    floats result(3 * L);
    for (int delay = 0; delay < L; delay++) {
        auto& gains = best.gains[delay];
        gains[1] = odds * best.unexplained / (heard.count * width());
        result[(std::max_element(gains.begin(), gains.end()) - gains.begin()) * L + delay] =
            std::max(found.power[delay] - found.noise, 1e-3f * found.power[delay]);
    }
    return result;
}

int pilot_echoes::first_delay(rows heard) const
{
    return place(profile(heard, measure(heard), 0), L);
}

int pilot_echoes::shift(const sample* body) const
{
    const int first = wrap(d_burst.first_pilot - L, d_burst.stride),
              every = std::max(d_burst.num_pilots / std::max(LEAST_PILOTS, SYMBOLS / L), 1),
              room = d_burst.body_length - first - width(), pitch = every * d_burst.stride;
    if (d_burst.impulse || room < 0)
        return 0;
    matrix heard(rows{body + first, room / pitch + 1, width(), pitch});
    limit(heard);
    suppress_loud_rows(heard);
    const measured found = measure(heard);
    const floats echoes = profile(heard, found, ODDS_OF_INSIDE);
    const auto held = held_by_windows(echoes, L);
    const double most = *std::max_element(held.begin(), held.end());
    if (most - held[L] < WORTH_MOVING * most + OF_NOISE * L * found.noise)
        return 0;
    return place(echoes, L, WORTH_MOVING / 2) - L;
}

} // namespace gr::otfs::core
