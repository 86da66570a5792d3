// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/arithmetic.h"

#include <gnuradio/otfs/channel.h>

#include <algorithm>
#include <cmath>
#include <vector>

namespace gr::otfs::core {

/*!
 * A channel as time-varying taps: r[t] = sum_i g_i[t] x[t - delays[i]].
 *
 * From paths, g_i[t] is the sum of weight * exp(j 2 pi frequency t) over the terms of tap i.
 * Otherwise it is a cubic in each piece of time, of a position from -1 to 1 across the piece.
 * The first and the last cubic go on beyond their pieces.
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
    std::vector<sample> cubics; //!< [piece][tap][power]; empty if the taps come from paths
    double piece_length = 0, start = 0; //!< piece k begins at t = start + k * piece_length

    //! Piece k is centred on the \p length samples from t = k * length on.
    void assign_cubics(const std::vector<int>& rising_delays,
                       const sample* coefficients,
                       int pieces,
                       int length);
    //! The channel of a grid of \p grid_size samples, with t = 0 at its sample n = \p origin.
    void assign(const channel_state& channel, int grid_size, int origin);
    void scale(double factor);

    //! by_delay[delay] = g[time + delay] of each tap: the echoes of a sample sent at that time.
    void echoes_of(double time, sample* by_delay) const;

    //! The mean of sum_i |g_i|^2, taking different Dopplers to be uncorrelated.
    double power() const;
    //! The greatest gain at any time and frequency: a bound for paths, nearly one for cubics.
    double peak() const;
    //! From the lowest frequency to the highest, in cycles a sample; for cubics, the frequency
    //! of a tone that is as hard to interpolate as the product of two taps.
    double doppler_spread() const;
    int count() const { return int(delays.size()); }
    int span() const { return delays.back() - delays.front(); }

    int pieces() const { return int(cubics.size() / CUBIC / delays.size()); }
    int piece_at(int time) const
    {
        return int(std::clamp((time - start) / piece_length, 0.0, pieces() - 1.0));
    }
    //! How many samples from \p time on, \p most at most, lie in one piece.
    int run_in_piece(int time, int most) const
    {
        const int piece = piece_at(time);
        const double left = std::ceil(start + (piece + 1) * piece_length) - time;
        return piece == pieces() - 1 ? most : int(std::clamp(left, 1.0, double(most)));
    }

private:
    void assign_paths(const std::vector<path>& paths, int grid_size, int origin);
    void assign_samples(const sampled_taps& sampled, int origin);
};

} // namespace gr::otfs::core
