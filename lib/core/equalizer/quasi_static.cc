// SPDX-License-Identifier: GPL-3.0-or-later
// The quasi-static equalizer: FFT filtering of each block for the channel at a few times (the
// nodes), with Lagrange interpolation between them.
#include "core/equalizer/quasi_static.h"

#include "core/support/fourier.h"

#include <array>
#include <utility>

#ifndef OTFS_QUASI_STATIC_ONCE
#define OTFS_QUASI_STATIC_ONCE
namespace gr::otfs::core {
namespace {

// The gain is a mean over this many times in a frame: three for each cycle of the Doppler.
constexpr int SNAPSHOTS = 48;
// W changes in the time that H takes to move by the noise's deviation, so the nodes that it
// needs go as the root of the SNR. Past six, at 18 dB, the other errors are the larger.
constexpr double NODES_AT_UNIT_SNR = 0.72;
constexpr int MIN_NODES = 3, MAX_NODES = 6;

// This many blocks give the excess MSE to within about a quarter.
constexpr int TRIAL_BLOCKS = 8;
// The share of the excess MSE that one step of conjugate gradients finds, on EVA at 13 dB. It
// is 0.6 at 20 dB.
constexpr double FIRST_STEP_SHARE = 0.85;

//! Returns the first fast FFT length from \p minimum on: a power of two, or three times one,
//! and a whole number of vectors.
int fft_length(int minimum)
{
    int length = 16;
    while (length < minimum)
        length *= 2;
    return length >= 64 && length / 4 * 3 >= minimum ? length / 4 * 3 : length;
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

//! Writes H(time, f) to \p H, as [antenna][bin]. \p padded is scratch of that shape for the
//! impulse responses, and must be zero but for the taps.
void frequency_response(
    const antennas& channel, double time, int bins, sample* padded, sample* H)
{
    for (int link = 0; link < channel.num_links(); link++)
        channel.links[link].impulse_response(time, padded + link * bins);
    fourier(padded, bins, channel.num_links(), direction::forward, H);
}

} // namespace

stream_values
quasi_static_gains(const geometry& shape, const antennas& channel, double noise_var)
{
    const int bins = fft_length(2 * (channel.last_delay() + 1)),
              duration = (shape.blocks - 1) * shape.stride + shape.active;
    std::vector<sample> padded(bins * channel.num_links()), H(padded.size());
    std::vector<float> power(bins), sums(bins);
    stream_values two{};
    for (int snapshot = 0; snapshot < SNAPSHOTS; snapshot++) {
        frequency_response(channel, (snapshot + 0.5) * duration / SNAPSHOTS, bins,
                           padded.data(), H.data());
        for (int k = 0; k < bins && channel.streams > 1; k++) {
            double p0 = 0, p1 = 0;
            number c;
            for (int a = 0; a < channel.size(); a++) {
                const number x = H[2 * a * bins + k], y = H[(2 * a + 1) * bins + k];
                p0 += std::norm(x);
                p1 += std::norm(y);
                c += times(x, std::conj(y));
            }
            const double delta = std::max(p0 * p1 - std::norm(c), 0.0),
                         all = (delta + noise_var * (p0 + p1 + noise_var)) * SNAPSHOTS * bins;
            two[0] += (delta + noise_var * p0) / all;
            two[1] += (delta + noise_var * p1) / all;
        }
        std::fill(power.begin(), power.end(), 0.f);
        for (int a = 0; a < channel.size(); a++)
            for (int k = 0; k < bins; k++)
                power[k] += std::norm(H[a * bins + k]);
        for (int k = 0; k < bins; k++)
            sums[k] += power[k] / (power[k] + float(noise_var));
    }
    if (channel.streams > 1)
        return two;
    return {std::accumulate(sums.begin(), sums.end(), 0.0) / (SNAPSHOTS * bins)};
}

} // namespace gr::otfs::core
#endif

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/equalizer/quasi_static.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

//! Equalizes one block at a time. Names in capitals are spectra.
class block_equalizer
{
public:
    explicit block_equalizer(const quasi_static_equalizer& problem)
        : d_problem(problem), d_bins(fft_length(problem.shape.length)),
          d_rows(problem.shape.active), d_all_bins(d_bins * problem.channel.size()),
          d_noise_var(float(problem.noise_var)),
          d_nodes(std::clamp(int(std::lrint(NODES_AT_UNIT_SNR / std::sqrt(problem.noise_var))),
                             MIN_NODES,
                             MAX_NODES)),
          d_weights(node_weights(d_nodes, d_rows))
    {
        sample* next = problem.memory.reserve<sample>((3 + d_nodes) * d_all_bins + 3 * d_bins);
        for (sample** array : {&d_padded, &d_taps, &d_R})
            *array = std::exchange(next, next + d_all_bins);
        for (sample** array : {&d_X, &d_x, &d_G})
            *array = std::exchange(next, next + d_bins);
        d_H = next;
        std::fill(d_padded, d_R, 0);
        for (int node = 0; node < d_nodes; node++)
            d_times[node] = node_row(node, d_nodes, d_rows);
    }

