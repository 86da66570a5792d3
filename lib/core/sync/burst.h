// SPDX-License-Identifier: GPL-3.0-or-later
// The format of a burst, as every step of the synchronizer needs it:
//
//     rising chirp | falling chirp | training | gap | body
//
// The body has a pilot in each block. Burst.kernel() in _sync/burst.py fills this in.
//
// With two streams a pilot has the period 2 L, and the second sender's is the first one's, L
// symbols later. So it measures 2 L taps: the first sender's L delays, and then the second's.
#pragma once

#include "core/estimation/pilots.h"
#include "core/sync/pulse.h"

namespace gr::otfs::core {

//! One frame on the air. Lengths and positions are in symbols.
struct burst {
    int taps;            //!< L = guard + 1, the delays that a pilot measures of each sender
    int streams;         //!< 1 or 2: the senders
    int stride;          //!< from one pilot to the next: one block
    int num_pilots;      //!< in the body
    int first_pilot;     //!< where the first pilot starts in the body
    int body_start;      //!< where the body starts in the burst
    int body_length;     //!< with all guards
    int training_period; //!< of the training, which only an impulse pilot has
    bool scrambled;      //!< whether the data are sure to be white
    bool impulse_pilot;  //!< or else it is a Zadoff-Chu sequence
    bool distinct_pilot_ends; //!< whether a pilot's ends tell delays L apart from each other
    double pilot_energy;      //!< of a pilot's measuring rows
    double roll_off;          //!< of the root-raised-cosine pulse
    matrix chirps;            //!< [rising, falling][symbol]
    matrix sequence;          //!< [sender]: a pilot from its start, without trailing zeros
    matrix phases;            //!< one row: the known phase factor of each pilot
    matrix correlator;        //!< [row][tap]: takes measuring rows to least-squares taps
    floats delayed_pulses;    //!< the taps of a pulse_bank with an odd number of rows

    int guard() const { return taps - 1; }
    //! Returns a pilot's period, which is also the number of its measuring rows and its taps.
    int period() const { return streams * taps; }
    int pilot_length() const { return guard() + period(); }
    int chirp_length() const { return chirps.length; }

    //! Returns where the measuring rows of a pilot start in the body.
    int measuring_start(int pilot) const { return first_pilot + guard() + pilot * stride; }

    //! Returns each pilot's measuring rows: its last period, which no echo of data reaches.
    rows measuring_rows(const sample* body) const
    {
        return {body + measuring_start(0), num_pilots, period(), stride};
    }

    //! Returns the channel's taps, [pilot][tap], from each pilot's measuring rows.
    matrix least_squares_taps(rows measuring) const
    {
        return core::least_squares_taps(measuring, correlator, phases[0]);
    }

    //! Returns the pulse at every fractional delay.
    pulse_bank pulses() const
    {
        return {delayed_pulses.data(), int(delayed_pulses.size()) / pulse_bank::LENGTH};
    }

    //! Returns the pulse_bank::LENGTH taps of the pulse with no delay.
    const float* pulse() const
    {
        return pulses().taps + pulses().rows / 2 * pulse_bank::LENGTH;
    }

    /*!
     * Writes \p count symbols of the matched filter, from OVERSAMPLING * (count +
     * PULSE_SYMBOLS) samples. It first removes a DC offset, an IQ image and a carrier offset in
     * cycles a sample.
     */
    void match(const sample* raw,
               int count,
               sample dc,
               sample image,
               double frequency,
               sample* symbols) const
    {
        match_pulses(raw, count, {pulse(), 1}, {dc, image, frequency, 0, OVERSAMPLING},
                     symbols);
    }
};

} // namespace gr::otfs::core
