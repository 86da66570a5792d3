// SPDX-License-Identifier: GPL-3.0-or-later
// Maps each kind of frame to cyclic blocks, and the solution back to the frame.
#include "core/equalizer/frame_solver.h"

#include "core/support/elementwise.h"
#include "core/support/fourier.h"
#include "core/support/refuse.h"

#include <stdexcept>

namespace gr::otfs::core {
namespace {

//! Returns the cyclic blocks that a frame reduces to, once any pilot has been cancelled.
geometry geometry_of(const frame& f)
{
    if (const int data = f.pilot().first_row; f.has_pilot())
        return {f.N(), data + f.guard(), data, f.stride()};
    switch (f.kind()) {
    case frame_kind::cp:
        return {f.N(), f.M(), f.M(), f.stride()};
    case frame_kind::zp:
        return {f.N(), f.M(), f.M() - f.guard(), f.M()};
    default:
        return {1, f.num_received(), f.grid_size(), 0};
    }
}

//! Writes each block of a stream: its solved data, then the pilot, which is its own best
//! estimate, then zeros.
void restore_blocks(const frame& f, int stream, const sample* solved, sample* equalized)
{
    const pilot& p = f.pilot();
    for (const sample factor : p.factors) {
        sample* out = std::copy_n(solved, p.first_row, equalized);
        for (const sample value : p.sequence_of(stream))
            *out++ = sample(times(factor, value));
        solved += p.first_row + f.guard();
        equalized += f.M();
        std::fill(out, equalized, 0);
    }
}

} // namespace

solver& frame_solver::prepared_solver()
{
    if (!d_frame)
        throw std::logic_error("lmmse_solver has no channel: call set_channel() first");
    return d_solver;
}

void frame_solver::set_channels(const frame& frame, const channel_state* channels, int antennas)
{
    check_antennas(antennas);
    const int streams = frame.streams();
    for (int link = 0; link < antennas * streams; link++)
        validate(channels[link], frame);
    d_frame = frame;
    d_antennas = antennas;
    d_solver.channel().streams = streams;
    std::vector<taps>& links = d_solver.channel().links;
    links.resize(antennas * streams);
    for (int link = 0; link < antennas * streams; link++)
        links[link].assign(channels[link], frame.grid_size(), 0);
    std::array<double, MAX_ANTENNAS> noise_vars{};
    for (int a = 0; a < antennas; a++) {
        if (frame.has_pilot())
            d_cancellers[a].prepare(frame, &links[a * streams]);
        noise_vars[a] = channels[a * streams].noise_var;
    }
    d_solver.prepare(geometry_of(frame), noise_vars.data());
}

// The solver refuses what is not finite in the samples that it reads. But it reads neither the
// pilot's rows nor an antenna that has no channel, so such frames are checked here.
void frame_solver::check_finite(const sample* const* received) const
{
    for (int a = 0; a < d_antennas && (d_frame->has_pilot() || d_antennas > 1); a++)
        if (!all_finite(received[a], d_frame->num_received()))
            refuse("non-finite samples: the frame holds NaN or infinity");
}

frame_solver::data_blocks frame_solver::cancel_pilot(const sample* const* received)
{
    const size_t size = size_t(d_frame->N()) * geometry_of(*d_frame).length;
    const int streams = d_frame->streams();
    sample* const solved = d_scratch.reserve<sample>(size * (streams + d_antennas));
    std::array<const sample*, MAX_ANTENNAS> data{};
    for (int a = 0; a < d_antennas; a++) {
        d_cancellers[a].cancel(received[a], solved + (streams + a) * size);
        data[a] = solved + (streams + a) * size;
    }
    return {data, solved};
}

void frame_solver::equalize(const sample* const* received, sample* equalized)
{
    solver& kernel = prepared_solver();
    const frame& f = *d_frame;
    check_finite(received);
    if (f.has_pilot()) {
        const data_blocks blocks = cancel_pilot(received);
        kernel.solve(blocks.received.data(), blocks.solved);
        for (int s = 0, size = f.N() * geometry_of(f).length; s < f.streams(); s++)
            restore_blocks(f, s, blocks.solved + s * size, equalized + s * f.grid_size());
    } else if (f.num_received() > f.grid_size()) { // the tail of `rzp` is solved, then dropped
        sample* const solved = d_scratch.reserve<sample>(f.streams() * f.num_received());
        kernel.solve(received, solved);
        for (int s = 0; s < f.streams(); s++)
            std::copy_n(solved + s * f.num_received(), f.grid_size(),
                        equalized + s * f.grid_size());
    } else {
        kernel.solve(received, equalized);
    }
}

symbol_quality frame_solver::approximate_symbols(const sample* const* received,
                                                 quasi_static_use quasi_static,
                                                 symbol_order order,
                                                 sample* symbols)
{
    solver& kernel = prepared_solver();
    if (!d_frame->has_pilot())
        throw std::logic_error("the approximate solve needs a frame with a pilot");
    check_finite(received);
    const data_blocks blocks = cancel_pilot(received);
    const solver::approximation result =
        kernel.solve_approximately(blocks.received.data(), quasi_static, blocks.solved);

    const geometry shape = geometry_of(*d_frame);
    const int streams = d_frame->streams();
    const bool doppler_fastest = order == symbol_order::doppler_fastest;
    symbol_quality quality{{}, result.harmless};
    for (int s = 0; s < streams; s++) {
        const double gain = std::max(result.gains[s], 1e-30);
        // The OTFS demodulator is a DFT across the blocks, for each row. 1 / gain removes the
        // bias.
        unitary_fourier(blocks.solved + s * shape.blocks * shape.length, {shape.length, 1},
                        shape.blocks, shape.active, direction::forward, float(1 / gain),
                        symbols + s * shape.blocks * (doppler_fastest ? 1 : shape.active),
                        doppler_fastest ? steps{1, streams * shape.blocks}
                                        : steps{shape.active, 1});
        quality.variances[s] = (1 - gain) / gain + result.excess_mse[s] / (gain * gain);
    }
    return quality;
}

} // namespace gr::otfs::core
