// SPDX-License-Identifier: GPL-3.0-or-later
// Takes a channel's frequency response by FFT, and averages the LMMSE gain over snapshots of
// it.
#include "core/equalizer/frequency_response.h"

#include "core/support/fourier.h"

namespace gr::otfs::core {
namespace {

// The gain is a mean over this many times in a frame: three for each cycle of the Doppler.
constexpr int SNAPSHOTS = 48;

//! Calls add(H) with each snapshot of the frequency response.
template <class Add>
void for_each_snapshot(const geometry& shape, const antennas& channel, int bins, Add add)
{
    const int duration = (shape.blocks - 1) * shape.stride + shape.active;
    std::vector<sample> padded(bins * channel.num_links()), H(padded.size());
    for (int snapshot = 0; snapshot < SNAPSHOTS; snapshot++) {
        frequency_response(channel, (snapshot + 0.5) * duration / SNAPSHOTS, bins,
                           padded.data(), H.data());
        add(H.data());
    }
}

//! Returns the mean of p / (p + noise_var), where p is |H|^2 summed over the antennas.
double gain_of_one_stream(const geometry& shape, const antennas& channel, double noise_var)
{
    const int bins = fft_length(2 * (channel.last_delay() + 1));
    std::vector<float> power(bins), sums(bins);
    for_each_snapshot(shape, channel, bins, [&](const sample* H) {
        std::fill(power.begin(), power.end(), 0.f);
        for (int a = 0; a < channel.size(); a++)
            for (int k = 0; k < bins; k++)
                power[k] += std::norm(H[a * bins + k]);
        for (int k = 0; k < bins; k++)
            sums[k] += power[k] / (power[k] + float(noise_var));
    });
    return std::accumulate(sums.begin(), sums.end(), 0.0) / (SNAPSHOTS * bins);
}

/*!
 * Returns the mean gains of two streams. If H^H H has the diagonal p_0, p_1 and the determinant
 * D, that of stream s is
 *
 *     (D + noise_var p_s) / (D + noise_var (p_0 + p_1 + noise_var)).
 *
 * D is a small difference where the streams' channels are alike, so this is in double
 * precision.
 */
stream_values
gains_of_two_streams(const geometry& shape, const antennas& channel, double noise_var)
{
    // D is a product of two links, and so has twice their span of delays.
    const int bins = fft_length(4 * (channel.last_delay() + 1)), antennas = channel.size();
    stream_values sums{};
    for_each_snapshot(shape, channel, bins, [&](const sample* H) {
        for (int k = 0; k < bins; k++) {
            double p0 = 0, p1 = 0;
            number cross;
            for (int a = 0; a < antennas; a++) {
                const number h0 = H[2 * a * bins + k], h1 = H[(2 * a + 1) * bins + k];
                p0 += std::norm(h0);
                p1 += std::norm(h1);
                cross += times(std::conj(h0), h1);
            }
            const double D = std::max(p0 * p1 - std::norm(cross), 0.0),
                         inverse = 1 / (D + noise_var * (p0 + p1 + noise_var));
            sums[0] += (D + noise_var * p0) * inverse;
            sums[1] += (D + noise_var * p1) * inverse;
        }
    });
    return {sums[0] / (SNAPSHOTS * bins), sums[1] / (SNAPSHOTS * bins)};
}

} // namespace

int fft_length(int minimum)
{
    int length = 16;
    while (length < minimum)
        length *= 2;
    return length >= 64 && length / 4 * 3 >= minimum ? length / 4 * 3 : length;
}

void frequency_response(
    const antennas& channel, double time, int bins, sample* padded, sample* H)
{
    for (int link = 0; link < channel.num_links(); link++)
        channel.links[link].impulse_response(time, padded + link * bins);
    fourier(padded, bins, channel.num_links(), direction::forward, H);
}

stream_values
quasi_static_gains(const geometry& shape, const antennas& channel, double noise_var)
{
    return channel.streams > 1 ? gains_of_two_streams(shape, channel, noise_var)
                               : stream_values{gain_of_one_stream(shape, channel, noise_var)};
}

} // namespace gr::otfs::core
