// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dense.h"

/*!
 * A Wiener filter in delay and time, for taps with a dense Doppler spectrum.
 *
 * The measured taps are split into modes, the eigenvectors of their covariance over delay, of
 * which few rise above the noise. A mode x of power p is taken to have a flat Doppler spectrum,
 * and so the covariance p C over the pilots, with C = U diag(c) U^T. Its best estimate at other
 * times is p C(wanted, pilots) U (p diag(c) + noise I)^-1 U^T x.
 */
namespace gr::otfs::receiver {

//! c and U^T for each width that the spectrum may have, one below another.
struct doppler_bases {
    floats eigenvalues, vectors;
    std::vector<int> firsts; //!< the row at which each width starts, and the last one's end

    int rank(int width) const { return firsts[width + 1] - firsts[width]; }
};

class wiener_fit
{
public:
    //! \p measured is by pilot and delay, and \p noise that of each of its values.
    wiener_fit(const doppler_bases& bases, rows measured, float noise);

    /*!
     * The taps at \p times that are \p step apart, times \p level. What was measured is
     * g + g' skew, and \p synthesis is C(wanted, pilots) U for this fit's width.
     */
    matrix taps(const float* synthesis, int times, float step, rows skew, float level) const;

    int rank() const { return d_weighted.count; }
    int delays() const { return d_shapes.length; }

    int width = 0;
    double power = 0, error = 0; //!< of the taps and of their estimate, summed over the delays

private:
    matrix d_shapes;   //!< by mode and delay
    matrix d_weighted; //!< p (p diag(c) + noise I)^-1 U^T x, with a column for each mode
};

/*!
 * The first delay, and the one after the last, without those at each end that together hold
 * less than \p share of the noise, and of the taps' own power.
 */
std::pair<int, int> significant_delays(rows taps, double noise_var, double share);

} // namespace gr::otfs::receiver
