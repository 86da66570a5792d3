// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts the samples of some pilots out of a burst, for measuring its timing.
//
// A window is the samples of one pilot's measuring rows, which are one period long. It holds a
// cyclic convolution of the pilot with the channel, so its DFT times matched_spectrum() is the
// channel's frequency response under the raised cosine. A second sender's echoes are part of
// that channel, half a period late.
#pragma once

#include "core/sync/burst.h"

namespace gr::otfs::core {

//! The windows of up to 32 pilots, spread evenly over the body. A `drift` is the symbols that
//! the receiver's clock gains on the sender's in each symbol.
class pilot_windows
{
public:
    explicit pilot_windows(const burst& format);

    int count() const { return int(d_starts.size()); }
    int length() const { return int(d_matched_spectrum.size()); }

    //! Returns the symbols from the middle of the preamble, which has timed the burst, to the
    //! body.
    int body_time() const { return d_body_time; }

    //! Returns the symbols from the middle of the preamble to each window.
    const std::vector<double>& window_times() const { return d_times; }

    //! Returns the DFT of the filter that is matched to the pilot and the pulse. Its peak is 1.
    const std::vector<sample>& matched_spectrum() const { return d_matched_spectrum; }

    //! Returns the whole samples by which a window is moved to follow this drift.
    int slide(int window, double drift) const;

    /*!
     * Returns the windows, [pilot][sample], with unit energy in all. Impulsive interference is
     * suppressed, and the DC offset and the carrier offset are removed.
     *
     * \param body \p available samples, from the start of the body
     * \param frequency the carrier offset in cycles a sample
     */
    matrix read(const sample* body, int available, double frequency, double drift) const;

private:
    const bool d_impulse_pilot;
    const int d_body_time;
    const std::vector<sample> d_matched_spectrum;
    std::vector<int> d_starts; //!< in the body's samples
    std::vector<double> d_times;
};

} // namespace gr::otfs::core
