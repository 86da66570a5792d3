// SPDX-License-Identifier: GPL-3.0-or-later
// The channels and the samples of the receive antennas, as the equalizer's kernels take them.
#pragma once

#include "core/channel/taps.h"

#include <array>
#include <numeric>

namespace gr::otfs::core {

//! A value for each stream. Those of streams that a frame does not have are zero.
using stream_values = std::array<double, MAX_STREAMS>;

//! The taps of each link, from the sender of a stream to a receive antenna. They are scaled so
//! that all antennas have the same noise variance.
struct antennas {
    std::vector<taps> links; //!< [antenna][stream]; never empty during a solve
    int streams = 1;

    //! Returns the number of receive antennas.
    int size() const { return num_links() / streams; }

    int num_links() const { return int(links.size()); }

    //! Returns the index in `links` of the one from a stream to an antenna.
    int link(int antenna, int stream) const { return antenna * streams + stream; }

    //! Returns whether several antennas or streams are equalized jointly. The system is then
    //! H^H H + noise_var I, where one link has H H^H + noise_var I.
    bool joint() const { return links.size() > 1; }

    //! Returns the shortest delay of any link, in samples.
    int first_delay() const
    {
        return -maximum_of([](const taps& t) { return -t.delays.front(); });
    }

    //! Returns the longest delay of any link, in samples.
    int last_delay() const
    {
        return maximum_of([](const taps& t) { return t.delays.back(); });
    }

    //! Returns the delay span in samples.
    int span() const { return last_delay() - first_delay(); }

    //! Returns the half-bandwidth of the system, whose rows take the streams' samples in turn:
    //! the span for one stream, and 2 span + 1 for two.
    int half_bandwidth() const { return streams * (span() + 1) - 1; }

    //! Returns the index of a link's first tap, with all links' taps numbered in turn.
    int first_tap(int link) const
    {
        return std::accumulate(links.begin(), links.begin() + link, 0,
                               [](int sum, const taps& t) { return sum + t.count(); });
    }

    //! Returns the number of taps of all links together.
    int count() const { return first_tap(num_links()); }

    //! Returns the greatest taps::doppler_spread() of any link, in cycles a sample.
    double doppler_spread() const
    {
        return maximum_of([](const taps& t) { return t.doppler_spread(); });
    }

    //! Returns the sum of the links' mean power gains.
    double power() const
    {
        return std::accumulate(links.begin(), links.end(), 0.0,
                               [](double sum, const taps& t) { return sum + t.power(); });
    }

    //! Returns the part of power() that comes from one stream.
    double stream_power(int stream) const
    {
        double sum = 0;
        for (int antenna = 0; antenna < size(); antenna++)
            sum += links[link(antenna, stream)].power();
        return sum;
    }

    //! Returns the root sum of squares of the links' taps::peak(), which stands for |H|.
    double peak() const
    {
        return std::accumulate(links.begin(), links.end(), 0.0, [](double norm, const taps& t) {
            return std::hypot(norm, t.peak());
        });
    }

private:
    template <class Measure>
    std::invoke_result_t<Measure, const taps&> maximum_of(Measure measure) const
    {
        auto greatest = measure(links.front());
        for (auto t = links.begin() + 1; t != links.end(); ++t)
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
