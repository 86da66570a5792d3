// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/dense.h"

namespace gr::otfs::core {

//! The samples of some pilots, for the measures of the clock that _air/clock.py derives.
struct clock_windows {
    std::vector<int> starts;   //!< in the body's samples
    std::vector<double> times; //!< n_i
    matrix band_edges;         //!< from a window to H(f - 1/2) and then H(f + 1/2)
    bool even;                 //!< whether a pilot's power is spread over its rows

    //! The samples by which a window has followed this drift.
    int slide(int window, double drift) const;

    //! Of unit energy, without DC, bursts or this carrier offset.
    matrix read(const sample* body, int count, double frequency, double drift) const;

    //! The best u, from -1/2 to 1/2. D(L) is the sum of H(f + 1/2) conj(H(f - 1/2)).
    double phase(const sample* body, int count, double frequency, double drift) const;
};

} // namespace gr::otfs::core
