// SPDX-License-Identifier: GPL-3.0-or-later
// The error bounds and the weights of the piecewise-cubic interpolation.
#include "core/channel/interpolation.h"

#include <algorithm>

namespace gr::otfs::core {
namespace {

//! Returns the cubic nearest to the polynomial with coefficients \p c, by Chebyshev
//! economisation: the best cubic for u^4 is u^2 - 1/8. Higher powers are below rounding.
template <class T, size_t N>
std::array<T, interpolation::TERMS> economise(const std::array<T, N>& c)
{
    return {c[0] - c[4] / 8.0, c[1], c[2] + c[4], c[3]};
}

} // namespace

// Through n Chebyshev nodes, a tone that turns by +-theta is off by 2 (theta / 2)^n / n!. That
// is 2e-7, three roundings, for theta = 1 over a span and for theta = 0.08 over a piece.
int interpolation::longest_span(double frequency)
{
    const double turn = PI * frequency; // theta for each row of length
    if (!cubic_fits(frequency, PIECE))
        return 0;
    return turn * MAX_SPAN <= 1 ? MAX_SPAN : int(1 / turn);
}

bool interpolation::cubic_fits(double frequency, int rows)
{
    return PI * std::abs(frequency) * rows <= 0.08;
}

std::array<number, interpolation::TERMS> interpolation::cubic_of_tone(double frequency,
                                                                      int rows)
{
    // The Taylor series about the middle row.
    std::array<number, TERMS + 1> series{phasor(frequency * (rows - 1) / 2)};
    for (int k = 1; k <= TERMS; k++)
        series[k] = times(series[k - 1], {0, PI * frequency * rows / k});
    return economise(series);
}

void interpolation::assign(int span)
{
    if (span == d_span)
        return;
    d_span = span;
    for (int i = 0; i < NODES; i++)
        d_nodes[i] = int(std::lround((span - 1) * (1 - std::cos(PI * (i + 0.5) / NODES)) / 2));

    for (int piece = 0; piece * PIECE < span; piece++) {
        const double centre = piece * PIECE + (PIECE - 1) / 2.0;
        for (int i = 0; i < NODES; i++) {
            // Lagrange's polynomial for node i, in powers of the position within the piece.
            std::array<double, NODES> c{1};
            for (int other = 0; other < NODES; other++) {
                if (other == i)
                    continue;
                const double gap = 1.0 / (d_nodes[i] - d_nodes[other]);
                const double constant = (centre - d_nodes[other]) * gap,
                             slope = PIECE / 2 * gap;
                for (int k = NODES - 1; k >= 0; k--)
                    c[k] = c[k] * constant + (k ? c[k - 1] * slope : 0);
            }
            const auto cubic = economise(c);
            std::copy(cubic.begin(), cubic.end(), d_pieces[piece][i].begin());
        }
    }
}

} // namespace gr::otfs::core
