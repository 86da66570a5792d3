// SPDX-License-Identifier: GPL-3.0-or-later
// Estimates and cancels LO leakage: the transmitter's carrier, which passes through the channel
// as the signal does.
//
// It arrives as c H(t), where H is the channel's gain at zero frequency. A notch as wide as the
// Doppler would take -25 dB of the signal with it. But the pilots give H, and leave only c:
//
//     the mean of pilot i's measuring rows is   H(t_i) (c + the pilot's own mean) + noise,
//     the mean of block j's data is             H(t_j) c + the data's mean, which is small.
//
// A correlation test says whether there is any leakage. If there is, alternating least squares
// fits H, in a basis of band-limited functions (leakage_basis.h), and c.
//
// Two senders leak c0 H0 + c1 H1. The pilots split each mean into a part for either sender:
//
//     the part of sender s is                   H_s(t_i) (the pilot's own mean) + leakage / 2.
//
// With (c0, c1) = c (u0, u1) for a unit vector u, the leakage is c H for H = u0 H0 + u1 H1,
// which is fitted as above. The channel of the orthogonal mixture then shows how to turn u.
#pragma once

#include "core/sync/burst.h"

#include <array>
#include <optional>

namespace gr::otfs::core {

//! The LO leakage in one frame's body, in the units of the body's symbols.
struct lo_leakage {
    std::vector<sample> knots; //!< c H(t) at even steps of time; empty if there is no leakage
    bool other_signal = false; //!< whether some other narrowband signal is near the carrier

    //! Returns the mean power of the leakage.
    double power() const;
};

/*!
 * The canceller for the bursts of one format. Only one thread may use it at a time.
 *
 * In its methods, `body` is burst::body_length symbols of unit power, with no carrier offset.
 * `blanked` is what impulse_blanker has removed of each piece of them, or empty.
 */
class lo_leakage_canceller
{
public:
    explicit lo_leakage_canceller(burst format);

    const burst& format() const { return d_format; }

    //! Returns whether the bursts have a number of pilots that it can work with.
    bool usable() const;

    //! Returns how far Doppler may spread the leakage either way, in cycles a sample.
    double half_width() const;

    //! Returns how many knots an estimate has.
    int num_knots() const { return int(d_knot_times.size()); }

    /*!
     * Returns the leakage in a body whose data are scrambled, and so have no mean.
     *
     * \param frequency the carrier offset that was removed, in cycles a sample
     */
    lo_leakage estimate(const sample* body, double frequency, const floats& blanked);

    /*!
     * Returns the leakage for a known c, by Wiener interpolation of H between the pilots. This
     * serves data that may have a mean, for which c and H must come from the pilots alone.
     *
     * \param channel H at each pilot, or zero where that pilot has been erased
     */
    lo_leakage interpolate(number c, const sample* channel);

    //! Subtracts the straight lines between num_knots() knots, as far as they were not blanked.
    void subtract(sample* body, const sample* knots, const floats& blanked) const;

private:
    //! A unit vector of weights for the senders' channels. One sender has (1, 0).
    using mixture = std::array<number, 2>;

    //! The means of the first two equations above: each pilot's, and then each block's.
    struct observations {
        std::vector<sample> means; //!< zero where not valid
        std::vector<uint8_t> valid;
        std::vector<sample> second_parts; //!< of the pilots' means; empty with one sender

        //! Returns the senders' parts of a pilot's mean, mixed.
        sample mixed(int pilot, const mixture& u) const;
        //! Returns the share of the leakage that such a mixture holds.
        number leakage_share(const mixture& u) const;
    };
    struct first_estimate {
        number c;             //!< zero if chance could explain it
        mixture u;            //!< that gives H
        double channel_power; //!< the mean of |H|^2
    };
    //! Real functions of time, [function][time]. H is their sum, with white coefficients.
    struct basis {
        std::vector<double> at_means, at_knots;
    };

    observations observe(const sample* body, const floats& blanked) const;
    std::vector<number> channel_in_blocks(const observations& observed, const mixture& u) const;
    first_estimate detect(const observations& observed) const;
    lo_leakage fit(const observations& observed, first_estimate start, double frequency);
    std::vector<number> interpolation(const sample* channel, double noise, double power);
    const basis& channel_basis();

    const burst d_format;
    const int d_data_rows;  //!< the symbols of a block that are averaged: those before a pilot
    const int d_first_data; //!< where those of the first block start in the body
    const int d_knot_step;  //!< symbols
    const sample d_pilot_mean; //!< of the measuring rows as sent, before the pilot's phase
    std::vector<double> d_mean_times, d_knot_times; //!< in symbols of the body
    std::optional<basis> d_basis;                   //!< made when leakage is first found
};

} // namespace gr::otfs::core
