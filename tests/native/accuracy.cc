// SPDX-License-Identifier: GPL-3.0-or-later
// Checks every method of the LMMSE solver, on each instruction set, against Gaussian
// elimination in double precision.
#include "core/equalizer/frame_solver.h"
#include "support.h"

#include <gnuradio/otfs/lmmse_solver.h>

#include <algorithm>

namespace {

using namespace gr::otfs;

//! One term of a sparse channel matrix. Terms at the same place add up.
struct entry {
    int row, column;
    number value;
};

//! How a channel is given to the solver.
enum class form { paths, taps };

//! Returns a path's gain at a time. As sampled taps, a path is a cubic in time, which their
//! interpolation must follow exactly.
number gain_at(const frame& f, const path& p, double time, form given_as)
{
    const double u = time / f.duration(), turns = p.doppler * (time - p.delay) / f.grid_size();
    return p.gain * (given_as == form::taps ? number(1 - u * u, p.doppler * u * u * u)
                                            : std::polar(1.0, 2 * core::PI * turns));
}

//! Returns the paths' cubics as taps, sampled at a random number of times.
sampled_taps sample_taps(const frame& f, const std::vector<path>& paths)
{
    const int times = 4 + below(30), width = f.guard() + 1;
    const double step = std::max(1.0, double(f.duration()) / (times - 1));
    sampled_taps taps{std::vector<sample>(times * width), width, step};
    for (int time = 0; time < times; time++)
        for (const path& p : paths)
            taps.values[time * width + int(p.delay)] +=
                sample(gain_at(f, p, time * step, form::taps));
    return taps;
}

//! Returns the frame with a random pilot of 2 * guard + 1 rows for each stream.
frame with_pilot(frame f)
{
    const int length = 2 * f.guard() + 1;
    pilot p{f.M() - length - (f.kind() == frame_kind::zp ? f.guard() : 0),
            std::vector<sample>(length), std::vector<sample>(f.N())};
    std::generate(p.sequence.begin(), p.sequence.end(), gaussian);
    std::generate(p.factors.begin(), p.factors.end(), gaussian);
    p.second_sequence.resize(f.streams() > 1 ? length : 0);
    std::generate(p.second_sequence.begin(), p.second_sequence.end(), gaussian);
    f.set_pilot(p);
    return f;
}

bool is_data(const frame& f, int n)
{
    return !f.has_pilot() || n % f.M() < f.pilot().first_row;
}

//! Returns a stream's pilot at sample \p n of the grid, or 0 outside the pilot.
number pilot_at(const frame& f, int n, int stream = 0)
{
    const size_t row = n % f.M() - f.pilot().first_row;
    return row < f.pilot().sequence.size()
               ? f.pilot().factors[n / f.M()] * f.pilot().sequence_of(stream)[row]
               : 0;
}

//! Returns the terms of H, row by row, for paths with whole delays.
std::vector<entry> channel_matrix(const frame& f, const std::vector<path>& paths, form given_as)
{
    const bool blocks = f.kind() == frame_kind::cp || f.kind() == frame_kind::zp;
    const int length = blocks ? f.M() : f.num_received();
    const int sent = f.kind() == frame_kind::zp ? f.M() - f.guard()
                     : blocks                   ? f.M()
                                                : f.grid_size();
    std::vector<entry> entries;
    for (int row = 0; row < f.num_received(); row++)
        for (const path& p : paths) {
            const int block = row / length,
                      source = (row % length - int(p.delay) + length) % length;
            const int time = row + (f.kind() == frame_kind::cp ? block * f.guard() : 0);
            if (source < sent)
                entries.push_back(
                    {row, block * length + source, gain_at(f, p, time, given_as)});
        }
    return entries;
}

//! Returns (H^H H + noise_var I)^-1 H^H r for \p n unknowns, by elimination that skips zeros.
std::vector<number> reference_solve(const std::vector<entry>& H,
                                    const std::vector<sample>& r,
                                    int n,
                                    double noise_var)
{
    std::vector<std::vector<number>> rows(n, std::vector<number>(n + 1));
    for (size_t first = 0, end = 0; first < H.size(); first = end) {
        while (end < H.size() && H[end].row == H[first].row)
            end++;
        for (size_t a = first; a < end; a++) {
            rows[H[a].column][n] += std::conj(H[a].value) * number(r[H[a].row]);
            for (size_t b = first; b < end; b++)
                rows[H[a].column][H[b].column] += std::conj(H[a].value) * H[b].value;
        }
    }
    std::vector<std::vector<int>> used(n);
    for (int i = 0; i < n; i++) {
        rows[i][i] += noise_var;
        for (int j = i + 1; j <= n; j++)
            if (rows[i][j] != 0.0)
                used[i].push_back(j);
        for (const int k : used[i])
            if (k < n) {
                const number factor = std::conj(rows[i][k]) / rows[i][i].real();
                for (const int j : used[i])
                    rows[k][j] -= factor * rows[i][j];
            }
    }
    std::vector<number> z(n + 1, -1);
    for (int i = n - 1; i >= 0; i--) {
        number sum = 0;
        for (const int j : used[i])
            sum -= rows[i][j] * z[j];
        z[i] = sum / rows[i][i].real();
    }
    z.pop_back();
    return z;
}

double relative_error(const std::vector<sample>& z, const std::vector<number>& expected)
{
    double error = 0, size = 0;
    for (size_t i = 0; i < z.size(); i++) {
        error += std::norm(number(z[i]) - expected[i]);
        size += std::norm(expected[i]);
    }
    return std::sqrt(error / size);
}

//! Checks one antenna's solve against the reference: to 1e-4 up to 40 dB, and to 1e-3 above.
void check_solver(const frame& f,
                  const std::vector<path>& paths,
                  double snr_db,
                  form given_as = form::paths)
{
    const bool sampled = given_as == form::taps;
    channel_state channel{sampled ? std::vector<path>() : paths, std::pow(10, -snr_db / 10)};
    if (sampled)
        channel.taps = sample_taps(f, paths);
    std::vector<entry> H, pilot_columns;
    for (const entry& e : channel_matrix(f, paths, given_as))
        (is_data(f, e.column) ? H : pilot_columns).push_back(e);
    std::vector<number> sent(f.grid_size());
    std::generate(sent.begin(), sent.end(), gaussian);
    std::vector<sample> r(f.num_received()), z(f.grid_size());
    std::generate(r.begin(), r.end(),
                  [&] { return sample(gaussian() * std::sqrt(channel.noise_var)); });
    for (const entry& e : H)
        r[e.row] += sample(e.value * sent[e.column]);
    std::vector<number> expected = reference_solve(H, r, f.grid_size(), channel.noise_var);
    for (const entry& e : pilot_columns)
        r[e.row] += sample(e.value * pilot_at(f, e.column));
    for (int n = 0; n < f.grid_size(); n++)
        expected[n] += is_data(f, n) ? 0 : pilot_at(f, n);

    on_each_instruction_set([&] {
        lmmse_solver solver;
        solver.set_channel(f, channel);
        for (int pass = 0; pass < 2; pass++) {
            solver.equalize(r.data(), z.data());
            const double gain = solver.gain(); // the second pass then reuses its factor
            check(relative_error(z, expected) < (snr_db > 40 ? 1e-3 : 1e-4) && gain > 0 &&
                      gain < 1,
                  std::to_string(f.M()) + "x" + std::to_string(f.N()) + " at " +
                      std::to_string(snr_db));
        }
    });
}

//! Checks two antennas with unequal noise, which are one tall system once each is divided by
//! its noise's standard deviation.
void check_antennas(const frame& f,
                    const std::vector<path>& first,
                    std::vector<path> second,
                    double snr_db)
{
    const double noise_var = std::pow(10, -snr_db / 10);
    const form second_form = below(2) ? form::taps : form::paths;
    for (path& p : second)
        p.gain *= gaussian();
    channel_state channels[] = {{first, noise_var}, {second, 4 * noise_var}};
    if (second_form == form::taps)
        channels[1] = {{}, 4 * noise_var, sample_taps(f, second)};
    const int length = f.num_received();
    std::vector<entry> H = channel_matrix(f, first, form::paths);
    for (const entry& e : channel_matrix(f, second, second_form))
        H.push_back({length + e.row, e.column, e.value / 2.0});
    std::vector<sample> r(2 * length), z(f.grid_size());
    std::generate(r.begin(), r.end(), gaussian);
    const std::vector<number> expected = reference_solve(H, r, f.grid_size(), noise_var);
    for (int i = length; i < 2 * length; i++)
        r[i] *= 2;
    on_each_instruction_set([&] {
        lmmse_solver solver;
        solver.set_channels(f, channels, 2);
        const sample* const received[] = {r.data(), r.data() + length};
        solver.equalize_antennas(received, z.data());
        check(relative_error(z, expected) < 1e-4 && solver.capacity() > 0,
              "two antennas on " + std::to_string(f.M()) + "x" + std::to_string(f.N()));
    });
}

//! Each link's factor on its channel, as [antenna][stream].
using mixture = std::vector<number>;

//! Two streams of a frame, and what the antennas hear of them.
struct two_streams {
    std::vector<channel_state> links;
    std::vector<entry> H;     //!< the data's columns, of which 2 n + s is sample n of stream s
    std::vector<number> sent; //!< [stream][sample], with the pilots
    std::vector<sample> r, r_without_pilots; //!< [antenna][sample]
    std::vector<const sample*> received;     //!< each antenna's part of r

