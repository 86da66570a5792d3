// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/sync/burst.h"

#include <array>

/*!
 * Where the window of delays goes, so that it holds all the echoes.
 *
 * A Zadoff-Chu pilot measures delays modulo L = guard + 1. Only its two ends tell an echo that
 * is inside the window from one that is a period before or after.
 */
namespace gr::otfs::core {

/*!
 * The first delay of the window, from each delay's power above the noise: soon before the first
 * echo, which need not be the strongest, to leave room for late ones that are in a fade.
 *
 * \param stray the share of the echoes' energy that may lie outside
 */
int place(const floats& profile, int taps, double stray = 1e-3);

//! Its rows are width() symbols around each pilot, for the delays from -L to 2 L - 1.
class pilot_echoes
{
public:
    explicit pilot_echoes(burst shape);

    const burst& shape() const { return d_burst; }
    int width() const { return 5 * L - 2; }

    //! Of whole pilots, each with the taps that its middle shows, in the periods that suit.
    double likelihood(rows heard) const;

    //! The window's first delay, from 0 for -L.
    int first_delay(rows heard) const;

    //! The symbols by which a frame's body should have been taken later. A preamble is over too
    //! soon to show the echoes that are weak, or in a fade just then.
    int shift(const sample* body) const;

private:
    struct measured {
        matrix taps; //!< at the delays modulo L
        floats power;
        float noise;
    };
    measured measure(rows heard) const;
    struct fit {
        double unexplained;                       //!< the energy that the taps leave
        std::vector<std::array<double, 3>> gains; //!< of each, a period early, as is, and late
    };
    fit fitted(rows heard, const matrix& taps) const;
    floats profile(rows heard, const measured& found, double odds) const;

    const burst d_burst;
    const int L;
    matrix d_echoes; //!< a pilot's row, for each of the 3 L delays
};

} // namespace gr::otfs::core
