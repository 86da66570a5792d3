// SPDX-License-Identifier: GPL-3.0-or-later
// How each real radio's SoapySDR driver differs from the others, as its source says.
#pragma once

#include "air.h"

#include <SoapySDR/Types.hpp>

#include <map>
#include <string>
#include <vector>

namespace sim::soapy {

using namespace SoapySDR;
using names = std::vector<std::string>;

inline RangeList points(const std::vector<double>& megahertz)
{
    RangeList ranges;
    for (const double value : megahertz)
        ranges.emplace_back(1e6 * value, 1e6 * value);
    return ranges;
}

//! A port, and the frequencies that its matching network passes.
struct port {
    std::string name;
    double low = 0, high = 1e12;
};

struct model {
    std::string name;
    std::vector<port> ports[2] = {{{"TX/RX"}, {"RX2"}}, {{"TX/RX"}, {"RX2"}}};
    std::string first_ports[2] = {"TX/RX", "RX2"};
    std::map<std::string, double> gains[2] = {{{"PGA", 70}}, {{"PGA", 70}}}; // each one's most
    size_t tx_channels = 1;
    RangeList rates{{1e5, sim::setting("OTFS_SIM_MAX_RATE", 20e6)}};
    RangeList filters[2] = {{{2e5, 56e6}}, {{2e5, 56e6}}}; // transmit, receive
    names tuners{"RF", "BB"}, clocks{"internal", "external"}, sensors{"ref_locked"};
    size_t buffer = 16384, buffers = 4;
    bool reports_overflows = true;
    bool finishes;           // sending its queue when it is deactivated, as a USRP ends a burst
    bool ends_bursts = true; // or else a part of a buffer never leaves
    bool overall_has_bb = true;      // or else the overall frequency is the oscillator's
    bool filter_follows_rate = true; // until it is set; or else it stays at 18 MHz
    double sound_rate = 1e9;         // above which it loses samples without a word
};

inline model model_named(const std::string& name)
{
    model m;
    m.name = name, m.finishes = name.empty() || name == "b210";
    if (name == "hackrf") { // HackRF_Streaming.cpp, HackRF_Settings.cpp
        m.rates =
            points({1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20});
        m.filters[0] = m.filters[1] =
            points({1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28});
        m.tuners = {"RF"}, m.clocks = m.sensors = {};
        m.buffer = 131072, m.buffers = 15, m.ends_bursts = false;
        m.gains[0] = {{"VGA", 47}, {"AMP", 14}};
        m.gains[1] = {{"LNA", 40}, {"VGA", 62}, {"AMP", 14}};
    } else if (name == "lime" || name == "limemini") {
        // Streamer.cpp, lms7_device.cpp, LimeSDR_mini.cpp, SoapyLMS7's Settings.cpp
        m.ports[0] = {{"BAND1", 30e6, 2e9}, {"BAND2", 2e9}};
        m.ports[1] = {{"LNAH", 2e9}, {"LNAL", 0, 1e9}, {"LNAW", 700e6, 2.6e9}};
        m.first_ports[0] = "BAND1", m.first_ports[1] = "LNAL";
        if (name == "limemini") { // its transmit bands are the other way round
            m.ports[0] = {{"BAND1", 2e9}, {"BAND2", 0, 2e9}, {"Auto"}};
            m.ports[1] = {{"LNAH", 1.7e9}, {"LNAW", 0, 1.7e9}, {"Auto"}};
            m.first_ports[0] = "BAND2", m.first_ports[1] = "LNAW";
        }
        m.reports_overflows = false, m.tx_channels = name == "lime" ? 2 : 1;
        m.filters[0] = {{5e6, 40e6}, {50e6, 130e6}}, m.filters[1] = {{1.4001e6, 130e6}};
        m.sensors = {"clock_locked"};
        m.buffer = 4096, m.buffers = 1024, m.overall_has_bb = false;
    } else if (name == "rtlsdr") { // SoapyRTLSDR's Settings.cpp, rtl-sdr.h
        m.rates = {{225001, 300000}, {900001, 3200000}}, m.filters[1] = {{0, 8e6}};
        m.tuners = {"RF", "CORR"}, m.clocks = m.sensors = {};
        m.buffer = 131072, m.tx_channels = 0, m.sound_rate = 2.4e6;
    } else if (name == "bladerf") { // bladeRF_Settings.cpp, bladeRF_Streaming.cpp
        m.tuners = {"RF"}, m.clocks = {"internal", "ref_in"}, m.sensors = {"RFIC_TEMP"};
        m.buffer = 4096, m.buffers = 32, m.filter_follows_rate = false, m.tx_channels = 2;
    } else if (name == "plutosdr") { // PlutoSDR_Settings.cpp, PlutoSDR_Streaming.cpp
        m.ports[0] = {{"A"}}, m.ports[1] = {{"A_BALANCED"}};
        m.first_ports[0] = "A", m.first_ports[1] = "A_BALANCED";
        m.tuners = {"RF"}, m.clocks = m.sensors = {}, m.reports_overflows = false;
    } else if (name == "b210") { // UHD's b200_impl.cpp, b200_io_impl.cpp, ad9361_device.cpp
        m.tx_channels = 2;
    }
    return m;
}

} // namespace sim::soapy
