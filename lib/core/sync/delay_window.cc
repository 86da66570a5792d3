// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/delay_window.h"

#include "core/support/algebra.h"
#include "core/support/robust.h"

#include <algorithm>

namespace gr::otfs::core {
namespace {

// The power that the pulse spreads from a path to the delays beside it, for a random fraction:
// 0, -17, -24, -30, -36 and -43 dB.
constexpr float PULSE_TAILS[] = {1, 2e-2f, 4e-3f, 1e-3f, 2.5e-4f, 5e-5f};
// The window moves only if it gains these shares of the echoes' energy and of the noise's.
constexpr double GAIN_OF_ECHOES = 3e-4, GAIN_OF_NOISE = 0.02;
// The mean power of noise in n pilots has a relative deviation of 1 / sqrt(n). The lower third
// of the delays is half a deviation below the mean, and an echo stands this many above that.
constexpr float ECHO_DEVIATIONS = 4.5;
// The prior odds, in nats, that a tap is inside the window. They hold a weak one there.
constexpr double ODDS_OF_INSIDE = 5;
// window_shift() looks at so many pilots at least, and at so many symbols of their periods,
// which place an echo of -23 dB.
constexpr int MIN_PILOTS = 32, MIN_SYMBOLS = 1984;
enum period { EARLY, INSIDE, LATE };

//! Returns the energy in the window for each of its first delays, with the pulse's tails.
std::vector<double> window_energies(const floats& profile, int taps)
{
    floats spread = profile;
    for (size_t lag = 1; lag < std::size(PULSE_TAILS); lag++)
        for (size_t i = lag; i < profile.size(); i++) {
            spread[i] += PULSE_TAILS[lag] * profile[i - lag];
            spread[i - lag] += PULSE_TAILS[lag] * profile[i];
        }
    return sliding_sums(spread, taps);
}

} // namespace

int place_window(const floats& profile, int taps, double stray)
{
    const auto energies = window_energies(profile, taps);
    const double enough = (1 - stray) * *std::max_element(energies.begin(), energies.end());
    std::vector<int> fitting;
    for (size_t first = 0; first < energies.size(); first++)
        if (!(energies[first] < enough))
            fitting.push_back(int(first));
    // Keep a margin ahead of the latest window that fits, or the middle if there is less room.
    return std::max(fitting.back() - 1 - taps / 10, fitting[fitting.size() / 2]);
}

pilot_echoes::pilot_echoes(burst format)
    : d_format(std::move(format)), L(d_format.taps), P(d_format.period()),
      d_echoes(3 * P, width())
{
    for (const period where : {EARLY, INSIDE, LATE})
        for (int tap = 0; tap < P; tap++) {
            const int sender = (tap / L + (where != INSIDE)) % d_format.streams;
            std::copy_n(d_format.sequence[sender], d_format.sequence.length,
                        d_echoes[where * P + tap] + where * L + tap % L);
        }
}

//! Returns the least-squares taps from the middle of each row.
pilot_echoes::cyclic_taps pilot_echoes::measure(rows pilots) const
{
    matrix taps = product(pilots.columns(2 * L - 1, P), d_format.correlator);
    floats power = column_energies(taps);
    for (float& value : power)
        value = value / taps.count + 1e-30f;
    const float echo_floor =
        ranked(power, P / 3) * (1 + ECHO_DEVIATIONS / std::sqrt(float(taps.count)));
    return {std::move(taps), power, echo_floor};
}

// If a tap t belongs L delays away, then the residual r holds t times the difference d of those
// two echoes, which has 2 L symbols. Moving the tap explains 2 Re(conj(t d) r) - |t d|^2 more.
pilot_echoes::period_fit pilot_echoes::fit_periods(rows pilots, const matrix& taps) const
{
    const int reached = d_format.pilot_length() + L - 1; // by the echoes inside the window
    const matrix explained = product(taps, {d_echoes[P] + L, P, reached, width()});
    matrix residual(pilots);
    for (int row = 0; row < residual.count; row++)
        for (int i = 0; i < reached; i++)
            residual[row][L + i] -= explained[row][i];
    const matrix correlations = product(taps, residual, taken::adjoint);
    const floats energies = column_energies(taps);

    period_fit fit{energy(residual[0], residual.size()), {}};
    const double end_energy = d_format.pilot_energy / d_format.streams; // of L symbols
    for (int tap = 0; tap < P; tap++) {
        const auto match = [&](period where) {
            return dot(correlations[tap], d_echoes[where * P + tap], width()).real();
        };
        const double break_even = match(INSIDE) + end_energy * energies[tap];
        fit.gains.push_back(
            {2 * (match(EARLY) - break_even), 0, 2 * (match(LATE) - break_even)});
    }
    return fit;
}

double pilot_echoes::likelihood(rows pilots) const
{
    cyclic_taps cyclic = measure(pilots);
    for (int row = 0; row < pilots.count; row++) // Wiener's weight for each tap
        for (int tap = 0; tap < P; tap++)
            cyclic.taps[row][tap] *= std::max(1 - cyclic.echo_floor / cyclic.power[tap], 0.f);
    const period_fit fit = fit_periods(pilots, cyclic.taps);
    double sum = -fit.residual_energy;
    for (const auto& gains : fit.gains)
        sum += *std::max_element(gains.begin(), gains.end());
    return sum;
}

//! Returns all senders' power at each of the 3 L delays. A tap leaves the window only if that
//! gains more than \p log_odds nats.
floats
pilot_echoes::delay_profile(rows pilots, const cyclic_taps& cyclic, double log_odds) const
{
    period_fit fit = fit_periods(pilots, cyclic.taps);
    floats profile(3 * L);
    for (int tap = 0; tap < P; tap++) {
        auto& gains = fit.gains[tap];
        gains[INSIDE] = log_odds * fit.residual_energy / (pilots.count * width());
        const auto where = std::max_element(gains.begin(), gains.end()) - gains.begin();
        profile[where * L + tap % L] +=
            std::max(cyclic.power[tap] - cyclic.echo_floor, 1e-3f * cyclic.power[tap]);
    }
    return profile;
}

int pilot_echoes::first_delay(rows pilots) const
{
    return place_window(delay_profile(pilots, measure(pilots), 0), L);
}

int pilot_echoes::window_shift(const sample* body) const
{
    const int first = wrap(d_format.first_pilot - L, d_format.stride),
              every = std::max(d_format.num_pilots / std::max(MIN_PILOTS, MIN_SYMBOLS / L), 1),
              room = d_format.body_length - first - width(), pitch = every * d_format.stride;
    if (!d_format.distinct_pilot_ends || room < 0)
        return 0;
    matrix pilots(rows{body + first, room / pitch + 1, width(), pitch});
    limit_impulses(pilots);
    suppress_loud_rows(pilots);
    const cyclic_taps cyclic = measure(pilots);
    const floats profile = delay_profile(pilots, cyclic, ODDS_OF_INSIDE);
    const auto energies = window_energies(profile, L);
    const double best = *std::max_element(energies.begin(), energies.end());
    if (best - energies[L] < GAIN_OF_ECHOES * best + GAIN_OF_NOISE * P * cyclic.echo_floor)
        return 0;
    return place_window(profile, L, GAIN_OF_ECHOES / 2) - L;
}

} // namespace gr::otfs::core