    //! The links are \p paths times the \p factors. Unless they are to be \p alike, each path
    //! of each link also fades by itself.
    two_streams(const frame& f,
                const std::vector<path>& paths,
                const mixture& factors,
                bool alike,
                double noise_var,
                form second_form)
    {
        for (int s = 0; s < 2; s++)
            for (int n = 0; n < f.grid_size(); n++)
                sent.push_back(is_data(f, n) ? gaussian() : pilot_at(f, n, s));
        const int length = f.num_received(), antennas = int(factors.size()) / 2;
        std::vector<number> data(antennas * length), pilots(data.size());
        for (int link = 0; link < 2 * antennas; link++) {
            const int s = link % 2;
            const form given_as = s ? second_form : form::paths;
            std::vector<path> own = paths;
            for (path& p : own)
                p.gain *= factors[link] * (alike ? 1 : gaussian());
            links.push_back(given_as == form::taps
                                ? channel_state{{}, noise_var, sample_taps(f, own)}
                                : channel_state{own, noise_var});
            for (const entry& e : channel_matrix(f, own, given_as)) {
                const int row = link / 2 * length + e.row;
                (is_data(f, e.column) ? data : pilots)[row] +=
                    e.value * sent[s * f.grid_size() + e.column];
                if (is_data(f, e.column))
                    H.push_back({row, 2 * e.column + s, e.value});
            }
        }
        std::sort(H.begin(), H.end(),
                  [](const entry& a, const entry& b) { return a.row < b.row; });
        for (size_t i = 0; i < data.size(); i++) {
            r_without_pilots.push_back(sample(data[i] + gaussian() * std::sqrt(noise_var)));
            r.push_back(sample(number(r_without_pilots[i]) + pilots[i]));
        }
        for (int a = 0; a < antennas; a++)
            received.push_back(r.data() + a * length);
    }
};

//! Checks the joint solve of two streams against the reference, as check_solver() does one.
void check_streams(const frame& f,
                   const std::vector<path>& paths,
                   const mixture& factors,
                   bool alike,
                   double snr_db,
                   form second_form = form::paths)
{
    const double noise_var = std::pow(10, -snr_db / 10);
    const two_streams link(f, paths, factors, alike, noise_var, second_form);
    const int size = f.grid_size();
    const std::vector<number> interleaved =
        reference_solve(link.H, link.r_without_pilots, 2 * size, noise_var);
    std::vector<number> expected = link.sent;
    for (int i = 0; i < 2 * size; i++)
        if (is_data(f, i / 2))
            expected[i % 2 * size + i / 2] = interleaved[i];
    std::vector<sample> z(2 * size);
    on_each_instruction_set([&] {
        lmmse_solver solver;
        solver.set_channels(f, link.links.data(), int(link.received.size()));
        for (int pass = 0; pass < 2; pass++) {
            solver.equalize_antennas(link.received.data(), z.data());
            const std::vector<double> gains = solver.gains();
            const bool first_is_dead = factors[0] == 0.0 && factors[2] == 0.0;
            check(relative_error(z, expected) < (snr_db > 40 ? 1e-3 : 1e-4) &&
                      (gains.at(0) == 0) == first_is_dead && gains.at(1) > 0 &&
                      solver.gain() < 1 && solver.capacity() > 0,
                  "two streams on " + std::to_string(f.M()) + "x" + std::to_string(f.N()) +
                      " at " + std::to_string(snr_db));
        }
    });
}

//! Checks that the quasi-static equalizer errs on each of two streams by the variance that it
//! reports, in the order of the air.
void check_approximate_streams(const frame& f,
                               const std::vector<path>& paths,
                               const mixture& factors)
{
    const two_streams link(f, paths, factors, false, 0.1, form::paths);
    const int rows = f.pilot().first_row, N = f.N();
    std::vector<number> expected(2 * rows * N);
    for (int i = 0; i < 2 * rows * N; i++)
        for (int n = 0, m = i / (2 * N), s = i / N % 2; n < N; n++)
            expected[i] += link.sent[s * f.grid_size() + n * f.M() + m] *
                           std::polar(1 / std::sqrt(N), -2 * core::PI * (i % N) * n / N);
    std::vector<sample> symbols(expected.size());
    on_each_instruction_set([&] {
        core::frame_solver solver;
        solver.set_channels(f, link.links.data(), int(link.received.size()));
        const core::symbol_quality quality =
            solver.approximate_symbols(link.received.data(), core::quasi_static_use::always,
                                       core::symbol_order::doppler_fastest, symbols.data());
        core::stream_values measured{};
        for (size_t i = 0; i < symbols.size(); i++)
            measured[i / N % 2] += std::norm(number(symbols[i]) - expected[i]) / (rows * N);
        for (int s = 0; s < 2; s++)
            check(std::abs(measured[s] / quality.variances[s] - 1) < 0.1,
                  "the approximate solve of stream " + std::to_string(s));
    });
}

//! Checks that the quasi-static equalizer on a slow channel errs by the variance that it
//! reports, and by little more than the exact solve does.
void check_approximate(const frame& f, const std::vector<path>& paths, int antennas)
{
    const channel_state channels[] = {{paths, 0.1}, {{paths.back()}, 0.2}};
    std::vector<number> sent(f.grid_size());
    for (int n = 0; n < f.grid_size(); n++)
        sent[n] = is_data(f, n) ? gaussian() : pilot_at(f, n);
    std::vector<sample> r[2], z(f.grid_size()), symbols(f.N() * f.pilot().first_row);
    for (int a = 0; a < antennas; a++) {
        for (int n = 0; n < f.num_received(); n++)
            r[a].push_back(sample(gaussian() * std::sqrt(channels[a].noise_var)));
        for (const entry& e : channel_matrix(f, channels[a].paths, form::paths))
            r[a][e.row] += sample(e.value * sent[e.column]);
    }
    const int rows = f.pilot().first_row;
    std::vector<number> expected(symbols.size());
    for (int k = 0; k < f.N(); k++)
        for (int n = 0; n < f.N(); n++)
            for (int m = 0; m < rows; m++)
                expected[k * rows + m] +=
                    sent[n * f.M() + m] *
                    std::polar(1 / std::sqrt(f.N()), -2 * core::PI * k * n / f.N());
    on_each_instruction_set([&] {
        core::frame_solver solver;
        solver.set_channels(f, channels, antennas);
        const sample* const received[] = {r[0].data(), r[1].data()};
        const core::symbol_quality quality =
            solver.approximate_symbols(received, core::quasi_static_use::always,
                                       core::symbol_order::delay_fastest, symbols.data());
        const double reported = quality.variances[0],
                     measured = std::pow(relative_error(symbols, expected), 2),
                     best = 1 / solver.prepared_solver().gains()[0] - 1;
        check(std::abs(measured / reported - 1) < 0.1 && measured < 1.1 * best,
              "the approximate solve on " + std::to_string(f.M()) + "x" +
                  std::to_string(f.N()));
    });
}

} // namespace

