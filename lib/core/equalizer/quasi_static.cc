// SPDX-License-Identifier: GPL-3.0-or-later
// The quasi-static equalizer: FFT filtering of each block for the channel at a few times (the
// nodes), with Lagrange interpolation between them.
#include "core/equalizer/quasi_static.h"

#include "core/equalizer/frequency_response.h"
#include "core/support/fourier.h"

#include <array>
#include <utility>

#ifndef OTFS_QUASI_STATIC_ONCE
#define OTFS_QUASI_STATIC_ONCE
namespace gr::otfs::core {
namespace {

// W changes in the time that H takes to move by the noise's deviation, so the nodes that it
// needs go as the root of the SNR. Past six, at 18 dB, the other errors are the larger.
constexpr double NODES_AT_UNIT_SNR = 0.72;
constexpr int MIN_NODES = 3, MAX_NODES = 6;

// This many blocks give the excess MSE to within about a quarter.
constexpr int TRIAL_BLOCKS = 8;
// The share of the excess MSE that one step of conjugate gradients finds, on EVA at 13 dB. It
// is 0.6 at 20 dB.
constexpr double FIRST_STEP_SHARE = 0.85;

//! Returns the number of nodes for a stream whose SNR is 1 / \p noise_var.
int node_count(double noise_var)
{
    return std::clamp(int(std::lrint(NODES_AT_UNIT_SNR / std::sqrt(noise_var))), MIN_NODES,
                      MAX_NODES);
}

//! Returns the fractional row of a node in a block of \p rows rows. These are within 0.01 of
//! the Gauss-Legendre nodes, which interpolate with the least mean error.
double node_row(int node, int nodes, int rows)
{
    return (rows - 1 - rows * std::cos(PI * (node + 0.75) / (nodes + 0.5))) / 2;
}

//! Returns each node's Lagrange polynomial, as [node][row][2]: once for a sample's real part
//! and once for its imaginary part.
std::vector<float> node_weights(int nodes, int rows)
{
    std::vector<float> weights(size_t(2) * rows * nodes, 1);
    for (int node = 0; node < nodes; node++)
        for (int other = 0; other < nodes; other++) {
            const float root = float(node_row(other, nodes, rows)),
                        slope = 1 / (float(node_row(node, nodes, rows)) - root);
            for (int i = 0; other != node && i < 2 * rows; i++)
                weights[2 * rows * node + i] *= (i / 2 - root) * slope;
        }
    return weights;
}

} // namespace
} // namespace gr::otfs::core
#endif

#define OTFS_WIDTH bits512

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/equalizer/quasi_static.cc"
#include <hwy/foreach_target.h>

#include "core/equalizer/simd/bin_filter-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE {

using namespace bits512;

//! Equalizes one block at a time. Names in capitals are spectra.
class block_equalizer
{
public:
    explicit block_equalizer(const quasi_static_equalizer& problem)
        : d_problem(problem), d_bins(fft_length(problem.shape.length)),
          d_rows(problem.shape.active), d_streams(problem.channel.streams),
          d_antenna_bins(d_bins * problem.channel.size()),
          d_link_bins(d_antenna_bins * d_streams),
          d_filter{d_bins, problem.channel.size(), d_streams, float(problem.noise_var)},
          d_nodes(node_count(problem.noise_var * d_streams)),
          d_weights(node_weights(d_nodes, d_rows))
    {
        sample* next = problem.memory.reserve<sample>(
            (1 + d_nodes) * d_link_bins + 2 * d_antenna_bins + 3 * d_streams * d_bins);
        d_taps = std::exchange(next, next + d_link_bins);
        for (sample** array : {&d_padded, &d_R})
            *array = std::exchange(next, next + d_antenna_bins);
        for (sample** array : {&d_X, &d_x, &d_G})
            *array = std::exchange(next, next + d_streams * d_bins);
        d_H = next;
        std::fill(d_taps, d_R, 0);
        for (int node = 0; node < d_nodes; node++)
            d_times[node] = node_row(node, d_nodes, d_rows);
    }

    //! Writes the estimate of a block's shape.active sent samples to \p z, with the streams \p
    //! pitch apart. It leaves the block's spectra in d_R, and the frequency responses at its
    //! nodes in d_H.
    void solve(int block, sample* z, int pitch)
    {
        const int length = d_problem.shape.length, antennas = d_problem.channel.size();
        for (int a = 0; a < antennas; a++) {
            const scaled_samples input = d_problem.received[a];
            const float* const r = parts(input.samples + block * length);
            const float scale = float(input.scale);
            float* const scaled = parts(d_padded + a * d_bins);
            for (int i = 0; i < 2 * length; i++)
                scaled[i] = scale * r[i];
        }
        fourier(d_padded, d_bins, antennas, direction::forward, d_R);
        for (int s = 0; s < d_streams; s++)
            std::fill_n(z + s * pitch, d_rows, 0);
        for (int node = 0; node < d_nodes; node++) {
            frequency_response(d_problem.channel,
                               block * d_problem.shape.stride + d_times[node], d_bins, d_taps,
                               d_H + node * d_link_bins);
            filter<response::lmmse>(node, d_R, z, pitch);
        }
    }

