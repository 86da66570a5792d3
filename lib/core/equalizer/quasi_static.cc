// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/equalizer/quasi_static.h"

#include "core/support/fourier.h"

#include <array>
#include <utility>

#ifndef OTFS_FROZEN_ONCE
#define OTFS_FROZEN_ONCE
namespace gr::otfs::core {
namespace {

constexpr int LOOKS = 48; // at the channel in a frame: three for each cycle of the Doppler
// W changes in the time that H takes to move by the noise's deviation, so the nodes that it
// needs go as the root of the SNR. Past six, at 18 dB, the other errors are the larger.
constexpr double NODES_AT_UNIT_SNR = 0.72;
constexpr int LEAST_NODES = 3, MOST_NODES = 6;

constexpr int TRIAL_BLOCKS = 8;     // which give the excess to about a quarter
constexpr double FIRST_STEP = 0.85; // of the excess, on EVA at 13 dB; 0.6 at 20 dB

//! A power of two, or three times one, and a whole number of vectors.
int quick_length(int least)
{
    int length = 16;
    while (length < least)
        length *= 2;
    return length >= 64 && length / 4 * 3 >= least ? length / 4 * 3 : length;
}

//! Within 0.01 of Gauss and Legendre's nodes, which interpolate with the least mean error.
double node_row(int node, int nodes, int rows)
{
    return (rows - 1 - rows * std::cos(PI * (node + 0.75) / (nodes + 0.5))) / 2;
}

//! Lagrange's polynomial of each node, for both parts of each row.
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

//! A row of H for each antenna. \p padded is zero but for the taps.
void respond(const antennas& channel, double time, int bins, sample* padded, sample* H)
{
    for (int a = 0; a < channel.size(); a++)
        channel.each[a].echoes_of(time, padded + a * bins);
    fourier(padded, bins, channel.size(), direction::forward, H);
}

} // namespace

double quasi_static_gain(const geometry& shape, const antennas& channel, double noise_var)
{
    const int bins = quick_length(2 * (channel.last_delay() + 1)),
              duration = (shape.blocks - 1) * shape.stride + shape.active;
    std::vector<sample> padded(bins * channel.size()), H(padded.size());
    std::vector<float> power(bins), sums(bins);
    for (int look = 0; look < LOOKS; look++) {
        respond(channel, (look + 0.5) * duration / LOOKS, bins, padded.data(), H.data());
        std::fill(power.begin(), power.end(), 0.f);
        for (int a = 0; a < channel.size(); a++)
            for (int k = 0; k < bins; k++)
                power[k] += std::norm(H[a * bins + k]);
        for (int k = 0; k < bins; k++)
            sums[k] += power[k] / (power[k] + float(noise_var));
    }
    return std::accumulate(sums.begin(), sums.end(), 0.0) / (LOOKS * bins);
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

//! One block at a time. Capitals are spectra, with a row for each antenna where that applies.
class frozen_blocks
{
public:
    explicit frozen_blocks(const quasi_static_solve& given)
        : d_given(given), d_bins(quick_length(given.shape.length)), d_rows(given.shape.active),
          d_all(d_bins * given.channel.size()), d_noise_var(float(given.noise_var)),
          d_nodes(std::clamp(int(std::lrint(NODES_AT_UNIT_SNR / std::sqrt(given.noise_var))),
                             LEAST_NODES,
                             MOST_NODES)),
          d_weights(node_weights(d_nodes, d_rows))
    {
        sample* next = given.memory.reserve<sample>((3 + d_nodes) * d_all + 3 * d_bins);
        for (sample** array : {&d_padded, &d_taps, &d_R})
            *array = std::exchange(next, next + d_all);
        for (sample** array : {&d_X, &d_x, &d_G})
            *array = std::exchange(next, next + d_bins);
        d_H = next;
        std::fill(d_padded, d_R, 0);
        for (int node = 0; node < d_nodes; node++)
            d_times[node] = node_row(node, d_nodes, d_rows);
    }

    void solve(int block, sample* z)
    {
        const int length = d_given.shape.length, antennas = d_given.channel.size();
        for (int a = 0; a < antennas; a++) {
            const signal heard = d_given.received[a];
            const float* const r = parts(heard.samples + block * length);
            const float scale = float(heard.scale);
            float* const scaled = parts(d_padded + a * d_bins);
            for (int i = 0; i < 2 * length; i++)
                scaled[i] = scale * r[i];
        }
        fourier(d_padded, d_bins, antennas, direction::forward, d_R);
        std::fill_n(z, d_rows, 0);
        for (int node = 0; node < d_nodes; node++) {
            respond(d_given.channel, block * d_given.shape.stride + d_times[node], d_bins,
                    d_taps, d_H + node * d_all);
            filter<true, true>(node, d_R, z);
        }
    }

    /*!
     * The exact solution is z + A^-1 g, with A = H^H H + noise_var I and g = H^H r - A z. This
     * is the energy of the first step of conjugate gradients towards it, preconditioned by the
     * frozen A.
     */
    double first_step(int block)
    {
        std::vector<sample> z(d_rows), g(d_bins), e(d_rows);
        solve(block, z.data());
        subtract_echoes(z.data());
        std::transform(z.begin(), z.end(), g.begin(),
                       [&](sample x) { return -d_noise_var * x; });
        for (int node = 0; node < d_nodes; node++)
            filter<true, false>(node, d_R, g.data());
        fourier(g.data(), d_bins, 1, direction::forward, d_G);
        for (int node = 0; node < d_nodes; node++)
            filter<false, true>(node, d_G, e.data());
        std::fill_n(d_R, d_all, 0);
        subtract_echoes(e.data());
        const double energy = dot(e.data(), e.data(), d_rows),
                     step = dot(g.data(), e.data(), d_rows) /
                            (dot(d_R, d_R, d_all) / d_bins + d_noise_var * energy + 1e-300);
        return step * step * energy;
    }

private:
    static constexpr hn::ScalableTag<float> d{};
    using vector = hn::Vec<hn::ScalableTag<float>>;
    static constexpr int LANES = int(hn::MaxLanes(d));

    static float* parts(sample* x) { return reinterpret_cast<float*>(x); }
    static const float* parts(const sample* x) { return reinterpret_cast<const float*>(x); }

    //! Between two vectors of samples and their parts, in the order that is quickest.
    static HWY_INLINE void transpose([[maybe_unused]] vector& a, [[maybe_unused]] vector& b)
    {
#if HWY_TARGET != HWY_SCALAR
        const vector evens = hn::OddEven(hn::DupEven(b), a);
        b = hn::OddEven(b, hn::DupOdd(a));
        a = evens;
#endif
    }

    static HWY_INLINE void split(const sample* from, vector& re, vector& im)
    {
        re = hn::LoadU(d, parts(from));
        im = hn::LoadU(d, parts(from) + LANES);
        transpose(re, im);
    }

    static HWY_INLINE void join(vector re, vector im, sample* to)
    {
        transpose(re, im);
        hn::StoreU(re, d, parts(to));
        hn::StoreU(im, d, parts(to) + LANES);
    }

    //! Adds a node's share of Y, times conj(H) if MATCHED, over |H|^2 + noise_var if INVERSE.
    template <bool MATCHED, bool INVERSE>
    void filter(int node, const sample* Y, sample* sums)
    {
        const sample* const H = d_H + node * d_all;
        for (int k = 0, bins = d_bins, all = d_all; k < bins; k += LANES) {
            vector re = hn::Zero(d), im = re, power = hn::Set(d, d_noise_var), a, b, x, y;
            if constexpr (!MATCHED)
                split(Y + k, re, im);
            for (int i = k; i < all; i += bins) {
                split(H + i, a, b);
                power = hn::MulAdd(a, a, hn::MulAdd(b, b, power));
                if constexpr (MATCHED) {
                    split(Y + i, x, y);
                    re = hn::MulAdd(a, x, hn::MulAdd(b, y, re));
                    im = hn::MulAdd(a, y, hn::NegMulAdd(b, x, im));
                }
            }
            const vector factor = INVERSE ? hn::Div(hn::Set(d, 1), power) : hn::Set(d, 1);
            join(hn::Mul(re, factor), hn::Mul(im, factor), d_X + k);
        }
        fourier(d_X, d_bins, 1, direction::backward, d_x);
        add_weighted(node, d_x, 1.f / d_bins, sums);
    }

    void add_weighted(int node, const sample* values, float scale, sample* sums) const
    {
        const float* HWY_RESTRICT weights = &d_weights[2 * d_rows * node];
        const float* HWY_RESTRICT from = parts(values);
        float* HWY_RESTRICT to = parts(sums);
        for (int i = 0, count = 2 * d_rows; i < count; i++)
            to[i] += scale * weights[i] * from[i];
    }

    //! R -= the spectrum of H x
    void subtract_echoes(const sample* sent)
    {
        for (int node = 0; node < d_nodes; node++) {
            std::fill_n(d_x, d_bins, 0);
            add_weighted(node, sent, 1, d_x);
            fourier(d_x, d_bins, 1, direction::forward, d_X);
            for (int first = 0; first < d_all; first += d_bins)
                for (int k = 0, i = first; k < d_bins; k += LANES, i += LANES) {
                    vector a, b, x, y, re, im;
                    split(d_H + node * d_all + i, a, b);
                    split(d_X + k, x, y);
                    split(d_R + i, re, im);
                    join(hn::NegMulAdd(a, x, hn::MulAdd(b, y, re)),
                         hn::NegMulAdd(a, y, hn::NegMulAdd(b, x, im)), d_R + i);
                }
        }
    }

    //! The real part of the sum of a conj(b).
    static double dot(const sample* a, const sample* b, int count)
    {
        vector sums = hn::Zero(d);
        int i = 0;
        for (; i + LANES <= 2 * count; i += LANES)
            sums = hn::MulAdd(hn::LoadU(d, parts(a) + i), hn::LoadU(d, parts(b) + i), sums);
        return std::inner_product(parts(a) + i, parts(a + count), parts(b) + i,
                                  hn::GetLane(hn::SumOfLanes(d, sums)));
    }

    const quasi_static_solve& d_given;
    const int d_bins, d_rows, d_all;
    const float d_noise_var;
    const int d_nodes;
    const std::vector<float> d_weights;
    std::array<double, MOST_NODES> d_times{};
    sample *d_padded, *d_taps, *d_R, *d_X, *d_x, *d_G, *d_H;
};

void run_frozen(const quasi_static_solve& given, sample* equalized)
{
    frozen_blocks blocks(given);
    for (int block = 0; block < given.shape.blocks; block++)
        blocks.solve(block, equalized + block * given.shape.length);
}

double frozen_excess(const quasi_static_solve& given)
{
    frozen_blocks blocks(given);
    double sum = 0;
    for (int trial = 0; trial < TRIAL_BLOCKS; trial++)
        sum += blocks.first_step((2 * trial + 1) * given.shape.blocks / (2 * TRIAL_BLOCKS));
    return sum / (FIRST_STEP * TRIAL_BLOCKS * given.shape.active);
}

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {

HWY_EXPORT(run_frozen);
HWY_EXPORT(frozen_excess);

void quasi_static_solve::run(sample* equalized) const
{
    HWY_DYNAMIC_DISPATCH(run_frozen)(*this, equalized);
}

double quasi_static_solve::excess() const { return HWY_DYNAMIC_DISPATCH(frozen_excess)(*this); }

} // namespace gr::otfs::core
#endif
