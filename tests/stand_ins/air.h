// SPDX-License-Identifier: GPL-3.0-or-later
// The air between simulated radios: a file that one appends to and another replays.
//
// OTFS_SIM_FOLDER   holds `air`, and `log` with each setting that a driver made
// OTFS_SIM_CLOCK    if set, rates are coerced to this clock over a whole number
// OTFS_SIM_NO_REF   if set, no reference is plugged in
// OTFS_SIM_DIES_AT  the transmitter takes no more than this many samples
// OTFS_SIM_LOSS_DB  from transmitter to receiver
// OTFS_SIM_CHANNELS the receiver has this many. All but the last have no antenna plugged in.
// OTFS_SIM_TWO_BY_TWO  if set, `air` has two channels interleaved, and both antennas hear both
// OTFS_SIM_UNDERFLOW_AT  a B210 underflows once, when it has taken this many samples
// OTFS_SIM_DROP_AT  the receiver overflows once, this many samples into the signal
// OTFS_SIM_DEAF_AT  the receiver gives no more than this many samples, and then times out
// OTFS_SIM_UNPLUGGED_AT  the driver's calls fail once this many samples have crossed
// OTFS_SIM_BUSY     "rx" or "tx": another program has that stream, so opening it fails
// OTFS_SIM_HANGS    "start" or "read": that call of the receiver never returns, and makes
// `hanging`
#pragma once

#include <algorithm>
#include <chrono>
#include <complex>
#include <condition_variable>
#include <cstdlib>
#include <deque>
#include <fstream>
#include <functional>
#include <mutex>
#include <random>
#include <string>
#include <thread>
#include <vector>

namespace sim {

using sample = std::complex<float>;
using clock = std::chrono::steady_clock;

inline double setting(const char* name, double otherwise)
{
    const char* text = std::getenv(name);
    return text ? std::atof(text) : otherwise;
}

inline bool setting_is(const char* name, const std::string& value)
{
    const char* text = std::getenv(name);
    return text && text == value;
}

inline std::string path(const char* name)
{
    return std::string(std::getenv("OTFS_SIM_FOLDER")) + "/" + name;
}

inline void log(const std::string& key, const std::string& value)
{
    std::ofstream(path("log"), std::ios::app) << key + "=" + value + "\n";
}

inline void hang_if_set(const std::string& call)
{
    if (!setting_is("OTFS_SIM_HANGS", call))
        return;
    std::ofstream(path("hanging")) << call;
    for (;;)
        std::this_thread::sleep_for(std::chrono::hours(1));
}

//! Turns two senders' samples into those at two antennas. The matrix is unitary.
inline void mix_two_by_two(sample& first, sample& second)
{
    const sample j(0, 1), heard = 0.8f * first + 0.6f * j * second;
    second = 0.6f * j * first + 0.8f * second;
    first = heard;
}

inline double coerce(double rate)
{
    const double master = setting("OTFS_SIM_CLOCK", rate);
    return master / std::max(1.0, std::round(master / rate));
}

//! A clock of samples, which makes a device take or give them no faster than real time.
struct pace {
    clock::time_point start;
    double count = 0;

    //! Returns how many seconds late the caller is.
    double wait(size_t samples, double rate)
    {
        if (count == 0)
            start = clock::now();
        count += samples;
        const auto due = start + std::chrono::duration_cast<clock::duration>(
                                     std::chrono::duration<double>(count / rate));
        std::this_thread::sleep_until(due);
        return std::chrono::duration<double>(clock::now() - due).count();
    }
};

inline void radiate(const std::vector<sample>& samples)
{
    std::ofstream(path("air"), std::ios::app | std::ios::binary)
        .write(reinterpret_cast<const char*>(samples.data()), samples.size() * sizeof(sample));
}

//! A driver's buffers on their way out. They leave in real time, or never if it is destroyed.
class transmit_queue
{
public:
    //! A buffer that leaves while `audible` gives false leaves as silence.
    transmit_queue(size_t capacity, double rate, std::function<bool()> audible)
        : d_capacity(capacity), d_rate(rate), d_audible(std::move(audible))
    {
    }

    ~transmit_queue()
    {
        std::unique_lock lock(d_mutex);
        d_closed = true;
        lock.unlock();
        d_changed.notify_all();
        d_thread.join();
    }

    void drain()
    {
        std::unique_lock lock(d_mutex);
        d_changed.wait(lock, [&] { return d_buffers.empty(); });
    }

