// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/timing_phase.h"

#include "core/support/algebra.h"

namespace gr::otfs::core {

timing_phase_estimator::timing_phase_estimator(const burst& format) : d_windows(format)
{
    // Only the roll-off has frequencies that are a whole symbol rate, or P bins, apart.
    const int P = format.period(), length = d_windows.length();
    const int last = int((1 + format.roll_off) * P) / 2, first = P - last,
              bins = last - first + 1;
    d_band_edges = matrix(length, 2 * bins);
    for (int column = 0; column < 2 * bins; column++) {
        const int bin = wrap(first + column % bins - (column < bins ? P : 0), length);
        for (int n = 0; n < length; n++)
            d_band_edges[n][column] = sample(phasor(-double(n * bin) / length) *
                                             number(d_windows.matched_spectrum()[bin]));
    }
}

double timing_phase_estimator::estimate(const sample* body,
                                        int count,
                                        double frequency,
                                        double drift) const
{
    const matrix edges = product(d_windows.read(body, count, frequency, drift), d_band_edges);
    const int bins = edges.length / 2;
    number D = 0;
    for (int window = 0; window < edges.count; window++) {
        // The window has followed the drift by whole samples. A phase makes up the rest.
        const double remaining_delay = drift * d_windows.window_times()[window] -
                                       double(d_windows.slide(window, drift)) / OVERSAMPLING;
        D += number(dot(edges[window] + bins, edges[window], bins)) * phasor(remaining_delay);
    }
    return -std::arg(D) / (2 * PI) + drift * d_windows.body_time();
}

} // namespace gr::otfs::core
