// SPDX-License-Identifier: GPL-3.0-or-later
// Checks, for ThreadSanitizer to watch, that a pool of solvers gives what one solver gives, and
// that so do threads that share an LDPC code. flowgraph.cc covers the blocks.
#include "blocks/worker_pool.h"
#include "core/fec/ldpc.h"

#include <gnuradio/otfs/lmmse_solver.h>

#include <iostream>

int main()
{
    using namespace gr::otfs;
    constexpr int FRAMES = 9, WORKERS = 3, ROUNDS = 40;
    const frame shape(256, 8, 200);
    const std::vector<std::complex<float>> received(shape.grid_size(), {1, 2});
    // Between them these reach the DFT, the iteration, both precisions and the delay filter.
    const auto channel = [](int i) {
        const double delay = i % 3 == 2 ? 200 : 5 + 0.5 * i;
        return channel_state{{{1, 0, 0}, {0.3, delay, i % 2 * 0.7}}, i == 3 ? 1e-6 : 0.05};
    };

    std::vector<lmmse_solver> solvers(WORKERS);
    std::vector<std::vector<std::complex<float>>> together(FRAMES, received), alone = together;
    const core::ldpc code(200, 500);
    const auto solve = [&](int index, int worker, auto& out) {
        solvers[worker].set_channel(shape, channel(index));
        solvers[worker].equalize(received.data(), out[index].data());
        uint8_t message[200];
        float* const values = reinterpret_cast<float*>(out[index].data());
        code.decode(values, message, values + code.n);
    };
    int failed = 0;
    worker_pool team(WORKERS);
    const auto job = [&](int index, int worker) { solve(index, worker, together); };
    team.run(FRAMES, job);
    for (int index = 0; index < FRAMES; index++)
        solve(index, 0, alone);
    for (int round = 0; round < ROUNDS; round++) {
        failed += together != alone;
        std::fill_n(together.begin(), round % FRAMES, received);
        team.run(round % FRAMES, job);
    }
    std::cout << ROUNDS - failed << " passed, " << failed << " failed\n";
    return failed > 0;
}
