// SPDX-License-Identifier: GPL-3.0-or-later
// The solvers on each instruction set, against a dense solve.
#include "core/equalizer/frame_solver.h"
#include "support.h"

#include <gnuradio/otfs/lmmse_solver.h>

#include <algorithm>

namespace {

using namespace gr::otfs;
struct entry {
    int row, column;
    number value;
};

//! As sampled taps, a path is a cubic in time, which their interpolation must follow exactly.
number gain_at(const frame& f, const path& p, double time, bool sampled)
{
    const double u = time / f.duration(), turns = p.doppler * (time - p.delay) / f.grid_size();
    return p.gain * (sampled ? number(1 - u * u, p.doppler * u * u * u)
                             : std::polar(1.0, 2 * M_PI * turns));
}

sampled_taps sample_taps(const frame& f, const std::vector<path>& paths)
{
    const int times = 4 + below(30), width = f.guard() + 1;
    const double step = std::max(1.0, double(f.duration()) / (times - 1));
    sampled_taps taps{std::vector<sample>(times * width), width, step};
    for (int time = 0; time < times; time++)
        for (const path& p : paths)
            taps.values[time * width + int(p.delay)] +=
                sample(gain_at(f, p, time * step, true));
    return taps;
}

frame with_pilot(frame f)
{
    const int length = 2 * f.guard() + 1;
    pilot p{f.M() - length - (f.kind() == frame_kind::zp ? f.guard() : 0),
            std::vector<sample>(length), std::vector<sample>(f.N())};
    std::generate(p.sequence.begin(), p.sequence.end(), gaussian);
    std::generate(p.factors.begin(), p.factors.end(), gaussian);
    f.set_pilot(p);
    return f;
}

bool is_data(const frame& f, int n)
{
    return !f.has_pilot() || n % f.M() < f.pilot().first_row;
}

number pilot_at(const frame& f, int n)
{
    const size_t row = n % f.M() - f.pilot().first_row;
    return row < f.pilot().sequence.size()
               ? f.pilot().factors[n / f.M()] * f.pilot().sequence[row]
               : 0;
}

std::vector<entry> channel_matrix(const frame& f, const std::vector<path>& paths, bool sampled)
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
                entries.push_back({row, block * length + source, gain_at(f, p, time, sampled)});
        }
    return entries;
}

//! (H^H H + noise_var I)^-1 H^H r, by elimination that skips zeros.
std::vector<number>
exact(const std::vector<entry>& H, const std::vector<sample>& r, int n, double noise_var)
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

double relative_error(const std::vector<sample>& z, const std::vector<number>& wanted)
{
    double error = 0, size = 0;
    for (size_t i = 0; i < z.size(); i++) {
        error += std::norm(number(z[i]) - wanted[i]);
        size += std::norm(wanted[i]);
    }
    return std::sqrt(error / size);
}

void check_solver(const frame& f,
                  const std::vector<path>& paths,
                  double snr_db,
                  bool sampled = false)
{
    channel_state channel{sampled ? std::vector<path>() : paths, std::pow(10, -snr_db / 10)};
    if (sampled)
        channel.taps = sample_taps(f, paths);
    std::vector<entry> H, of_pilot;
    for (const entry& e : channel_matrix(f, paths, sampled))
        (is_data(f, e.column) ? H : of_pilot).push_back(e);
    std::vector<number> sent(f.grid_size());
    std::generate(sent.begin(), sent.end(), gaussian);
    std::vector<sample> r(f.num_received()), z(f.grid_size());
    std::generate(r.begin(), r.end(),
                  [&] { return sample(gaussian() * std::sqrt(channel.noise_var)); });
    for (const entry& e : H)
        r[e.row] += sample(e.value * sent[e.column]);
    std::vector<number> wanted = exact(H, r, f.grid_size(), channel.noise_var);
    for (const entry& e : of_pilot)
        r[e.row] += sample(e.value * pilot_at(f, e.column));
    for (int n = 0; n < f.grid_size(); n++)
        wanted[n] += is_data(f, n) ? 0 : pilot_at(f, n);

    on_each_instruction_set([&] {
        lmmse_solver solver;
        solver.set_channel(f, channel);
        for (int pass = 0; pass < 2; pass++) {
            solver.equalize(r.data(), z.data());
            const double gain = solver.gain(); // the second pass then reuses its factor
            check(relative_error(z, wanted) < (snr_db > 40 ? 1e-3 : 1e-4) && gain > 0 &&
                      gain < 1,
                  std::to_string(f.M()) + "x" + std::to_string(f.N()) + " at " +
                      std::to_string(snr_db));
        }
    });
}

