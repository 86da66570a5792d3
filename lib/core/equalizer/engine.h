// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/equalizer/antennas.h"
#include "core/equalizer/geometry.h"
#include "core/support/arithmetic.h"
#include "core/support/buffer.h"

#include <memory>
#include <string>
#include <vector>

//! The vectorised kernels, each compiled for several instruction sets and chosen at run time.
namespace gr::otfs::core {

//! With several antennas, rounding reaches z through Psi^-1 alone. While the gain of that,
//! times |H|, is below this, single precision errs by under 1e-4 on hard channels.
inline constexpr double MAX_JOINT_AMPLIFICATION = 300;

/*!
 * Solves z = H^H y, Psi y = r with Psi = H H^H + noise_var I, in one precision. With several
 * antennas it solves Psi z = sum of H_a^H r_a, with Psi = sum of H_a^H H_a + noise_var I.
 */
class engine
{
public:
    virtual ~engine() = default;

    //! \p channel, of about unit power, must outlive the solves.
    virtual void prepare(const geometry& shape, const antennas& channel, double noise_var) = 0;

    /*!
     * Takes a signal for each antenna. The first call after prepare() also factors.
     * \return how much rounding was amplified: |y| / |z|, or with several antennas the RMS gain
     *     of Psi^-1; NaN after a breakdown
     */
    virtual double solve(const signal* received, sample* equalized) = 0;

    //! Of Psi. It factors, unless solve() has.
    virtual double log_determinant() = 0;
};

//! Reaches the same z by iteration.
class iterative_engine
{
public:
    virtual ~iterative_engine() = default;

    //! For one block, and taps from paths. Returns false if it is not sure of z in time.
    virtual bool solve(const geometry& shape,
                       const taps& channel,
                       double noise_var,
                       int most_steps,
                       const sample* received,
                       double scale,
                       sample* equalized) = 0;
};

std::unique_ptr<iterative_engine> make_iterative_engine();

enum class precision { float32, float64 };

//! The factor, by far the largest array, goes in \p storage so that engines can share it.
std::unique_ptr<engine> make_band_engine(precision type, buffer& storage);

//! The same in single precision on 512-bit vectors, or null on a machine where they do not pay.
std::unique_ptr<engine> make_engine_512(buffer& storage);
bool engine_512_gains(const geometry& shape, int span);

/*!
 * y[t] = sum_i g_i[t] x[t - delays[i]] on some stretches of time. Stretch k of x starts at
 * in + k * pitch, with its past readable before it. Those of y follow one another in \p out.
 */
void convolve(
    const taps& channel, const stretches& times, const sample* in, int pitch, sample* out);

//! Those that this build has and this machine can run, best first.
std::vector<std::string> instruction_sets();
std::string instruction_set();
//! For tests and benchmarks. Engines made before the call keep their own.
void select_instruction_set(const std::string& name);

} // namespace gr::otfs::core