    //! Writes the estimate of a block's shape.active sent samples to \p z. It leaves the
    //! block's spectra in d_R, and the frequency responses at its nodes in d_H.
    void solve(int block, sample* z)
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
        std::fill_n(z, d_rows, 0);
        for (int node = 0; node < d_nodes; node++) {
            frequency_response(d_problem.channel,
                               block * d_problem.shape.stride + d_times[node], d_bins, d_taps,
                               d_H + node * d_all_bins);
            filter<response::lmmse>(node, d_R, z);
        }
    }

    /*!
     * Returns the energy of one step from a block's z towards the exact solution.
     *
     * That solution is z + A^-1 g, with A = H^H H + noise_var I and g = H^H r - A z. The step
     * is the first of conjugate gradients, preconditioned by the quasi-static A. Its direction
     * is e = A^-1 g with that A, and its length g^H e / (e^H A e).
     */
    double first_step_energy(int block)
    {
        std::vector<sample> z(d_rows), g(d_bins), e(d_rows);
        solve(block, z.data());
        subtract_channel_output(z.data());
        std::transform(z.begin(), z.end(), g.begin(),
                       [&](sample x) { return -d_noise_var * x; });
        for (int node = 0; node < d_nodes; node++)
            filter<response::matched>(node, d_R, g.data());
        fourier(g.data(), d_bins, 1, direction::forward, d_G);
        for (int node = 0; node < d_nodes; node++)
            filter<response::inverse>(node, d_G, e.data());
        std::fill_n(d_R, d_all_bins, 0);
        subtract_channel_output(e.data());
        const double energy = dot(e.data(), e.data(), d_rows),
                     step =
                         dot(g.data(), e.data(), d_rows) /
                         (dot(d_R, d_R, d_all_bins) / d_bins + d_noise_var * energy + 1e-300);
        return step * step * energy;
    }

private:
    static constexpr hn::ScalableTag<float> d{};
    using vector = hn::Vec<hn::ScalableTag<float>>;
    static constexpr int LANES = int(hn::MaxLanes(d));

    //! The frequency responses that filter() can apply.
    enum class response {
        matched, //!< conj(H), summed over the antennas
        inverse, //!< 1 / (|H|^2 + noise_var), on a single spectrum
        lmmse,   //!< their product, W
    };

    //! Returns the samples as an array of real and imaginary parts in turn.
    static float* parts(sample* x) { return reinterpret_cast<float*>(x); }
    static const float* parts(const sample* x) { return reinterpret_cast<const float*>(x); }

    //! Turns two vectors of samples into their real and their imaginary parts, or back. The
    //! samples are not kept in order, but in the one that is quickest.
    static HWY_INLINE void transpose([[maybe_unused]] vector& a, [[maybe_unused]] vector& b)
    {
#if HWY_TARGET != HWY_SCALAR
        const vector evens = hn::OddEven(hn::DupEven(b), a);
        b = hn::OddEven(b, hn::DupOdd(a));
        a = evens;
#endif
    }

    static HWY_INLINE void load_parts(const sample* from, vector& re, vector& im)
    {
        re = hn::LoadU(d, parts(from));
        im = hn::LoadU(d, parts(from) + LANES);
        transpose(re, im);
    }

    static HWY_INLINE void store_parts(vector re, vector im, sample* to)
    {
        transpose(re, im);
        hn::StoreU(re, d, parts(to));
        hn::StoreU(im, d, parts(to) + LANES);
    }

