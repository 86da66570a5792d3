// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "engine.h"

namespace gr::otfs::kernels {

//! The LMMSE solve for any taps: scales them, picks an engine, and checks what it returns.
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
    void use(engine& next, double noise_var);

    geometry d_shape{};
    taps d_channel;
    double d_scale = 1, d_noise_var = 0; // scaled so that channel power + noise_var = 1

    buffer d_storage;
    const std::unique_ptr<engine> d_single, d_double;
    engine* d_current = nullptr;
};

} // namespace gr::otfs::kernels
