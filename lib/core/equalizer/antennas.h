// SPDX-License-Identifier: GPL-3.0-or-later
// The channels and the samples of the receive antennas, as the equalizer's kernels take them.
#pragma once

#include "core/channel/taps.h"

#include <numeric>

namespace gr::otfs::core {

//! The taps of each receive antenna, scaled so that all antennas have the same noise variance.
struct antennas {
    std::vector<taps> each; //!< [antenna]; never empty during a solve

    int size() const { return int(each.size()); }

    //! Returns whether several antennas are equalized jointly. The system is then
    //! H^H H + noise_var I, where one antenna has H H^H + noise_var I.
    bool joint() const { return each.size() > 1; }

    //! Returns the shortest delay of any antenna, in samples.
    int first_delay() const
    {
        return -maximum_of([](const taps& t) { return -t.delays.front(); });
    }

    //! Returns the longest delay of any antenna, in samples.
    int last_delay() const
    {
        return maximum_of([](const taps& t) { return t.delays.back(); });
    }

    //! Returns the delay span in samples, which is the half-bandwidth of the system.
    int span() const { return last_delay() - first_delay(); }

    //! Returns the index of an antenna's first tap, with all antennas' taps numbered in turn.
    int first_tap(int antenna) const
    {
        return std::accumulate(each.begin(), each.begin() + antenna, 0,
                               [](int sum, const taps& t) { return sum + t.count(); });
    }

    //! Returns the number of taps of all antennas together.
    int count() const { return first_tap(size()); }

    //! Returns the greatest taps::doppler_spread() of any antenna, in cycles a sample.
    double doppler_spread() const
    {
        return maximum_of([](const taps& t) { return t.doppler_spread(); });
    }

    //! Returns the sum of the antennas' mean power gains.
    double power() const
    {
        return std::accumulate(each.begin(), each.end(), 0.0,
                               [](double sum, const taps& t) { return sum + t.power(); });
    }

    //! Returns the root sum of squares of the antennas' taps::peak(), which stands for |H|.
    double peak() const
    {
        return std::accumulate(each.begin(), each.end(), 0.0, [](double norm, const taps& t) {
            return std::hypot(norm, t.peak());
        });
    }

private:
    template <class Measure>
    std::invoke_result_t<Measure, const taps&> maximum_of(Measure measure) const
    {
        auto greatest = measure(each.front());
        for (auto t = each.begin() + 1; t != each.end(); ++t)
            greatest = std::max(greatest, measure(*t));
        return greatest;
    }
};

//! One antenna's received samples, which are multiplied by `scale` as they are read. Its taps
//! have been scaled by the same factor.
struct scaled_samples {
    const sample* samples;
    double scale;
};

} // namespace gr::otfs::core
