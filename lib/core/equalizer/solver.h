// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/equalizer/circulant.h"
#include "core/equalizer/engine.h"

#include <array>

namespace gr::otfs::core {

//! The LMMSE solve for any taps: scales them, picks a method, and checks what it returns.
class solver
{
public:
    solver();

    //! Fill this, then call prepare() with each antenna's noise variance. It rescales them.
    antennas& channel() { return d_channel; }
    void prepare(const geometry& shape, const double* noise_vars);

    /*!
     * Each antenna's array, and the result, hold blocks * length samples.
     * \throws std::invalid_argument if they are not finite
     */
    void solve(const sample* const* received, sample* equalized);

    //! What solve_approximately() has done.
    struct roughness {
        double gain;   //!< nearly gain()
        double excess; //!< the mean square of its difference from solve()
        bool harmless; //!< whether that is too little to matter
    };

    /*!
     * For zero-padded blocks: the frozen solve where that is quicker, and either harmless or
     * \p forced; and else solve().
     */
    roughness
    solve_approximately(const sample* const* received, bool forced, sample* equalized);

    //! The mean factor by which the solve shrinks a sample that was sent.
    double gain();

    //! log2 det(I + H^H H / noise_var), for each sample that was sent.
    double capacity();

private:
    engine& single_precision();
    engine& for_determinants();
    void use(engine& next, double noise_var);
    int affordable_steps() const;
    using signals = std::array<signal, MAX_ANTENNAS>;
    signals signals_of(const sample* const* received) const;
    void factor_and_solve(const signal* received, sample* equalized);

    geometry d_shape{};
    antennas d_channel;     // those that are heard
    double d_noise_var = 0; // scaled so that channel power + noise_var = 1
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
    bool d_static = false;
};

} // namespace gr::otfs::core
