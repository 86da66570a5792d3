// SPDX-License-Identifier: GPL-3.0-or-later
// The channel as the kernels use it: a tapped delay line with time-varying gains,
//
//     r[t] = sum_i g_i[t] x[t - delays[i]].
//
// Times and delays are in samples.
#pragma once

#include "core/support/arithmetic.h"

#include <gnuradio/otfs/channel.h>

#include <algorithm>
#include <cmath>
#include <vector>

namespace gr::otfs::core {

/*!
 * The gains g_i, in one of two forms.
 *
 * For a channel of paths, g_i[t] is the sum of weight * exp(j 2 pi frequency t) over the terms
 * of tap i. Otherwise it is a cubic in each piece of time, of a position that runs from -1 to 1
 * across the piece. The first and the last cubic go on beyond their pieces.
 */
struct taps {
    //! One complex exponential in one tap.
    struct term {
        int delay;
        int tone; //!< index into `frequencies`
        number weight;
    };

    std::vector<int> delays;     //!< rising, distinct
    std::vector<int> first_term; //!< tap i owns terms [first_term[i], first_term[i + 1])
    std::vector<term> terms;
    std::vector<double> frequencies; //!< the distinct Doppler shifts, in cycles a sample

    static constexpr int CUBIC = 4; //!< coefficients in a cubic
    std::vector<sample> cubics;     //!< [piece][tap][power]; empty if the taps come from paths
    double piece_length = 0, start = 0; //!< piece k begins at t = start + k * piece_length

    //! Sets the taps to cubics, whose \p coefficients are [piece][tap][power]. Piece k is
    //! centred on the \p length samples from t = k * length on.
    void assign_cubics(const std::vector<int>& rising_delays,
                       const sample* coefficients,
                       int pieces,
                       int length);

    /*!
     * Sets the taps to a valid channel, with t = 0 at its sample n = \p origin. Dopplers are in
     * cycles for each \p grid_size samples. A fractional delay becomes the taps of its filter.
     */
    void assign(const channel_state& channel, int grid_size, int origin);

    //! Multiplies every gain by \p factor.
    void scale(double factor);

    /*!
     * Writes the response to a sample sent at \p time:
     * by_delay[delays[i]] = g_i[time + delays[i]]. The entries at other delays are left as they
     * are.
     */
    void impulse_response(double time, sample* by_delay) const;

    //! Returns the mean of sum_i |g_i|^2, taking different Dopplers to be uncorrelated.
    double power() const;

    //! Returns the greatest amplitude gain at any time and frequency: a bound on it for paths,
    //! and nearly a bound for cubics.
    double peak() const;

    //! Returns the highest frequency less the lowest, in cycles a sample. For cubics it returns
    //! the frequency of a tone that is as hard to interpolate as the product of two taps.
    double doppler_spread() const;

    //! Returns the number of taps.
    int count() const { return int(delays.size()); }

    //! Returns the delay span: the longest delay less the shortest.
    int span() const { return delays.back() - delays.front(); }

    //! Returns the number of pieces. This and the next two methods are for cubics only.
    int pieces() const { return int(cubics.size() / CUBIC / delays.size()); }

    //! Returns the index of the piece whose cubics hold at \p time.
    int piece_at(int time) const
    {
        return int(std::clamp((time - start) / piece_length, 0.0, pieces() - 1.0));
    }

    //! Returns how many samples from \p time on lie in one piece, from 1 to \p limit.
    int run_in_piece(int time, int limit) const
    {
        const int piece = piece_at(time);
        const double remaining = std::ceil(start + (piece + 1) * piece_length) - time;
        return piece == pieces() - 1 ? limit : int(std::clamp(remaining, 1.0, double(limit)));
    }

private:
    void assign_paths(const std::vector<path>& paths, int grid_size, int origin);
    void assign_samples(const sampled_taps& sampled, int origin);
};

} // namespace gr::otfs::core
