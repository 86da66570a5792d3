// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/equalizer/pilot_canceller.h"
#include "core/equalizer/solver.h"

#include <optional>

namespace gr::otfs::core {

//! The solver for a frame of any kind, with or without a pilot. lmmse_solver is its public
//! face.
class frame_solver
{
public:
    void set_channels(const frame& frame, const channel_state* channels, int antennas);
    int num_antennas() const { return d_antennas; }

    void equalize(const sample* const* received, sample* equalized);

    struct rough_estimate {
        double variance;
        bool harmless;
    };

    /*!
     * The unbiased symbols of an OTFS frame with a pilot, through
     * solver::solve_approximately(). They are in a frame's order, or \p by_delay with the
     * Doppler fastest.
     */
    rough_estimate
    rough_symbols(const sample* const* received, bool forced, bool by_delay, sample* symbols);

    //! \throws std::logic_error if there is no channel yet
    solver& ready();

private:
    using arrays = std::array<const sample*, MAX_ANTENNAS>;
    void check_finite(const sample* const* received) const;
    //! Each antenna's blocks with no pilot. Their solution goes before them, in the scratch.
    std::pair<arrays, sample*> without_pilot(const sample* const* received);

    solver d_solver;
    std::optional<frame> d_frame;
    int d_antennas = 0;
    std::array<pilot_canceller, MAX_ANTENNAS> d_cancellers;
    buffer d_scratch;
};

} // namespace gr::otfs::core
