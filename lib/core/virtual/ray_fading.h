// SPDX-License-Identifier: GPL-3.0-or-later
// Sum-of-sinusoids fading that is a function of time alone, so that silence can be skipped.
#pragma once

#include "core/channel/taps.h"

#include <vector>

namespace gr::otfs::core {

/*!
 * Path p has the gain g_p(n) = sum over its rays of weight * exp(j 2 pi frequency n), and tap i
 * is the sum over p of filters[i][p] g_p(n). Each tap is a cubic in time across a short piece.
 */
class ray_fading
{
public:
    /*!
     * \param weights, frequencies [path][ray]; the frequencies are in cycles a sample
     * \param delays of the taps, in samples, rising
     * \param filters [tap][path]: each path's fractional-delay filter
     * \param block a power of two, of which each call's count is a multiple
     */
    ray_fading(std::vector<number> weights,
               std::vector<double> frequencies,
               std::vector<int> delays,
               std::vector<float> filters,
               int block);

    //! Returns how many samples before its input apply() reads.
    int history() const { return d_delays.back(); }

    //! Writes the \p count faded samples from n = \p first on. in[0] is the input at that time.
    void apply(int64_t first, const sample* in, int count, sample* out);

private:
    std::vector<number> d_weights;
    std::vector<double> d_frequencies;
    std::vector<int> d_delays;
    std::vector<float> d_filters;
    int d_paths, d_rays, d_piece;

    std::vector<sample> d_ray_cubics; // [path][power][ray], from a phase of zero
    std::vector<number> d_turns;      // of each ray across a piece
    std::vector<number> d_gains;      // of each ray, at the sample d_next
    int64_t d_next = -1;
    std::vector<sample> d_path_gains, d_cubics; // scratch
    taps d_taps;
};

} // namespace gr::otfs::core
