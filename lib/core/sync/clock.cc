// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/clock.h"

#include "core/support/algebra.h"
#include "core/support/robust.h"
#include "core/sync/burst.h"

#include <algorithm>
#include <numeric>

namespace gr::otfs::core {

int clock_windows::slide(int window, double drift) const
{
    return int(std::lrint(OVERSAMPLING * drift * times[window]));
}

matrix clock_windows::read(const sample* body, int count, double frequency, double drift) const
{
    matrix heard(int(starts.size()), band_edges.count);
    for (int row = 0; row < heard.count; row++)
        for (int i = 0, first = starts[row] + slide(row, drift); i < heard.length; i++)
            heard[row][i] = body[std::clamp(first + i, 0, count - 1)];
    even ? limit(heard) : normalize(heard);
    suppress_loud_rows(heard);
    const sample dc =
        std::accumulate(heard[0], heard[heard.count], sample()) / float(heard.size());
    for (sample& value : heard.values)
        value -= dc;
    std::vector<sample> turns(heard.length);
    const number step = phasor(-frequency);
    number turn = 1 / (std::sqrt(energy(heard[0], heard.size())) + 1e-30);
    for (sample& value : turns) {
        value = sample(turn);
        turn = core::times(turn, step);
    }
    for (int row = 0; row < heard.count; row++)
        multiply(heard[row], turns.data(), heard.length, heard[row]);
    return heard;
}

double clock_windows::phase(const sample* body, int count, double frequency, double drift) const
{
    const matrix edges = product(read(body, count, frequency, drift), band_edges);
    const int half = edges.length / 2;
    number sum = 0;
    for (int row = 0; row < edges.count; row++)
        sum += number(dot(edges[row] + half, edges[row], half)) *
               phasor(drift * times[row] - double(slide(row, drift)) / OVERSAMPLING);
    return -std::arg(sum) / (2 * PI);
}

} // namespace gr::otfs::core