//! Two antennas with unequal noise are one tall system, once each is divided by its deviation.
void check_antennas(const frame& f,
                    const std::vector<path>& first,
                    std::vector<path> second,
                    double snr_db)
{
    const double noise_var = std::pow(10, -snr_db / 10);
    const bool sampled = below(2);
    for (path& p : second)
        p.gain *= gaussian();
    channel_state channels[] = {{first, noise_var}, {second, 4 * noise_var}};
    if (sampled)
        channels[1] = {{}, 4 * noise_var, sample_taps(f, second)};
    const int length = f.num_received();
    std::vector<entry> H = channel_matrix(f, first, false);
    for (const entry& e : channel_matrix(f, second, sampled))
        H.push_back({length + e.row, e.column, e.value / 2.0});
    std::vector<sample> r(2 * length), z(f.grid_size());
    std::generate(r.begin(), r.end(), gaussian);
    const std::vector<number> wanted = exact(H, r, f.grid_size(), noise_var);
    for (int i = length; i < 2 * length; i++)
        r[i] *= 2;
    on_each_instruction_set([&] {
        lmmse_solver solver;
        solver.set_channels(f, channels, 2);
        const sample* const received[] = {r.data(), r.data() + length};
        solver.equalize_antennas(received, z.data());
        check(relative_error(z, wanted) < 1e-4 && solver.capacity() > 0,
              "two antennas on " + std::to_string(f.M()) + "x" + std::to_string(f.N()));
    });
}

//! The frozen solve of a slow channel must err by what it says, and nearly as the exact one
//! does.
void check_rough(const frame& f, const std::vector<path>& paths, int antennas)
{
    const channel_state channels[] = {{paths, 0.1}, {{paths.back()}, 0.2}};
    std::vector<number> sent(f.grid_size());
    for (int n = 0; n < f.grid_size(); n++)
        sent[n] = is_data(f, n) ? gaussian() : pilot_at(f, n);
    std::vector<sample> r[2], z(f.grid_size()), symbols(f.N() * f.pilot().first_row);
    for (int a = 0; a < antennas; a++) {
        for (int n = 0; n < f.num_received(); n++)
            r[a].push_back(sample(gaussian() * std::sqrt(channels[a].noise_var)));
        for (const entry& e : channel_matrix(f, channels[a].paths, false))
            r[a][e.row] += sample(e.value * sent[e.column]);
    }
    const int rows = f.pilot().first_row;
    std::vector<number> wanted(symbols.size());
    for (int k = 0; k < f.N(); k++)
        for (int n = 0; n < f.N(); n++)
            for (int m = 0; m < rows; m++)
                wanted[k * rows + m] +=
                    sent[n * f.M() + m] *
                    std::polar(1 / std::sqrt(f.N()), -2 * M_PI * k * n / f.N());
    on_each_instruction_set([&] {
        core::frame_solver solver;
        solver.set_channels(f, channels, antennas);
        const sample* const received[] = {r[0].data(), r[1].data()};
        const double told =
                         solver.rough_symbols(received, true, false, symbols.data()).variance,
                     found = std::pow(relative_error(symbols, wanted), 2),
                     best = 1 / solver.ready().gain() - 1;
        check(std::abs(found / told - 1) < 0.1 && found < 1.1 * best,
              "the rough solve on " + std::to_string(f.M()) + "x" + std::to_string(f.N()));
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
                         trial % 6 < 4);
        }
        if (trial % 4 == 0)
            check_antennas({M, N, guard, frame_kind(below(4))}, paths, {paths[0]},
                           snrs[below(3)]);
    }
    const std::vector<path> slow{
        {0.6, 1, 0.4}, {{0, 0.5}, 2, -0.3}, {0.4, 7, 0}, {0.3, 19, 0.1}};
    const std::vector<path> twins{
        {0.6, 1, 0.4}, {0.3, 1, -0.5}, {0.5, 5, 0}, {{0, 0.4}, 5, 0.3}};
    for (const double snr_db : {20, 40, 60}) {
        check_solver({700, 4, 20}, slow, snr_db);                 // interpolated
        check_solver({700, 2, 20, frame_kind::zp}, slow, snr_db); // with silence
        check_solver({600, 4, 6}, twins, snr_db); // cubics for taps, in the widest vectors
        check_solver({90, 17, 6, frame_kind::zp}, twins, snr_db); // a part batch of those
        check_solver({512, 4, 20}, {{half, 0, 0}, {half, 19, 0}}, snr_db);        // by the DFT
        check_solver({511, 4, 20}, {{half, 0, 0}, {half, 19, 0.2}}, snr_db);      // no decay
        check_solver({301, 3, 200}, {{0.9, 0, 1.5}, {0.4, 200, -1}}, snr_db - 5); // iterated
    }
    check_antennas({700, 2, 20, frame_kind::zp}, slow, twins, 30);
    check_antennas({600, 4, 6}, twins, twins, 30);
    for (const int span :
         {27, 28, 29, 30, 52}) // several columns at a time, and what they leave
        check_solver({400, 3, span}, {{0.8, 0, 1}, {0.4, 9, -0.6}, {0.5, double(span), 0.3}},
                     35);
    check_rough(with_pilot({300, 33, 20}), slow, 1);
    check_rough(with_pilot({404, 32, 20}), slow, 2);
    check_solver(with_pilot({300, 17, 20}), slow, 20, true); // as the modem solves
    return report();
}