int main()
{
    const double half = std::sqrt(0.5), snrs[] = {0, 20, 40, 60};
    for (int trial = 0; trial < 200; trial++) {
        const int M = 1 + below(40), N = 1 + below(12), guard = below(std::min(M, 24));
        std::vector<path> paths(1 + below(6));
        for (path& p : paths)
            p = {gaussian() / std::sqrt(paths.size()), double(below(guard + 1)),
                 gaussian().real() * below(3)};
        check_solver({M, N, guard, frame_kind(below(4))}, paths, snrs[below(4)]);
        if (trial % 2 == 0) {
            const frame roomy{M + 3 * guard + 1, N, guard, frame_kind(below(4))};
            check_solver(trial % 6 ? with_pilot(roomy) : roomy, paths, snrs[below(3)],
                         trial % 6 < 4 ? form::taps : form::paths);
        }
        if (trial % 4 == 0)
            check_antennas({M, N, guard, frame_kind(below(4))}, paths, {paths[0]},
                           snrs[below(3)]);
    }
    const std::vector<path> slow{
        {0.6, 1, 0.4}, {{0, 0.5}, 2, -0.3}, {0.4, 7, 0}, {0.3, 19, 0.1}};
    const std::vector<path> shared_delays{
        {0.6, 1, 0.4}, {0.3, 1, -0.5}, {0.5, 5, 0}, {{0, 0.4}, 5, 0.3}};
    for (const double snr_db : {20, 40, 60}) {
        check_solver({700, 4, 20}, slow, snr_db);                 // interpolated
        check_solver({700, 2, 20, frame_kind::zp}, slow, snr_db); // with zero padding
        check_solver({600, 4, 6}, shared_delays,
                     snr_db); // cubics for taps, in the widest vectors
        check_solver({90, 17, 6, frame_kind::zp}, shared_delays,
                     snr_db); // a part batch of those
        check_solver({512, 4, 20}, {{half, 0, 0}, {half, 19, 0}}, snr_db);        // by the DFT
        check_solver({511, 4, 20}, {{half, 0, 0}, {half, 19, 0.2}}, snr_db);      // no decay
        check_solver({301, 3, 200}, {{0.9, 0, 1.5}, {0.4, 200, -1}}, snr_db - 5); // iterated
    }
    check_antennas({700, 2, 20, frame_kind::zp}, slow, shared_delays, 30);
    check_antennas({600, 4, 6}, shared_delays, shared_delays, 30);
    // Wide bands are factored in panels of four columns; these spans leave each remainder.
    for (const int span : {27, 28, 29, 30, 52})
        check_solver({400, 3, span}, {{0.8, 0, 1}, {0.4, 9, -0.6}, {0.5, double(span), 0.3}},
                     35);
    check_approximate(with_pilot({300, 33, 20}), slow, 1);
    check_approximate(with_pilot({404, 32, 20}), slow, 2);
    check_solver(with_pilot({300, 17, 20}), slow, 20, form::taps); // as the modem solves

    const std::vector<mixture> mixtures{{0.5, 0.5, 0.5, -0.5},            // orthogonal
                                        {0.5, {0, 0.5}, -0.5, {0, -0.5}}, // of rank one
                                        {0.5, 0.5, 0.5, 0.505},           // nearly so
                                        {7e-4, 0.7, -7e-4, 0.7},          // a weak sender
                                        {0, 0.7, 0, 0.7},                 // a dead sender
                                        {0, 0, 0.7, 0.7},                 // a dead antenna
                                        {0.5, 0.5, 0.5, -0.5, 0, 0, 0.7, 0.2}}; // four antennas
    for (int trial = 0; trial < 84; trial++) {
        const int M = 1 + below(40), N = 1 + below(8), guard = below(std::min(M, 12));
        std::vector<path> paths(1 + below(4));
        for (path& p : paths)
            p = {gaussian() / std::sqrt(paths.size()), double(below(guard + 1)),
                 gaussian().real() * below(3)};
        const frame_kind kind = frame_kind(below(4));
        const frame f = trial % 3 ? frame(M, N, guard, kind, 2)
                                  : with_pilot({M + 3 * guard + 1, N, guard, kind, 2});
        const bool alike = below(2);
        check_streams(f, paths, mixtures[trial % 7], alike, snrs[below(4)],
                      trial % 4 ? form::paths : form::taps);
    }
    for (const double snr_db : {20, 40}) {
        check_streams({1201, 2, 6, frame_kind::rcp, 2}, shared_delays, mixtures[0], false,
                      snr_db); // interpolated
        check_streams({350, 3, 20, frame_kind::zp, 2}, slow, mixtures[1], true, snr_db);
    }
    check_streams(with_pilot({380, 5, 20, frame_kind::rcp, 2}), slow, mixtures[0], false, 15,
                  form::taps); // in panels
    check_approximate_streams(with_pilot({300, 33, 20, frame_kind::rcp, 2}), slow, mixtures[0]);
    check_approximate_streams(with_pilot({404, 32, 20, frame_kind::rcp, 2}), slow, mixtures[6]);
    return report();
}
