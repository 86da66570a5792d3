// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/dense.h"

#include <deque>
#include <mutex>

/*!
 * \file
 * A Wiener filter in delay and time, for taps with a dense Doppler spectrum.
 *
 * The measured taps are split into modes, the eigenvectors of their covariance over delay, of
 * which few rise above the noise. A mode x of power p is taken to have a flat Doppler spectrum
 * of width +-w, and so the covariance p C over the pilots, with
 *
 *     C(i, j) = sinc(2 w (i - j)) = U diag(c) U^T.
 *
 * The width is chosen from a list by maximum likelihood. The mode's best estimate at the wanted
 * times is then
 *
 *     p C(wanted, pilots) U (p diag(c) + noise I)^-1 U^T x.
 */
namespace gr::otfs::core {

class wiener_filter
{
public:
    //! The times of the pilots, and those at which taps are wanted.
    struct timing {
        int pilots;
        double first_pilot, stride; //!< in samples
        int times;                  //!< how many are wanted; the first is at zero
        double step;                //!< in samples, between the wanted times
    };

    //! \p skew is [delay][delay]. A pilot measures g + g' skew, g' being the change in a
    //! sample.
    wiener_filter(timing when, matrix skew);

    struct estimate {
        matrix taps;  //!< [time][delay], multiplied by `level`
        double power; //!< of the taps before that, summed over the delays
        double error; //!< their mean squared error, in the same way
    };

    /*!
     * Returns the taps at the wanted times. Any number of threads may call it at once.
     *
     * \param measured is the normalized taps, as [pilot][delay].
     * \param noise is the noise variance of each of them, above zero.
     * \param level is the gain that undoes the normalization.
     */
    estimate operator()(rows measured, float noise, float level) const;

    //! Returns how many taps a measurement must have: pilots times delays.
    int measured_size() const { return d_when.pilots * d_skew.count; }

private:
    //! The leading eigenvectors of C, for one width that the spectrum may have.
    struct basis {
        double width;                //!< w, in cycles a block
        int first, rank;             //!< its rows of d_eigenvalues and d_analysis
        std::vector<double> vectors; //!< U^T
        mutable std::once_flag synthesis_once;
        mutable floats synthesis; //!< C(wanted, pilots) U
    };

    //! Returns the likeliest basis for \p modes, [pilot][mode], whose \p powers are rising.
    const basis& likeliest(rows modes, const floats& powers, float noise) const;
    //! Returns the basis's synthesis matrix, which is made when it is first needed.
    const floats& synthesis(const basis& chosen) const;
    //! Returns the taps for the \p filtered modes, [time][mode], whose \p shapes are
    //! [mode][delay].
    matrix to_taps(const matrix& filtered, const matrix& shapes, float level) const;

    const timing d_when;
    const matrix d_skew;
    std::deque<basis> d_bases;
    floats d_eigenvalues, d_analysis; //!< c and U^T of all the widths, one below another
};

//! The delays from `first` up to `end`, which is left out.
struct delay_range {
    int first, end;
};

/*!
 * Returns the delays of \p taps, [time][delay], that are worth keeping: at least one. Those
 * that are dropped at each end together hold less than \p share of the noise, and of the taps'
 * power.
 */
delay_range significant_delays(rows taps, double noise_var, double share);

} // namespace gr::otfs::core
