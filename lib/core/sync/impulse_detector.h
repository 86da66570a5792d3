// SPDX-License-Identifier: GPL-3.0-or-later
// Detects impulsive interference in a frame's body, with an energy detector at several scales.
//
// The power of each short piece is divided by what the channel and the noise account for, as
// the pilots on either side measure it. The pilots also tell interference from a peak of the
// fading: interference fills the delays that have no echo.
#pragma once

#include "core/sync/burst.h"

namespace gr::otfs::core {

//! The symbols in a piece, which is the unit in which interference is detected and blanked.
inline constexpr int PIECE = 4;

//! One antenna's samples of a burst, and how the matched filter takes the body from them.
struct received_burst {
    const sample* samples;
    int count;
    distortion front_end;
};

//! The impulsive interference in one body.
struct impulses {
    float noise_power; //!< of a symbol, where there is no interference
    //! Holds each hit piece's power over the expected power, and 0 for the other pieces.
    //! It is empty if no piece is hit.
    floats excess;
};

//! The detector for the bursts of one format. A `body` is burst::body_length symbols.
class impulse_detector
{
public:
    static constexpr int NO_PILOT = -1;

    explicit impulse_detector(burst format);

    const burst& format() const { return d_format; }
    int num_pieces() const { return d_format.body_length / PIECE; }

    //! Returns the pilot in whose measuring rows the middle of a piece lies, or NO_PILOT.
    int pilot_of(int piece) const { return d_pilot_of_piece[piece]; }

    //! Returns the piece whose pulses peak nearest to a sample of the burst.
    int piece_of(int sample_index, const distortion& front_end) const;

    //! Returns the noise power of a symbol, from the pilots' delays that have no echo.
    float noise_power(const sample* body) const { return measure_pilots(body).noise_power; }

    //! Returns the interference in a body, which the matched filter has taken from \p raw.
    impulses detect(const sample* body, const received_burst& raw) const;

private:
    struct pilot_levels {
        floats expected;             //!< the power of a symbol near each pilot
        std::vector<uint8_t> jammed; //!< whether interference has hit each pilot
        float noise_power;           //!< of a symbol
    };

    pilot_levels measure_pilots(const sample* body) const;
    floats power_ratios(const sample* body, const pilot_levels& pilots) const;
    std::vector<uint8_t> wideband_runs(const std::vector<int>& runs,
                                       const received_burst& raw) const;

    const burst d_format;
    std::vector<int> d_pilot_of_piece;
    floats d_allowance; //!< the factor by which a strong pilot may raise each piece; or empty
};

//! Returns, for each value, whether any that is within \p reach places of it is above zero.
std::vector<uint8_t> dilate(const floats& values, int reach);

} // namespace gr::otfs::core
