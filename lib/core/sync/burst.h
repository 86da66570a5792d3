// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/estimation/pilots.h"
#include "core/sync/pulse.h"

namespace gr::otfs::core {

inline constexpr int OVERSAMPLING = 2;

//! A frame on the air, as Burst in _air/burst.py has it. Lengths are in symbols.
struct burst {
    int taps, stride, num_pilots, first_pilot, body_start, body_length;
    bool scrambled, impulse;
    double pilot_energy;
    matrix chirps, sequence, phases, correlator; //!< the phases are those of its pilots
    floats pulse;

    int guard() const { return taps - 1; }
    int pilot_length() const { return 2 * taps - 1; }
    int pulse_symbols() const { return int(pulse.size()) / OVERSAMPLING; }

    //! The rows of each pilot that no data reach.
    rows measuring_rows(const sample* body) const
    {
        return {body + first_pilot + guard(), num_pilots, taps, stride};
    }

    matrix least_squares_taps(rows measuring) const
    {
        return core::least_squares_taps(measuring, correlator, phases[0]);
    }

    //! The matched filter, on OVERSAMPLING * (count + pulse_symbols()) samples.
    void match(const sample* raw,
               int count,
               sample dc,
               sample image,
               double frequency,
               sample* symbols) const
    {
        match_pulses(raw, count, {pulse.data(), 1}, {dc, image, frequency, 0, OVERSAMPLING},
                     symbols);
    }
};

} // namespace gr::otfs::core
