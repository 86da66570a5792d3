// SPDX-License-Identifier: GPL-3.0-or-later
// The LMMSE solve z = H^H (H H^H + noise_var I)^-1 r on independent cyclic blocks.
//
// It scales the channel to unit power and picks a method: the DFT for a time-invariant channel,
// conjugate gradients for a few paths far apart, and otherwise a banded Cholesky factorisation.
// That starts in single precision, and is repeated in double if rounding was amplified too far.
// docs/algorithm.md gives the accuracy.
#pragma once

#include "core/equalizer/circulant.h"
#include "core/equalizer/engine.h"

#include <array>

namespace gr::otfs::core {

//! When an approximate solve keeps to the quasi-static equalizer, where that is the faster one.
enum class quasi_static_use {
    if_harmless, //!< only if a trial shows a loss of 0.13 dB at most
    always,      //!< whatever the loss, unless nothing of a stream is left
};

//! Solves for any taps and any number of antennas and streams, and keeps its memory between
//! channels.
class solver
{
public:
    solver();

    //! Returns the taps, for the caller to fill in before each prepare().
    antennas& channel() { return d_channel; }

    /*!
     * Takes up the taps in channel(), which it rescales in place, leaving out antennas of no
     * SNR.
     *
     * \param noise_vars each antenna's noise variance per complex sample, finite and not
     *     negative. They are raised together, from zero too, to hold the total SNR to
     *     1 / lmmse_solver::NOISE_FLOOR.
     */
    void prepare(const geometry& shape, const double* noise_vars);

    /*!
     * Computes z exactly.
     *
     * \param received an array for each antenna that prepare() was given, as [block][row]
     * \param equalized gets z, as [stream][block][row]; the rows from shape.active on are of no
     *     use
     * \throws std::invalid_argument if a sample that it reads is NaN or infinite, or z
     *     overflows
     */
    void solve(const sample* const* received, sample* equalized);

    //! How the result of solve_approximately() relates to the exact one.
    struct approximation {
        stream_values gains;      //!< nearly gains()
        stream_values excess_mse; //!< the mean square of its difference from solve()
        bool harmless;            //!< whether that is too little to matter
    };

    /*!
     * Computes z for zero-padded blocks, with the arrays of solve(). It uses the quasi-static
     * equalizer if that is faster and \p quasi_static allows it, and otherwise factors as
     * solve() does. The samples must be finite.
     */
    approximation solve_approximately(const sample* const* received,
                                      quasi_static_use quasi_static,
                                      sample* equalized);

    //! Returns the mean factor, from 0 to 1, by which the solve shrinks each stream's samples.
    stream_values gains();

    //! Returns log2 det(I + H^H H / noise_var) in bits, over the number of a stream's sent
    //! samples.
    double capacity();

private:
    using antenna_samples = std::array<scaled_samples, MAX_ANTENNAS>;

    engine& single_precision();
    engine& determinant_engine();
    void use(engine& next);
    int affordable_steps() const;
    antenna_samples with_scales(const sample* const* received) const;
    void factor_and_solve(const scaled_samples* received, sample* equalized, double slack);

    geometry d_shape{};
    antennas d_channel;     // after prepare(), only the antennas that count
    double d_noise_var = 0; // scaled so that channel power + noise_var = 1

    //! An antenna that counts: its index among the caller's, and the factor on its taps.
    struct source {
        int antenna;
        double scale;
    };
    std::vector<source> d_sources;

    buffer d_storage, d_quasi_static_memory;
    const std::unique_ptr<engine> d_single, d_single_512, d_double;
    engine* d_current = nullptr; // the one that holds this channel
    const std::unique_ptr<iterative_engine> d_iterative;
    circulant d_circulant;
    bool d_is_circulant = false;
};

} // namespace gr::otfs::core