    /*!
     * Returns each stream's energy in one step from a block's z towards the exact solution.
     *
     * That solution is z + A^-1 g, with A = H^H H + noise_var I and g = H^H r - A z. The step
     * is the first of conjugate gradients, preconditioned by the quasi-static A. Its direction
     * is e = A^-1 g with that A, and its length g^H e / (e^H A e).
     */
    stream_values first_step_energies(int block)
    {
        const int size = d_streams * d_bins; // each stream is padded with zeros
        std::vector<sample> z(size), g(size), e(size);
        const float noise_var = d_filter.noise_var;
        solve(block, z.data(), d_bins);
        subtract_channel_output(z.data());
        std::transform(z.begin(), z.end(), g.begin(), [&](sample x) { return -noise_var * x; });
        for (int node = 0; node < d_nodes; node++)
            filter<response::matched>(node, d_R, g.data(), d_bins);
        fourier(g.data(), d_bins, d_streams, direction::forward, d_G);
        for (int node = 0; node < d_nodes; node++)
            filter<response::inverse>(node, d_G, e.data(), d_bins);
        std::fill_n(d_R, d_antenna_bins, 0);
        subtract_channel_output(e.data());

        stream_values energies{};
        double slope = 0, curvature = dot(d_R, d_R, d_antenna_bins) / d_bins;
        for (int s = 0, first = 0; s < d_streams; s++, first += d_bins) {
            energies[s] = dot(&e[first], &e[first], d_rows);
            slope += dot(&g[first], &e[first], d_rows);
            curvature += noise_var * energies[s];
        }
        const double step = slope / (curvature + 1e-300);
        for (double& energy : energies)
            energy *= step * step;
        return energies;
    }

private:
    //! Returns the samples as an array of real and imaginary parts in turn.
    static float* parts(sample* x) { return reinterpret_cast<float*>(x); }
    static const float* parts(const sample* x) { return reinterpret_cast<const float*>(x); }

    //! Filters the spectra \p Y for the channel at a node, and adds that node's share of the
    //! result to the rows in \p sums, whose streams are \p pitch apart.
    template <response RESPONSE>
    void filter(int node, const sample* Y, sample* sums, int pitch)
    {
        d_filter.apply<RESPONSE>(d_H + node * d_link_bins, Y, d_X);
        fourier(d_X, d_bins, d_streams, direction::backward, d_x);
        for (int s = 0; s < d_streams; s++)
            add_weighted(node, d_x + s * d_bins, 1.f / d_bins, sums + s * pitch);
    }

    //! Adds scale * values, weighted by a node's Lagrange polynomial, to the rows in \p sums.
    void add_weighted(int node, const sample* values, float scale, sample* sums) const
    {
        const float* HWY_RESTRICT weights = &d_weights[2 * d_rows * node];
        const float* HWY_RESTRICT from = parts(values);
        float* HWY_RESTRICT to = parts(sums);
        for (int i = 0, count = 2 * d_rows; i < count; i++)
            to[i] += scale * weights[i] * from[i];
    }

    //! Subtracts the spectra of H * sent from d_R. \p sent is [stream][bin].
    void subtract_channel_output(const sample* sent)
    {
        for (int node = 0; node < d_nodes; node++) {
            std::fill_n(d_x, d_streams * d_bins, 0);
            for (int s = 0; s < d_streams; s++)
                add_weighted(node, sent + s * d_bins, 1, d_x + s * d_bins);
            fourier(d_x, d_bins, d_streams, direction::forward, d_X);
            d_filter.subtract_output(d_H + node * d_link_bins, d_X, d_R);
        }
    }

    //! Returns the real part of the sum of a conj(b).
    static double dot(const sample* a, const sample* b, int count)
    {
        const tag<float> d;
        vec<float> sums = hn::Zero(d);
        int i = 0;
        for (; i + LANES<float> <= 2 * count; i += LANES<float>)
            sums = hn::MulAdd(hn::LoadU(d, parts(a) + i), hn::LoadU(d, parts(b) + i), sums);
        return std::inner_product(parts(a) + i, parts(a + count), parts(b) + i,
                                  hn::GetLane(hn::SumOfLanes(d, sums)));
    }

    const quasi_static_equalizer& d_problem;
    const int d_bins, d_rows; // the FFT's length, and the rows that were sent
    const int d_streams, d_antenna_bins, d_link_bins; // bins of all antennas, and of all links
    const bin_filter d_filter;
    const int d_nodes;
    const std::vector<float> d_weights;
    std::array<double, MAX_NODES> d_times{}; // the nodes' rows
    sample *d_padded, *d_R;                  // [antenna][bin]: samples, and their spectrum
    sample *d_X, *d_x, *d_G; // [stream][bin]: a spectrum, its samples, and the spectrum of g
    sample *d_taps, *d_H;    // [link][bin] and [node][link][bin]
};

void run_quasi_static(const quasi_static_equalizer& problem, sample* equalized)
{
    const geometry& shape = problem.shape;
    block_equalizer blocks(problem);
    for (int block = 0; block < shape.blocks; block++)
        blocks.solve(block, equalized + block * shape.length, shape.blocks * shape.length);
}

stream_values estimate_excess_mse(const quasi_static_equalizer& problem)
{
    block_equalizer blocks(problem);
    stream_values sums{};
    for (int trial = 0; trial < TRIAL_BLOCKS; trial++) {
        const stream_values energies = blocks.first_step_energies(
            (2 * trial + 1) * problem.shape.blocks / (2 * TRIAL_BLOCKS));
        for (int s = 0; s < MAX_STREAMS; s++)
            sums[s] += energies[s];
    }
    for (double& sum : sums)
        sum /= FIRST_STEP_SHARE * TRIAL_BLOCKS * problem.shape.active;
    return sums;
}

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {

HWY_EXPORT(run_quasi_static);
HWY_EXPORT(estimate_excess_mse);

void quasi_static_equalizer::run(sample* equalized) const
{
    HWY_DYNAMIC_DISPATCH(run_quasi_static)(*this, equalized);
}

stream_values quasi_static_equalizer::excess_mse() const
{
    return HWY_DYNAMIC_DISPATCH(estimate_excess_mse)(*this);
}

} // namespace gr::otfs::core
#endif
