// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "circulant.h"
#include "engine.h"

namespace gr::otfs::kernels {

//! The LMMSE solve for any taps: scales them, picks a method, and checks what it returns.
class OTFS_API solver
{
public:
    solver();

    //! Fill this, then call prepare(), which rescales it.
    taps& channel() { return d_channel; }
    void prepare(const geometry& shape, double noise_var);

    //! Both arrays hold blocks * length samples. \throws std::invalid_argument if not finite
    void solve(const sample* received, sample* equalized);

    //! The mean of the diagonal of H^H Psi^-1 H over the samples that were sent.
    double gain();

private:
    engine& single_precision();
    void use(engine& next, double noise_var);
    int affordable_steps() const;
    void factor_and_solve(const sample* received, sample* equalized);

    geometry d_shape{};
    taps d_channel;
    double d_scale = 1, d_noise_var = 0; // scaled so that channel power + noise_var = 1

    buffer d_storage;
    const std::unique_ptr<engine> d_single, d_wide, d_double;
    engine* d_current = nullptr; // the one that holds this channel
    const std::unique_ptr<iterative_engine> d_iterative;
    circulant d_circulant;
    bool d_static = false;
};

} // namespace gr::otfs::kernels
