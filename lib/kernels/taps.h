// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "arithmetic.h"

#include <gnuradio/otfs/channel.h>

#include <vector>

namespace gr::otfs::kernels {

/*!
 * A channel as time-varying taps: r[t] = sum_i g_i[t] x[t - delays[i]].
 *
 * From paths, g_i[t] is the sum of weight * exp(j 2 pi frequency t) over the terms of tap i.
 * Otherwise it is a cubic in each block, of a position that runs from -1 to 1 across the block.
 */
struct taps {
    struct term {
        int delay;
        int tone; //!< index into `frequencies`
        number weight;
    };

    std::vector<int> delays;     //!< rising, distinct
    std::vector<int> first_term; //!< tap i owns terms [first_term[i], first_term[i + 1])
    std::vector<term> terms;
    std::vector<double> frequencies; //!< cycles a sample

    static constexpr int CUBIC = 4;
    std::vector<sample> cubics; //!< [block][tap][power]; empty if the taps come from paths
    double cubic_spread = 0;

    //! Taps whose Dopplers lie within \p spread cycles a sample of one another.
    OTFS_API void assign_cubics(const std::vector<int>& rising_delays,
                                const sample* coefficients,
                                int blocks,
                                double spread);
    //! The paths of a grid of \p grid_size samples, with t = 0 at their sample n = \p origin.
    OTFS_API void assign(const std::vector<path>& paths, int grid_size, int origin);
    void scale(double factor);

    //! The mean of sum_i |g_i|^2, taking different Dopplers to be uncorrelated.
    double power() const;
    //! A bound on the gain at any time and frequency.
    double peak() const;
    //! From the lowest frequency to the highest, in cycles a sample.
    double doppler_spread() const;
    int count() const { return int(delays.size()); }
    int span() const { return delays.back() - delays.front(); }
};

} // namespace gr::otfs::kernels