    //! Filters the spectra \p Y for the channel at a node, and adds that node's share of the
    //! result to the rows in \p sums.
    template <response RESPONSE>
    void filter(int node, const sample* Y, sample* sums)
    {
        constexpr bool MATCHED = RESPONSE != response::inverse,
                       INVERSE = RESPONSE != response::matched;
        const sample* const H = d_H + node * d_all_bins;
        for (int k = 0, bins = d_bins, all_bins = d_all_bins; k < bins; k += LANES) {
            vector re = hn::Zero(d), im = re, power = hn::Set(d, d_noise_var), a, b, x, y;
            if constexpr (!MATCHED)
                load_parts(Y + k, re, im);
            for (int i = k; i < all_bins; i += bins) {
                load_parts(H + i, a, b);
                power = hn::MulAdd(a, a, hn::MulAdd(b, b, power));
                if constexpr (MATCHED) {
                    load_parts(Y + i, x, y);
                    re = hn::MulAdd(a, x, hn::MulAdd(b, y, re));
                    im = hn::MulAdd(a, y, hn::NegMulAdd(b, x, im));
                }
            }
            const vector factor = INVERSE ? hn::Div(hn::Set(d, 1), power) : hn::Set(d, 1);
            store_parts(hn::Mul(re, factor), hn::Mul(im, factor), d_X + k);
        }
        fourier(d_X, d_bins, 1, direction::backward, d_x);
        add_weighted(node, d_x, 1.f / d_bins, sums);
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

    //! Subtracts the spectra of H * sent from d_R.
    void subtract_channel_output(const sample* sent)
    {
        for (int node = 0; node < d_nodes; node++) {
            std::fill_n(d_x, d_bins, 0);
            add_weighted(node, sent, 1, d_x);
            fourier(d_x, d_bins, 1, direction::forward, d_X);
            for (int first = 0; first < d_all_bins; first += d_bins)
                for (int k = 0, i = first; k < d_bins; k += LANES, i += LANES) {
                    vector a, b, x, y, re, im;
                    load_parts(d_H + node * d_all_bins + i, a, b);
                    load_parts(d_X + k, x, y);
                    load_parts(d_R + i, re, im);
                    store_parts(hn::NegMulAdd(a, x, hn::MulAdd(b, y, re)),
                                hn::NegMulAdd(a, y, hn::NegMulAdd(b, x, im)), d_R + i);
                }
        }
    }

    //! Returns the real part of the sum of a conj(b).
    static double dot(const sample* a, const sample* b, int count)
    {
        vector sums = hn::Zero(d);
        int i = 0;
        for (; i + LANES <= 2 * count; i += LANES)
            sums = hn::MulAdd(hn::LoadU(d, parts(a) + i), hn::LoadU(d, parts(b) + i), sums);
        return std::inner_product(parts(a) + i, parts(a + count), parts(b) + i,
                                  hn::GetLane(hn::SumOfLanes(d, sums)));
    }

    const quasi_static_equalizer& d_problem;
    const int d_bins, d_rows, d_all_bins; // FFT length, sent rows, and bins of all antennas
    const float d_noise_var;
    const int d_nodes;
    const std::vector<float> d_weights;
    std::array<double, MAX_NODES> d_times{}; // the nodes' rows
    sample *d_padded, *d_taps, *d_R; // [antenna][bin]: samples, taps, the samples' spectrum
    sample *d_X, *d_x, *d_G;         // [bin]: a spectrum, its samples, and the spectrum of g
    sample* d_H;                     // [node][antenna][bin]
};

void run_quasi_static(const quasi_static_equalizer& problem, sample* equalized)
{
    block_equalizer blocks(problem);
    for (int block = 0; block < problem.shape.blocks; block++)
        blocks.solve(block, equalized + block * problem.shape.length);
}

double estimate_excess_mse(const quasi_static_equalizer& problem)
{
    block_equalizer blocks(problem);
    double sum = 0;
    for (int trial = 0; trial < TRIAL_BLOCKS; trial++)
        sum += blocks.first_step_energy((2 * trial + 1) * problem.shape.blocks /
                                        (2 * TRIAL_BLOCKS));
    return sum / (FIRST_STEP_SHARE * TRIAL_BLOCKS * problem.shape.active);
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

double quasi_static_equalizer::excess_mse() const
{
    return HWY_DYNAMIC_DISPATCH(estimate_excess_mse)(*this);
}

} // namespace gr::otfs::core
#endif
