// SPDX-License-Identifier: GPL-3.0-or-later
// Places the window of L = guard + 1 delays that the channel estimator sees, so that it holds
// all of the power delay profile.
//
// A Zadoff-Chu pilot measures delays only modulo L. But its two ends tell an echo that is
// inside the window from one that is a period before or after it, by maximum likelihood.
//
// With two senders, an echo that is L delays outside the window passes for the other sender's
// inside it. The ends tell those apart in the same way, and one window holds the echoes of
// both.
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
    int width() const { return 3 * L - 1 + d_format.pilot_length(); }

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
        matrix taps;      //!< [pilot][sender * L + delay], if all are inside the window
        floats power;     //!< the mean of each tap
        float echo_floor; //!< a tap with more power than this has an echo
    };
    struct period_fit {
        double residual_energy; //!< with every tap inside the window
        //! Holds, for each tap, how much the residual energy falls if it is taken L delays
        //! early, where it is, or L delays late.
        std::vector<std::array<double, 3>> gains;
    };
    cyclic_taps measure(rows pilots) const;
    period_fit fit_periods(rows pilots, const matrix& taps) const;
    floats delay_profile(rows pilots, const cyclic_taps& cyclic, double log_odds) const;

    const burst d_format;
    const int L;
    const int P;     //!< the pilot's period, and the number of its taps
    matrix d_echoes; //!< the row that each tap gives: all early, all inside, and all late
};

} // namespace gr::otfs::core
