// SPDX-License-Identifier: GPL-3.0-or-later
// The air between simulated radios: a file that one appends to and another replays.
//
// OTFS_SIM_FOLDER   holds `air`, and `log` with each setting that a driver made
// OTFS_SIM_CLOCK    if set, rates are coerced to this clock over a whole number
// OTFS_SIM_LOSS_DB  from transmitter to receiver
// OTFS_SIM_DROP_AT  the receiver overflows once, this many samples into the signal
#pragma once

#include <algorithm>
#include <chrono>
#include <complex>
#include <cstdlib>
#include <fstream>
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

inline std::string path(const char* name)
{
    return std::string(std::getenv("OTFS_SIM_FOLDER")) + "/" + name;
}

inline void log(const std::string& key, const std::string& value)
{
    std::ofstream(path("log"), std::ios::app) << key + "=" + value + "\n";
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
