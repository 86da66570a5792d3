// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/frozen.h"

#include "kernels/fourier.h"

#include <array>

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/frozen.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::kernels::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

//! W R, from a row of H and of R for each antenna.
void filter(
    const sample* H, const sample* R, int antennas, int bins, float noise_var, sample* filtered)
{
    constexpr hn::ScalableTag<float> d;
    using vector = hn::Vec<hn::ScalableTag<float>>;
    for (int k = 0; k < bins; k += int(hn::Lanes(d))) {
        vector re = hn::Zero(d), im = re, power = hn::Set(d, noise_var), a, b, x, y;
        for (int i = k; i < antennas * bins; i += bins) {
            hn::LoadInterleaved2(d, reinterpret_cast<const float*>(H + i), a, b);
            hn::LoadInterleaved2(d, reinterpret_cast<const float*>(R + i), x, y);
            re = hn::MulAdd(a, x, hn::MulAdd(b, y, re));
            im = hn::MulAdd(a, y, hn::NegMulAdd(b, x, im));
            power = hn::MulAdd(a, a, hn::MulAdd(b, b, power));
        }
        const vector inverse = hn::Div(hn::Set(d, 1), power);
        hn::StoreInterleaved2(hn::Mul(re, inverse), hn::Mul(im, inverse), d,
                              reinterpret_cast<float*>(filtered + k));
    }
}

void add_weighted(const float* HWY_RESTRICT weights,
                  const float* HWY_RESTRICT values,
                  int count,
                  float* HWY_RESTRICT sums)
{
    for (int i = 0; i < count; i++)
        sums[i] += weights[i] * values[i];
}

} // namespace gr::otfs::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::kernels {
namespace {

HWY_EXPORT(filter);
HWY_EXPORT(add_weighted);

constexpr int LOOKS = 48; // at the channel in a frame: three for each cycle of the Doppler
// W changes in the time that H takes to move by the noise's deviation, so the nodes that it
// needs go as the root of the SNR. Past six, at 18 dB, the other errors are the larger.
constexpr double NODES_AT_UNIT_SNR = 0.72;
constexpr int LEAST_NODES = 3, MOST_NODES = 6;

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

//! Lagrange's polynomial of each node, times \p scale, for both parts of each row.
std::vector<float> node_weights(int nodes, int rows, float scale)
{
    std::vector<float> weights(size_t(2) * rows * nodes, scale);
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

double frozen_gain(const geometry& shape, const antennas& channel, double noise_var)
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

void solve_frozen(const geometry& shape,
                  const antennas& channel,
                  double noise_var,
                  const signal* received,
                  sample* equalized,
                  buffer& memory)
{
    const int bins = quick_length(shape.length), rows = shape.active,
              all = bins * channel.size(),
              nodes = std::clamp(int(std::lrint(NODES_AT_UNIT_SNR / std::sqrt(noise_var))),
                                 LEAST_NODES, MOST_NODES);
    const std::vector<float> weights = node_weights(nodes, rows, 1.f / bins);
    sample *const r = memory.reserve<sample>(4 * all + 2 * bins), *const g = r + all,
                  *const R = g + all, *const H = R + all, *const Z = H + all, *const z = Z + bins;
    std::fill_n(r, 2 * all, 0);
    std::array<double, MOST_NODES> at{};
    for (int node = 0; node < nodes; node++)
        at[node] = node_row(node, nodes, rows);

    for (int block = 0; block < shape.blocks; block++, equalized += shape.length) {
        for (int a = 0; a < channel.size(); a++) {
            const sample* const from = received[a].samples + block * shape.length;
            std::transform(from, from + shape.length, r + a * bins,
                           [scale = float(received[a].scale)](sample x) { return x * scale; });
        }
        fourier(r, bins, channel.size(), direction::forward, R);
        std::fill_n(equalized, shape.length, 0);
        for (int node = 0; node < nodes; node++) {
            respond(channel, block * shape.stride + at[node], bins, g, H);
            HWY_DYNAMIC_DISPATCH(filter)(H, R, channel.size(), bins, float(noise_var), Z);
            fourier(Z, bins, 1, direction::backward, z);
            HWY_DYNAMIC_DISPATCH(add_weighted)
            (&weights[2 * rows * node], reinterpret_cast<float*>(z), 2 * rows,
             reinterpret_cast<float*>(equalized));
        }
    }
}

} // namespace gr::otfs::kernels
#endif
