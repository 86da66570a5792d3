// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/dense.h"

#include <deque>
#include <mutex>

/*!
 * A Wiener filter in delay and time, for taps with a dense Doppler spectrum.
 *
 * The measured taps are split into modes, the eigenvectors of their covariance over delay, of
 * which few rise above the noise. A mode x of power p is taken to have a flat Doppler spectrum
 * of width +-w, and so the covariance p C over the pilots, with C(i, j) = sinc(2 w (i - j)) = U
 * diag(c) U^T. Its best estimate at other times is p C(wanted, pilots) U (p diag(c) + noise
 * I)^-1 U^T x.
 */
namespace gr::otfs::core {

class wiener_filter
{
public:
    //! In samples: the pilots' times, and those that are wanted, which start at zero.
    struct timing {
        int pilots;
        double first_pilot, stride;
        int times;
        double step;
    };

    //! What a pilot measures is g + g' skew.
    wiener_filter(timing when, matrix skew);

    struct estimate {
        matrix taps;         //!< by time and delay, times `level`
        double power, error; //!< of the taps and of their estimate, summed over the delays
    };

    //! \p measured is by pilot and delay, and \p noise that of each of its values.
    estimate operator()(rows measured, float noise, float level) const;

    int measured_size() const { return d_when.pilots * d_skew.count; }

private:
    //! For one width that the spectrum may have.
    struct basis {
        double width;
        int first, rank;             //!< its rows of d_eigenvalues and d_analysis
        std::vector<double> vectors; //!< U^T
        mutable std::once_flag made;
        mutable floats synthesis; //!< C(wanted, pilots) U
    };

    const basis& likeliest(rows modes, const floats& powers, float noise) const;
    const floats& synthesis(const basis& chosen) const;
    matrix to_taps(const matrix& smooth, const matrix& shapes, float level) const;

    const timing d_when;
    const matrix d_skew;
    std::deque<basis> d_bases;
    floats d_eigenvalues, d_analysis; // c and U^T of all widths, one below another
};

/*!
 * The first delay, and the one after the last, without those at each end that together hold
 * less than \p share of the noise, and of the taps' own power.
 */
std::pair<int, int> significant_delays(rows taps, double noise_var, double share);

} // namespace gr::otfs::core
