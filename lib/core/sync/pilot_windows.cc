// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/pilot_windows.h"

#include "core/support/robust.h"

#include <algorithm>
#include <numeric>

namespace gr::otfs::core {
namespace {

constexpr int MAX_PILOTS = 32; // more add little, since neighbours fade together

//! Returns conj(the pilot's DFT) times |the pulse's DFT| over one window, with a peak of 1.
std::vector<sample> make_matched_spectrum(const burst& format)
{
    const int length = OVERSAMPLING * format.period();
    std::vector<number> roots(length), spectrum(length);
    for (int k = 0; k < length; k++)
        roots[k] = phasor(-double(k) / length);
    double largest = 0;
    for (int k = 0; k < length; k++) {
        number pilot = 0, pulse = 0;
        for (int n = 0; format.guard() + n < format.sequence.length; n++)
            pilot += number(format.sequence[0][format.guard() + n]) *
                     roots[OVERSAMPLING * n * k % length];
        for (int n = 0; n < pulse_bank::LENGTH; n++)
            pulse += double(format.pulse()[n]) * roots[n * k % length];
        spectrum[k] = std::conj(pilot) * std::abs(pulse);
        largest = std::max(largest, std::abs(spectrum[k]));
    }
    std::vector<sample> result;
    for (const number value : spectrum)
        result.emplace_back(value / largest);
    return result;
}

} // namespace

pilot_windows::pilot_windows(const burst& format)
    : d_impulse_pilot(format.impulse_pilot),
      d_body_time(format.body_start - format.chirp_length()),
      d_matched_spectrum(make_matched_spectrum(format))
{
    const int every = (format.num_pilots + MAX_PILOTS - 1) / MAX_PILOTS;
    for (int pilot = 0; pilot < format.num_pilots; pilot += every) {
        // A symbol's pulse peaks half of its length after it begins.
        d_starts.push_back(OVERSAMPLING * format.measuring_start(pilot) +
                           pulse_bank::LENGTH / 2);
        d_times.push_back(d_body_time + format.measuring_start(pilot));
    }
}

int pilot_windows::slide(int window, double drift) const
{
    return int(std::lrint(OVERSAMPLING * drift * d_times[window]));
}

matrix
pilot_windows::read(const sample* body, int available, double frequency, double drift) const
{
    matrix windows(count(), length());
    for (int row = 0; row < windows.count; row++)
        for (int i = 0, first = d_starts[row] + slide(row, drift); i < windows.length; i++)
            windows[row][i] = body[std::clamp(first + i, 0, available - 1)];
    if (d_impulse_pilot) // which the limiter would take for interference
        normalize(windows);
    else
        limit_impulses(windows);
    suppress_loud_rows(windows);
    const sample dc = std::accumulate(windows.values.begin(), windows.values.end(), sample()) /
                      float(windows.size());
    for (sample& value : windows.values)
        value -= dc;

    // One oscillator, which also sets the energy, serves all windows: their phases do not
    // matter.
    std::vector<sample> oscillator(windows.length);
    const number step = phasor(-frequency);
    number next = 1 / (std::sqrt(energy(windows[0], windows.size())) + 1e-30);
    for (sample& value : oscillator) {
        value = sample(next);
        next = times(next, step);
    }
    for (int row = 0; row < windows.count; row++)
        multiply(windows[row], oscillator.data(), windows.length, windows[row]);
    return windows;
}

} // namespace gr::otfs::core
