// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/sync/burst.h"

#include <optional>
#include <tuple>

namespace gr::otfs::core {

//! Every test is a ratio of energies, so no level is special.
class preamble_finder
{
public:
    /*!
     * \param threshold the share of a chirp's energy that its echoes must hold
     * \param shift the symbols by which the carrier offset may move a chirp's echoes
     * \param slack the symbols that inspect() looks either way
     */
    preamble_finder(burst shape, double threshold, int shift, int slack);

    //! At one sampling phase, without DC or loud bursts, and of unit energy.
    matrix symbols(const sample* raw, int count, double frequency) const;

    //! In symbols(): the last delays of the windows that hold a rising chirp's echoes.
    std::vector<int> scan(const sample* symbols, int count) const;

    int inspected() const;
    /*!
     * In inspected() samples, of which the first 2 * slack come before the likely start. Gives
     * the start, the frequency and the share of signal. A right \p frequency saves work.
     */
    std::optional<std::tuple<int, double, double>> inspect(const sample* raw,
                                                           double frequency) const;

private:
    struct echoes {
        matrix phases;   //!< the symbols at each sampling phase
        floats power[2]; //!< by chirp, and by sample of delay
    };
    echoes listen(const sample* raw, double frequency) const;
    double apart(const echoes& heard) const;
    matrix matched_spectra(int length) const;

    const burst d_burst;
    const int K, d_shift, d_slack;
    const double d_threshold;
    const matrix d_short_spectra, d_long_spectra;
};

/*!
 * For symbols in which a pilot may repeat after `taps`: x[n + taps] conj(x[n]) summed over
 * blocks and over each run of taps - 1 places, and the variance of such a sum in noise.
 */
std::pair<matrix, double> repeats(const sample* symbols, int blocks, int stride, int taps);

} // namespace gr::otfs::core
