// SPDX-License-Identifier: GPL-3.0-or-later
// A rate limit for a block's warnings, so that a fault in every frame does not flood the log.
#pragma once

#include <gnuradio/logger.h>

#include <chrono>
#include <string>

namespace gr::otfs {

//! Logs at most one line a second, and says how many it held back. Not a stable interface.
class warning_limiter
{
public:
    //! Logs the text, or only counts it if the last line is under a second old.
    void warn(gr::logger& log, const std::string& text)
    {
        const auto now = std::chrono::steady_clock::now();
        if (now < d_next) {
            d_held++;
            return;
        }
        log.warn("{}",
                 d_held ? text + " (" + std::to_string(d_held) + " more not logged)" : text);
        d_held = 0;
        d_next = now + std::chrono::seconds(1);
    }

private:
    std::chrono::steady_clock::time_point d_next;
    uint64_t d_held = 0;
};

} // namespace gr::otfs
