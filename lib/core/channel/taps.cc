// SPDX-License-Identifier: GPL-3.0-or-later
// Turns paths into sums of complex exponentials and sampled taps into Lagrange cubics, and
// measures their power and their speed.
#include "core/channel/taps.h"

#include "core/channel/delay_filter.h"

#include <array>
#include <tuple>

namespace gr::otfs::core {
namespace {

using weights = std::array<std::array<float, taps::CUBIC>, taps::CUBIC>;

//! Returns the Lagrange polynomials, as [node][power], of \p count nodes 2/3 apart from
//! \p first on. A piece's four samples lie at -1, -1/3, 1/3 and 1.
weights lagrange(int count, double first)
{
    weights result{};
    for (int node = 0; node < count; node++) {
        std::array<double, taps::CUBIC> c{1};
        for (int other = 0; other < count; other++)
            for (int k = taps::CUBIC - 1; other != node && k >= 0; k--)
                c[k] =
                    ((k ? c[k - 1] : 0) - c[k] * (first + other / 1.5)) * 1.5 / (node - other);
        std::copy(c.begin(), c.end(), result[node].begin());
    }
    return result;
}

//! Returns the mean of |c0 + c1 u + c2 u^2 + c3 u^3|^2 for u from -1 to 1, by expanding the
//! cubic in Legendre polynomials.
double mean_square(const sample* c)
{
    return std::norm(number(c[0]) + number(c[2]) / 3.0) +
           std::norm(number(c[1]) + 0.6 * number(c[3])) / 3 +
           std::norm(number(c[2])) * (4.0 / 45) + std::norm(number(c[3])) * (4.0 / 175);
}

} // namespace

void taps::assign(const channel_state& channel, int grid_size, int origin)
{
    if (channel.is_sampled())
        assign_samples(channel.taps, origin);
    else
        assign_paths(channel.paths, grid_size, origin);
}

void taps::assign_samples(const sampled_taps& sampled, int origin)
{
    const int width = int(sampled.num_delays), times = int(sampled.num_times());
    const sample* const values = sampled.values.data();
    terms.clear();
    frequencies.clear();
    delays.clear();
    // Taps that are zero throughout are left out: the solve costs the square of the delay span.
    for (int delay = 0; delay < width; delay++)
        for (int time = 0; time < times; time++)
            if (values[size_t(time) * width + delay] != sample()) {
                delays.push_back(delay);
                break;
            }
    if (delays.empty())
        delays.push_back(0);

    // A third of a whole number of samples must give that number back.
    piece_length = 3 * sampled.step;
    if (std::abs(piece_length - std::rint(piece_length)) < 1e-9)
        piece_length = std::rint(piece_length);
    if (times == 1) // a constant channel is one piece, longer than any frame
        piece_length = 1 << 30;
    start = -origin;
    const int total = std::max((times + 1) / 3, 1), nodes = std::min(times, CUBIC);
    cubics.resize(size_t(total) * count() * CUBIC);
    const weights regular = lagrange(nodes, -1);
    sample* out = cubics.data();
    for (int piece = 0; piece < total; piece++) {
        // A last piece that lacks samples takes the last four that there are.
        const int first = std::min(3 * piece, times - nodes), moved_back = 3 * piece - first;
        const weights w = moved_back ? lagrange(nodes, -1 - moved_back / 1.5) : regular;
        // Always four rows, of which any that are missing have no weight. In a loop over
        // `nodes` rows, GCC 12's vectoriser reads one row too many.
        std::array<const sample*, CUBIC> rows;
        for (int node = 0; node < CUBIC; node++)
            rows[node] = values + size_t(first + std::min(node, nodes - 1)) * width;
        for (const int delay : delays) {
            const sample a = rows[0][delay], b = rows[1][delay], c = rows[2][delay],
                         d = rows[3][delay];
            for (int k = 0; k < CUBIC; k++)
                *out++ = w[0][k] * a + w[1][k] * b + w[2][k] * c + w[3][k] * d;
        }
    }
}

void taps::assign_paths(const std::vector<path>& paths, int grid_size, int origin)
{
    // Sized for the worst case, so that a draw whose Dopplers differ more does not allocate.
    frequencies.reserve(paths.size());
    frequencies.clear();
    terms.clear();
    cubics.clear();
    for (const path& p : paths) {
        const double frequency = p.doppler / grid_size;
        const int tone = int(std::find(frequencies.begin(), frequencies.end(), frequency) -
                             frequencies.begin());
        if (tone == int(frequencies.size()))
            frequencies.push_back(frequency);
        const number weight = times(p.gain, phasor(frequency * (origin - p.delay)));
        int delay = delay_filter::first_tap(p.delay);
        if (delay_filter::is_whole(p.delay))
            terms.push_back({delay, tone, weight});
        else
            for (const double share : delay_filter::weights(p.delay))
                terms.push_back({delay++, tone, share * weight});
    }

    const auto key = [](const term& t) { return std::tie(t.delay, t.tone); };
    std::sort(terms.begin(), terms.end(),
              [&](const term& a, const term& b) { return key(a) < key(b); });
    delays.clear();
    first_term.clear();
    int kept = 0;
    for (const term next : terms) {
        // Terms of equal delay and frequency are summed here, in double precision, because they
        // may nearly cancel.
        if (kept > 0 && key(next) == key(terms[kept - 1])) {
            terms[kept - 1].weight += next.weight;
            continue;
        }
        if (delays.empty() || delays.back() != next.delay) {
            delays.push_back(next.delay);
            first_term.push_back(kept);
        }
        terms[kept++] = next;
    }
    terms.resize(kept);
    first_term.push_back(kept);
}

void taps::assign_cubics(const std::vector<int>& rising_delays,
                         const sample* coefficients,
                         int pieces,
                         int length)
{
    delays = rising_delays;
    cubics.assign(coefficients, coefficients + size_t(pieces) * count() * CUBIC);
    piece_length = length;
    start = -0.5;
    terms.clear();
    frequencies.clear();
}

void taps::scale(double factor)
{
    for (sample& coefficient : cubics)
        coefficient = sample(number(coefficient) * factor);
    for (term& t : terms)
        t.weight *= factor;
}

void taps::impulse_response(double time, sample* by_delay) const
{
    if (cubics.empty()) {
        for (const int delay : delays)
            by_delay[delay] = 0;
        for (const term& t : terms)
            by_delay[t.delay] +=
                sample(times(t.weight, phasor(frequencies[t.tone] * (time + t.delay))));
        return;
    }
    const int piece = piece_at(int(time));
    const float step = float(2 / piece_length),
                first = float(time - start - (piece + 0.5) * piece_length) * step;
    const sample* c = &cubics[size_t(piece) * count() * CUBIC];
    for (const int delay : delays) {
        const float u = first + delay * step;
        by_delay[delay] = (c[0] + u * c[1]) + u * u * (c[2] + u * c[3]);
        c += CUBIC;
    }
}

// Interpolation errs by the fourth derivative. That of the product of two cubics, over 4!, is
// at most 2 c1 c3 + c2^2 + 10 c2 c3 + 15 c3^2, and that of exp(j theta u) is theta^4 / 4!.
double taps::doppler_spread() const
{
    if (cubics.empty()) {
        const auto [lowest, highest] =
            std::minmax_element(frequencies.begin(), frequencies.end());
        return *highest - *lowest;
    }
    double worst = 0;
    for (size_t first = 0; first < cubics.size(); first += count() * CUBIC) {
        float squares[CUBIC] = {};
        for (int tap = 0; tap < count(); tap++)
            for (int k = 0; k < CUBIC; k++)
                squares[k] += std::norm(cubics[first + tap * CUBIC + k]);
        const double c1 = std::sqrt(squares[1]), c2 = std::sqrt(squares[2]),
                     c3 = std::sqrt(squares[3]);
        worst = std::max(worst, 2 * c1 * c3 + c2 * c2 + 10 * c2 * c3 + 15 * c3 * c3);
    }
    return std::pow(24 * worst / (power() + 1e-30), 0.25) / (PI * piece_length);
}

double taps::peak() const
{
    double sum = 0;
    for (const term& t : terms)
        sum += std::sqrt(std::norm(t.weight));
    for (size_t first = 0; first < cubics.size(); first += count() * CUBIC) {
        double in_piece = 0;
        for (int tap = 0; tap < count(); tap++)
            in_piece += std::sqrt(mean_square(&cubics[first + tap * CUBIC]));
        sum = std::max(sum, in_piece);
    }
    return sum;
}

double taps::power() const
{
    double sum = 0;
    for (const term& t : terms)
        sum += std::norm(t.weight);
    const double share = cubics.empty() ? 0 : double(count()) * CUBIC / cubics.size();
    for (size_t i = 0; i < cubics.size(); i += CUBIC)
        sum += share * mean_square(&cubics[i]);
    return sum;
}

} // namespace gr::otfs::core
