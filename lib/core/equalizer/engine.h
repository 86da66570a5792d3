// SPDX-License-Identifier: GPL-3.0-or-later
// The interface to the vectorised kernels in simd/: the banded Cholesky solver, conjugate
// gradients, and the time-varying convolution. Each is compiled for several instruction sets,
// of which one is chosen at run time.
//
// H is the channel matrix, r the received samples and z the LMMSE estimate of the sent ones.
#pragma once

#include "core/equalizer/antennas.h"
#include "core/equalizer/geometry.h"
#include "core/support/arithmetic.h"
#include "core/support/buffer.h"

#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace gr::otfs::core {

//! This bounds the RMS gain of Psi^-1, times |H|, for a joint solve in single
//! precision. Rounding then reaches z through Psi^-1 alone, and below this bound it errs by
//! under 1e-4 on hard channels.
inline constexpr double MAX_JOINT_AMPLIFICATION = 300;

/*!
 * A direct solver in one precision. For one antenna it solves
 *
 *     Psi y = r,  z = H^H y,        with Psi = H H^H + noise_var I,
 *
 * and for several antennas a
 *
 *     Psi z = sum of H_a^H r_a,     with Psi = sum of H_a^H H_a + noise_var I.
 *
 * Two streams take the second form, with their samples interleaved: sample m of stream s is
 * unknown 2 m + s. Psi is then still one band.
 */
class engine
{
public:
    virtual ~engine() = default;

    //! Sets the system, and discards any earlier factor. \p channel has about unit power and
    //! must outlive the solves. \p noise_vars has the noise_var on each stream's part of the
    //! diagonal, which is above zero.
    virtual void prepare(const geometry& shape,
                         const antennas& channel,
                         const stream_values& noise_vars) = 0;

    /*!
     * Computes z. The first call after prepare() also factors Psi.
     *
     * \param received one entry for each antenna, whose samples are [block][row]
     * \param equalized gets z, as [stream][block][row]
     * \return how much rounding was amplified: |y| / |z|, or in a joint solve the RMS gain
     *     of Psi^-1. It is NaN if the factorisation broke down or z is not finite.
     */
    virtual double solve(const scaled_samples* received, sample* equalized) = 0;

    //! Returns ln det(Psi), summed over all blocks. It factors, unless solve() has.
    virtual double log_determinant() = 0;

    //! Returns ln det(Psi) if a solve() of two streams has found it on its way.
    virtual std::optional<double> known_log_determinant() const = 0;
};

//! An iterative solver that reaches the same z for one antenna, in single precision.
class iterative_engine
{
public:
    virtual ~iterative_engine() = default;

    /*!
     * Computes z from scale * received, for a shape of one block and taps that come from paths.
     *
     * \return whether z was proved accurate within \p max_steps steps. If not, as for samples
     *     that are not finite, \p equalized is left as it was.
     */
    virtual bool solve(const geometry& shape,
                       const taps& channel,
                       double noise_var,
                       int max_steps,
                       const sample* received,
                       double scale,
                       sample* equalized) = 0;
};

//! Returns a conjugate-gradient solver for the current instruction set.
std::unique_ptr<iterative_engine> make_iterative_engine();

enum class precision { float32, float64 };

//! Returns a banded Cholesky solver for the current instruction set, on vectors of up to 256
//! bits. The factor, by far the largest array, goes in \p storage so that engines can share it.
std::unique_ptr<engine> make_band_engine(precision type, buffer& storage);

//! Returns a single-precision band engine on 512-bit vectors, or null on a machine that lacks
//! them or where they do not pay.
std::unique_ptr<engine> make_engine_512(buffer& storage);

//! Returns whether the 512-bit engine is the faster one for this system.
bool engine_512_is_faster(const geometry& shape, const antennas& channel);

/*!
 * Applies a channel on some intervals of time: y[t] = sum_i g_i[t] x[t - delays[i]].
 *
 * \param in x: interval k starts at in + k * pitch, with delays.back() samples of its past
 *     readable before it. A pitch of 0 gives every interval the same x.
 * \param out gets y, as [interval][sample]
 */
void convolve(const taps& channel,
              const time_intervals& intervals,
              const sample* in,
              int pitch,
              sample* out);

//! Returns the instruction sets that this build has and this machine can run, best first.
std::vector<std::string> instruction_sets();

//! Returns the name of the instruction set in use.
std::string instruction_set();

/*!
 * Makes the whole process use one instruction set, for tests and benchmarks. Engines made
 * before the call keep the one they have.
 * \throws std::invalid_argument unless \p name is among instruction_sets()
 */
void select_instruction_set(const std::string& name);

} // namespace gr::otfs::core
