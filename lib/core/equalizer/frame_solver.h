// SPDX-License-Identifier: GPL-3.0-or-later
// LMMSE equalization of a frame of any kind: cancels the pilot, if there is one, and reduces
// the frame to the independent cyclic blocks that `solver` takes.
#pragma once

#include "core/equalizer/pilot_canceller.h"
#include "core/equalizer/solver.h"

#include <optional>

namespace gr::otfs::core {

//! The order of a grid's data symbols in an array.
enum class symbol_order {
    delay_fastest,   //!< [stream][Doppler bin][delay bin], which is a frame's order
    doppler_fastest, //!< [delay bin][stream][Doppler bin]
};

//! How good the symbols of frame_solver::approximate_symbols() are.
struct symbol_quality {
    stream_values variances; //!< of an unbiased symbol's error, for symbols of unit power
    bool harmless;           //!< whether the approximation added too little to them to matter
};

//! The implementation of lmmse_solver, and the packet receiver's approximate solve.
class frame_solver
{
public:
    //! Sets the frame and each antenna's channel, as lmmse_solver::set_channels() does.
    void set_channels(const frame& frame, const channel_state* channels, int antennas);
    int num_antennas() const { return d_antennas; }
    int num_streams() const { return d_frame ? d_frame->streams() : 0; }

    //! Equalizes one frame exactly, as lmmse_solver::equalize_antennas() does.
    void equalize(const sample* const* received, sample* equalized);

    /*!
     * Equalizes an OTFS frame that has a pilot with solver::solve_approximately(), demodulates
     * it, and removes the bias. A stream that no antenna hears has symbols of zero and a
     * variance of 1e30.
     *
     * \param received frame.num_received() samples for each antenna
     * \param symbols gets the N * pilot().first_row data symbols of each stream, in the given
     *     \p order
     * \throws std::invalid_argument if a sample is NaN or infinite
     * \throws std::logic_error if there is no channel yet, or the frame has no pilot
     */
    symbol_quality approximate_symbols(const sample* const* received,
                                       quasi_static_use quasi_static,
                                       symbol_order order,
                                       sample* symbols);

    //! Returns the solver that holds the channel.
    //! \throws std::logic_error if there is no channel yet
    solver& prepared_solver();

private:
    //! Arrays in the scratch memory, each as [block][row] of the solver's geometry.
    struct data_blocks {
        std::array<const sample*, MAX_ANTENNAS> received; //!< with the pilot cancelled
        sample* solved;                                   //!< room for each stream's solution
    };

    void check_finite(const sample* const* received) const;
    data_blocks cancel_pilot(const sample* const* received);

    solver d_solver;
    std::optional<frame> d_frame;
    int d_antennas = 0;
    std::array<pilot_canceller, MAX_ANTENNAS> d_cancellers;
    buffer d_scratch;
};

} // namespace gr::otfs::core
