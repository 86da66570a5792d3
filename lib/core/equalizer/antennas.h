// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/channel/taps.h"

#include <numeric>

namespace gr::otfs::core {

//! The channel of each receive antenna, scaled so that all have the same noise.
struct antennas {
    std::vector<taps> each;

    int size() const { return int(each.size()); }
    //! The system is then H^H H + noise_var I, where one antenna has H H^H + noise_var I.
    bool joint() const { return each.size() > 1; }

    int first_delay() const
    {
        return -most([](const taps& t) { return -t.delays.front(); });
    }
    int last_delay() const
    {
        return most([](const taps& t) { return t.delays.back(); });
    }
    int span() const { return last_delay() - first_delay(); }
    //! The taps of all antennas are numbered in one run, in which this antenna's come from
    //! here.
    int first_tap(int antenna) const
    {
        return std::accumulate(each.begin(), each.begin() + antenna, 0,
                               [](int sum, const taps& t) { return sum + t.count(); });
    }
    int count() const { return first_tap(size()); }

    double doppler_spread() const
    {
        return most([](const taps& t) { return t.doppler_spread(); });
    }
    double power() const
    {
        return std::accumulate(each.begin(), each.end(), 0.0,
                               [](double sum, const taps& t) { return sum + t.power(); });
    }
    double peak() const
    {
        return std::accumulate(each.begin(), each.end(), 0.0, [](double norm, const taps& t) {
            return std::hypot(norm, t.peak());
        });
    }

private:
    template <class Measure>
    std::invoke_result_t<Measure, const taps&> most(Measure measure) const
    {
        auto greatest = measure(each.front());
        for (auto t = each.begin() + 1; t != each.end(); ++t)
            greatest = std::max(greatest, measure(*t));
        return greatest;
    }
};

//! One antenna's samples, and the factor that goes with the scale of its taps.
struct signal {
    const sample* samples;
    double scale;
};

} // namespace gr::otfs::core
