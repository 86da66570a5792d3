// SPDX-License-Identifier: GPL-3.0-or-later
// When a B210's two transmit channels send, by UHD's new_tx_control.v and
// super_send_packet_handler.hpp. Each channel has packets and a state machine of its own. It
// starts at a packet's time, or with none as soon as the packet arrives, and drops a packet
// that is late.
#pragma once

#include "air.h"

#include <optional>

namespace sim::usrp {

constexpr size_t PACKET_SAMPLES = 2044; // of a B2xx's USB transfers
constexpr size_t SKEW_SAMPLES = 509;    // by which the second channel's packet arrives later
constexpr double GAP_SAMPLES = 8;       // that a channel needs between two timed bursts

//! The two channels on air.h's air, which has no time of its own.
class channel_pair
{
public:
    //! Turns the next samples into what leaves, and returns whether any were dropped as late.
    //! Times are in samples, by the radio's clock.
    bool send(std::vector<sample>& first,
              std::vector<sample>& second,
              std::optional<double> time,
              double now,
              bool ends_burst)
    {
        if (!d_within_burst) {
            log("burst_start", time ? "timed" : "untimed");
            d_timed = bool(time), d_within_burst = true;
            d_skewed.assign(time ? 0 : SKEW_SAMPLES, 0);
            if (time)
                d_late = size_t(std::max(std::max(d_next + GAP_SAMPLES, now) - *time, 0.0));
            d_next = time.value_or(now);
        }
        if (!d_underflowed && d_taken >= setting("OTFS_SIM_UNDERFLOW_AT", 1e18)) {
            d_underflowed = true, d_late = 2 * PACKET_SAMPLES;
            if (!d_timed)
                d_skewed.insert(d_skewed.begin(), SKEW_SAMPLES, 0);
        }
        d_taken += first.size(), d_next += first.size();
        const size_t dropped = std::min(d_late, first.size());
        std::fill_n(first.begin(), dropped, 0), std::fill_n(second.begin(), dropped, 0);
        d_late -= dropped;

        d_skewed.insert(d_skewed.end(), second.begin(), second.end());
        if (ends_burst)
            first.resize(d_skewed.size()), d_within_burst = false, d_late = 0;
        second.assign(d_skewed.begin(), d_skewed.begin() + first.size());
        d_skewed.erase(d_skewed.begin(), d_skewed.begin() + first.size());
        return dropped > 0;
    }

private:
    std::vector<sample> d_skewed; // the second channel's samples that have yet to leave
    double d_next = 0, d_taken = 0;
    size_t d_late = 0; // samples that are still to be dropped
    bool d_within_burst = false, d_timed = false, d_underflowed = false;
};

} // namespace sim::usrp
