// SPDX-License-Identifier: GPL-3.0-or-later
// Places the window of L = guard + 1 delays that the channel estimator sees, so that it holds
// all of the power delay profile.
//
// A Zadoff-Chu pilot measures delays only modulo L. But its two ends tell an echo that is
// inside the window from one that is a period before or after it, by maximum likelihood.
#pragma once

#include "core/sync/burst.h"

#include <array>

namespace gr::otfs::core {

/*!
 * Returns the first delay of the window. It is soon before the first echo, which need not be
 * the strongest, to leave room for late ones that are in a fade.
 *
 * \param profile each delay's power above the noise
 * \param stray the share of the echoes' energy that may lie outside the window
 */
int place_window(const floats& profile, int taps, double stray = 1e-3);

/*!
 * Finds the echoes of Zadoff-Chu pilots at the 3 L delays from -L to 2 L - 1.
 *
 * In its methods, `pilots` has a row of width() symbols for each pilot, which begins L symbols
 * before that pilot would with no delay.
 */
class pilot_echoes
{
public:
    explicit pilot_echoes(burst format);

    const burst& format() const { return d_format; }
    int width() const { return 5 * L - 2; }

    //! Returns the log-likelihood, up to a scale, that the rows hold whole pilots. Each tap
    //! that their middles show is put in the period that suits it best.
    double likelihood(rows pilots) const;

    //! Returns the best first delay for the window, counted from -L.
    int first_delay(rows pilots) const;

    /*!
     * Returns the symbols by which a frame's body should have been taken later, to hold its
     * echoes. A preamble is over too soon to show those that are weak, or in a fade just then.
     * It is 0 if little would be gained, or if this format's pilots cannot tell.
     */
    int window_shift(const sample* body) const;

private:
    struct cyclic_taps {
        matrix taps;      //!< [pilot][delay modulo L]
        floats power;     //!< the mean of each delay
        float echo_floor; //!< a delay with more power than this has an echo
    };
    struct period_fit {
        double residual_energy; //!< with every tap inside the window
        //! Holds, for each delay, how much the residual energy falls if its tap is taken a
        //! period early, where it is, or a period late.
        std::vector<std::array<double, 3>> gains;
    };
    cyclic_taps measure(rows pilots) const;
    period_fit fit_periods(rows pilots, const matrix& taps) const;
    floats delay_profile(rows pilots, const cyclic_taps& cyclic, double log_odds) const;

    const burst d_format;
    const int L;
    matrix d_echoes; //!< the row that a pilot gives, for each of the 3 L delays
};

} // namespace gr::otfs::core
