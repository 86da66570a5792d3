// SPDX-License-Identifier: GPL-3.0-or-later
// The air between two simulated radios that both send and receive, in real time. Each writes to
// a sparse file for its frequency and channel, at the place that stands for the time of each
// sample.
//
// OTFS_SIM_NODE   0 or 1, which selects this air in the place of air.h's
// OTFS_SIM_EPOCH  the monotonic time in seconds at which the files begin
// OTFS_SIM_LEAK   the gain from a radio's transmitter to its own receiver; 20, which clips
// OTFS_SIM_ECHO   the gain of a target's echo of that transmitter, which has the delay
//                 OTFS_SIM_ECHO_SAMPLES and the Doppler OTFS_SIM_ECHO_HZ
#pragma once

#include "air.h"
#include "usrp_channels.h"

#include <fcntl.h>
#include <optional>
#include <unistd.h>

namespace sim::two_way {

constexpr double BUS_SECONDS = 0.002;   // each way, between the host and the antenna
constexpr double BUFFER_SECONDS = 0.25; // that the receiver can hold before it overflows
constexpr float PEER_GAIN = 0.25;

inline int node() { return int(setting("OTFS_SIM_NODE", -1)); }
inline bool in_use() { return node() >= 0; }

//! Returns the seconds since the epoch.
inline double now()
{
    return std::chrono::duration<double>(clock::now().time_since_epoch()).count() -
           setting("OTFS_SIM_EPOCH", 0);
}

inline void sleep_until(double time)
{
    std::this_thread::sleep_for(std::chrono::duration<double>(time - now()));
}

//! Returns what this radio's own clock shows at the epoch. No two radios agree.
inline double clock_start() { return 1000.5 * (1 + node()); }

inline int open_air(int sender, double frequency, size_t channel)
{
    const std::string name = "air-" + std::to_string(sender) + "-" +
                             std::to_string(std::lround(frequency / 1e6)) +
                             (channel ? "b" : "");
    return ::open(path(name.c_str()).c_str(), O_RDWR | O_CREAT, 0600);
}

//! One transmit channel.
class transmitter
{
public:
    //! The second channel's packets arrive later than the first's.
    transmitter(double frequency, double rate, size_t capacity, size_t channel = 0)
        : d_file(open_air(node(), frequency, channel)), d_rate(rate), d_capacity(capacity),
          d_skew(channel * usrp::SKEW_SAMPLES)
    {
    }
    ~transmitter() { ::close(d_file); }

    //! Sends at \p time, by the radio's clock, or else as soon as it can. Like a USRP with
    //! underflow_policy=next_burst, it drops the rest of a timed burst that is late.
    void send(const sample* samples, size_t count, std::optional<double> time, bool ends_burst)
    {
        sleep_until((d_next - double(d_capacity)) / d_rate);
        const int64_t earliest = std::llround((now() + BUS_SECONDS) * d_rate) + d_skew;
        if (time) {
            const int64_t wanted = std::llround((*time - clock_start()) * d_rate);
            d_late = wanted < d_next;
            d_timed = true, d_next = std::max(d_next, wanted);
            log("timed_burst", std::to_string(*time));
        }
        d_late = d_late || (d_timed && d_next < earliest);
        if (!d_late) {
            d_next = std::max(d_next, earliest);
            const ssize_t bytes = count * sizeof(sample);
            if (::pwrite(d_file, samples, bytes, d_next * sizeof(sample)) != bytes)
                std::abort();
            d_next += count;
        }
        if (ends_burst)
            d_timed = d_late = false;
    }

private:
    const int d_file;
    const double d_rate;
    const size_t d_capacity, d_skew;
    int64_t d_next = 0; // the place of the next sample
    bool d_timed = false, d_late = false;
};

class receiver
{
public:
    receiver(double frequency, double rate)
        : d_own{open_air(node(), frequency, 0), open_air(node(), frequency, 1)},
          d_peer{open_air(1 - node(), frequency, 0), open_air(1 - node(), frequency, 1)},
          d_rate(rate), d_next(std::llround(now() * rate))
    {
        d_antennas[1].noise.pass(12345); // so that the two have different noise
    }
    ~receiver()
    {
        for (const int file : {d_own[0], d_own[1], d_peer[0], d_peer[1]})
            ::close(file);
    }

    //! Returns the time of the next sample, by the radio's clock.
    double time() const { return clock_start() + d_next / d_rate; }

    //! Fills one antenna's samples or two, or returns false if samples have been lost since the
    //! last call.
    bool listen(const std::vector<sample*>& outputs, size_t count)
    {
        const size_t antennas = outputs.size();
        if (now() > d_next / d_rate + BUFFER_SECONDS)
            return d_next = std::llround(now() * d_rate), false;
        sleep_until((d_next + count) / d_rate + BUS_SECONDS);
        std::vector<sample> peer[] = {read(d_peer[0], count), {}};
        if (antennas > 1) {
            peer[1] = read(d_peer[1], count);
            for (size_t i = 0; i < count; i++)
                mix_two_by_two(peer[0][i], peer[1][i]);
        }
        for (size_t i = 0; i < antennas; i++)
            d_antennas[i].receive(leak_and_echo(d_own[i], count), peer[i], outputs[i]);
        d_next += count;
        return true;
    }

private:
    //! Adds the two signals, a carrier offset, noise and DC, and clips the sum.
    struct front_end {
        void
        receive(const std::vector<sample>& own, const std::vector<sample>& peer, sample* out)
        {
            noise.hiss(out, own.size());
            const auto step = std::polar(1.0, node() ? 0.02 : -0.02);
            for (size_t i = 0; i < own.size(); i++, turn *= step) {
                const sample x = out[i] + own[i] + PEER_GAIN * peer[i] * sample(turn);
                out[i] = {std::clamp(x.real(), -1.f, 1.f), std::clamp(x.imag(), -1.f, 1.f)};
            }
            noise.pass(own.size());
        }
        antenna noise;
        std::complex<double> turn = 1;
    };

    //! Returns the next samples that come from one of the radio's own transmit channels.
    std::vector<sample> leak_and_echo(int file, size_t count) const
    {
        std::vector<sample> own = read(file, count);
        const float leak = setting("OTFS_SIM_LEAK", 20);
        for (sample& value : own)
            value *= leak;
        if (const double gain = setting("OTFS_SIM_ECHO", 0)) {
            const std::vector<sample> late =
                read(file, count, setting("OTFS_SIM_ECHO_SAMPLES", 0));
            const double radians = 2 * M_PI * setting("OTFS_SIM_ECHO_HZ", 0) / d_rate;
            const auto step = std::polar(1.0, radians);
            auto turn = std::polar(gain, radians * d_next);
            for (size_t i = 0; i < count; i++, turn *= step)
                own[i] += late[i] * sample(turn);
        }
        return own;
    }

    //! Returns the next samples of a file, after a delay, with zeros beyond its end.
    std::vector<sample> read(int file, size_t count, int64_t delay = 0) const
    {
        std::vector<sample> samples(count);
        const int64_t first = std::max<int64_t>(d_next - delay, 0);
        if (::pread(file, samples.data(), count * sizeof(sample), first * sizeof(sample)) < 0)
            std::abort();
        return samples;
    }

    const int d_own[2], d_peer[2];
    const double d_rate;
    int64_t d_next; // the place of the next sample
    front_end d_antennas[2];
};

} // namespace sim::two_way