    //! Returns false if there was no room for it in time.
    bool push(const std::vector<sample>& buffer, std::chrono::microseconds patience)
    {
        std::unique_lock lock(d_mutex);
        if (!d_changed.wait_for(lock, patience, [&] {
                return d_held + buffer.size() <= d_capacity &&
                       d_taken < setting("OTFS_SIM_DIES_AT", 1e18);
            }))
            return false;
        d_buffers.push_back(buffer);
        d_held += buffer.size(), d_taken += buffer.size();
        d_changed.notify_all();
        return true;
    }

private:
    void send()
    {
        pace air;
        std::unique_lock lock(d_mutex);
        for (;;) {
            if (d_buffers.empty())
                air.count = 0; // idle time is not made up for
            d_changed.wait(lock, [&] { return d_closed || !d_buffers.empty(); });
            if (d_closed)
                return;
            const std::vector<sample>& buffer = d_buffers.front();
            lock.unlock();
            air.wait(buffer.size(), d_rate);
            lock.lock();
            if (d_closed)
                return;
            radiate(d_audible() ? buffer : std::vector<sample>(buffer.size()));
            d_held -= buffer.size();
            d_buffers.pop_front();
            d_changed.notify_all();
        }
    }

    const size_t d_capacity;
    const double d_rate;
    const std::function<bool()> d_audible;
    std::mutex d_mutex;
    std::condition_variable d_changed;
    std::deque<std::vector<sample>> d_buffers;
    size_t d_held = 0, d_taken = 0;
    bool d_closed = false;
    std::thread d_thread{[this] { send(); }};
};

class antenna
{
public:
    antenna() : d_noise(1 << 16)
    {
        std::mt19937 generator(1);
        std::normal_distribution<float> normal(0, 2e-4f);
        for (sample& value : d_noise)
            value = {normal(generator), normal(generator)};
    }

    //! Loses samples, and tells nobody.
    void skip(size_t count) { d_heard += d_sounding ? count : 0; }

    //! The samples that listen() has given.
    size_t given() const { return d_idle; }

    bool deaf() const { return given() >= setting("OTFS_SIM_DEAF_AT", 1e18); }

    //! What a port with no antenna gives.
    void hiss(sample* out, size_t count)
    {
        for (size_t i = 0; i < count; i++)
            out[i] = d_noise[(d_next + d_noise.size() / 2 + i) % d_noise.size()] - DC;
    }

    //! Moves the noise on, as listen() does.
    void pass(size_t count) { d_next += count; }

    //! Fills `out`. Returns false if the device's buffer overflowed first.
    bool listen(sample* out, size_t count, double rate)
    {
        bool intact = true;
        if (d_pace.wait(count, rate) > setting("OTFS_SIM_BUFFER_SECONDS", 20)) {
            d_pace.count = 0;
            d_heard += 10000;
            intact = false;
        }
        if (!d_dropped && d_heard >= setting("OTFS_SIM_DROP_AT", 1e18)) {
            d_dropped = true;
            d_heard += 10000;
            intact = false;
        }
        std::fill_n(out, count, 0);
        if (d_idle > 50000)
            hear(out, count);
        d_idle += count;

        const float gain = std::pow(10, -setting("OTFS_SIM_LOSS_DB", 12) / 20);
        const auto step = std::polar(1.0, 2 * M_PI * OFFSET_HZ / rate);
        for (size_t i = 0; i < count; i++, d_turn *= step) {
            const sample x =
                gain * out[i] * sample(d_turn) + d_noise[d_next++ % d_noise.size()] + DC;
            out[i] = {std::clamp(x.real(), -1.f, 1.f), std::clamp(x.imag(), -1.f, 1.f)};
        }
        return intact;
    }

private:
    static constexpr double OFFSET_HZ = 31e3;
    static constexpr sample DC{0.002f, -0.001f};

    //! A transmitter that is late on a busy machine must not put a hole in the middle of a
    //! frame.
    void hear(sample* out, size_t count)
    {
        for (int tries = 0; count > 0 && tries < 1000; tries++) {
            std::ifstream file(path("air"), std::ios::binary);
            file.seekg(d_heard * sizeof(sample));
            const size_t got =
                file.read(reinterpret_cast<char*>(out), count * sizeof(sample)).gcount() /
                sizeof(sample);
            // A lone quiet sample can be inside a frame; four in a row are between frames.
            if (got > 0)
                d_sounding = std::any_of(out + got - std::min<size_t>(got, 4), out + got,
                                         [](sample x) { return std::abs(x) > 5e-3; });
            d_heard += got, out += got, count -= got;
            if (!d_sounding)
                return;
            if (count > 0)
                std::this_thread::sleep_for(std::chrono::milliseconds(1));
        }
        d_sounding = count == 0;
    }

    pace d_pace;
    std::vector<sample> d_noise;
    std::complex<double> d_turn = 1;
    size_t d_heard = 0, d_idle = 0, d_next = 0;
    bool d_dropped = false, d_sounding = false;
};

} // namespace sim
