// SPDX-License-Identifier: GPL-3.0-or-later
// SoapySDR devices: driver=otfs_sim, with model=NAME for one that behaves as that real driver.
#include "air.h"
#include "soapy_models.h"
#include "two_way_air.h"
#include "usrp_channels.h"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <atomic>
#include <map>
#include <memory>
#include <stdexcept>

namespace {

using namespace SoapySDR;
using namespace sim::soapy;

class device : public Device
{
public:
    explicit device(const std::string& name) : d_model(model_named(name)) {}

    std::string getDriverKey() const override { return "otfs_sim"; }
    std::string getHardwareKey() const override { return is("b210") ? "B210" : "otfs_sim"; }
    Kwargs getHardwareInfo() const override { return {{"serial", "1"}}; }
    size_t getNumChannels(int way) const override
    {
        return way == SOAPY_SDR_RX ? size_t(sim::setting("OTFS_SIM_CHANNELS", 1))
                                   : d_model.tx_channels;
    }

    names listAntennas(int way, size_t) const override
    {
        names all;
        for (const port& each : d_model.ports[way])
            all.push_back(each.name);
        return all;
    }
    void setAntenna(int way, size_t channel, const std::string& name) override
    {
        std::string chosen = name;
        for (const port& each : d_model.ports[way]) // by the frequency of this moment
            if (chosen == "Auto" && passes(each, way, channel))
                chosen = each.name;
        sim::log(key(way, channel, "antenna"), d_ports[key(way, channel, "antenna")] = chosen);
    }
    std::string getAntenna(int way, size_t channel) const override
    {
        const auto found = d_ports.find(key(way, channel, "antenna"));
        return found == d_ports.end() ? d_model.first_ports[way] : found->second;
    }

    //! UHD chooses a B210's clock until it is given one.
    void setMasterClockRate(double hertz) override
    {
        d_automatic_clock = false;
        change_master_clock(hertz);
    }
    double getMasterClockRate() const override { return d_master_clock; }

    long long getHardwareTime(const std::string&) const override
    {
        throw_if_unplugged();
        return std::llround(1e9 * seconds_now());
    }

    names listClockSources() const override { return d_model.clocks; }
    void setClockSource(const std::string& name) override { sim::log("clock", d_clock = name); }
    std::string getClockSource() const override { return d_clock; }
    names listSensors() const override { return d_model.sensors; }
    ArgInfo getSensorInfo(const std::string& name) const override
    {
        ArgInfo info;
        info.key = info.name = name, info.type = ArgInfo::BOOL;
        return info;
    }
    std::string readSensor(const std::string& name) const override
    {
        return name == "ref_locked" && sim::setting("OTFS_SIM_NO_REF", 0) ? "false" : "true";
    }

    RangeList getBandwidthRange(int way, size_t) const override { return d_model.filters[way]; }
    void setBandwidth(int way, size_t channel, double hertz) override
    {
        double below = d_model.filters[way][0].minimum(); // it rounds the unkind way
        for (const Range& range : d_model.filters[way])
            below = range.minimum() <= hertz ? std::min(hertz, range.maximum()) : below;
        set(way, channel, "bandwidth", below);
    }
    double getBandwidth(int way, size_t channel) const override
    {
        const double unset = d_model.filter_follows_rate ? getSampleRate(way, channel) : 18e6;
        return get(way, channel, "bandwidth") ? get(way, channel, "bandwidth") : unset;
    }

    names listGains(int way, size_t) const override
    {
        names all;
        for (const auto& stage : d_model.gains[way])
            all.push_back(stage.first);
        return all;
    }
    Range getGainRange(int way, size_t, const std::string& name) const override
    {
        return {0, d_model.gains[way].at(name), 1};
    }
    void setGain(int way, size_t channel, double gain) override
    {
        if (!is("hackrf"))
            return Device::setGain(way, channel, gain);
        const double amplifier = gain > (way == SOAPY_SDR_RX ? 51 : 23) ? 14 : 0;
        set(way, channel, "AMP", amplifier);
        set(way, channel, "VGA", gain - amplifier);
    }
    void setGain(int way, size_t channel, const std::string& name, double gain) override
    {
        set(way, channel, name == "PGA" ? "gain" : name, gain);
    }
    double getGain(int way, size_t channel, const std::string& name) const override
    {
        return get(way, channel, name == "PGA" ? "gain" : name);
    }

    names listFrequencies(int, size_t) const override { return d_model.tuners; }
    RangeList getFrequencyRange(int, size_t, const std::string& name) const override
    {
        return {name == "RF" ? Range(70e6, 6e9) : Range(-8e6, 8e6)};
    }
    void setFrequency(
        int way, size_t channel, const std::string& name, double hertz, const Kwargs&) override
    {
        const Range range = getFrequencyRange(way, 0, name)[0];
        set(way, channel, name, std::clamp(hertz, range.minimum(), range.maximum()));
    }
    double getFrequency(int way, size_t channel, const std::string& name) const override
    {
        return get(way, channel, name);
    }
    double getFrequency(int way, size_t channel) const override
    {
        return get(way, channel, "RF") + d_model.overall_has_bb * get(way, channel, "BB");
    }

    RangeList getSampleRateRange(int, size_t) const override { return d_model.rates; }
    void setSampleRate(int way, size_t channel, double rate) override
    {
        set(way, channel, "rate", sim::coerce(std::min(rate, d_model.rates.back().maximum())));
        choose_master_clock(rate);
    }
    double getSampleRate(int way, size_t channel) const override
    {
        return std::max(get(way, channel, "rate"), 1e5);
    }

    names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    Stream* setupStream(int way,
                        const std::string&,
                        const std::vector<size_t>& channels,
                        const Kwargs& args) override
    {
        if (args.count("underflow_policy"))
            sim::log(key(way, 0, "underflow_policy"), args.at("underflow_policy"));
        if (sim::setting_is("OTFS_SIM_BUSY", way == SOAPY_SDR_RX ? "rx" : "tx"))
            throw std::runtime_error("Device or resource busy");
        if (way == SOAPY_SDR_RX)
            sim::hang_if_set("start");
        const std::lock_guard lock(d_setup_mutex);
        d_streamed[way] = std::max<size_t>(channels.size(), 1);
        const bool mixed = d_streamed[0] + d_streamed[1] == 3;
        if (mixed && is("b210"))
            throw std::runtime_error(
                "b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible");
        if (mixed && is("bladerf")) // one channel has timestamps, and two have none
            throw std::runtime_error("setupStream() Invalid operation or parameter");
        choose_master_clock(getSampleRate(way, 0));
        if (d_master_clock > most_master_clock())
            throw std::runtime_error("current master clock rate exceeds maximum possible");
        sim::log(key(way, 0, "stream"), "open");
        return reinterpret_cast<Stream*>(&d_active[way]);
    }
    void closeStream(Stream* stream) override
    {
        sim::log(key(&active(stream) - d_active, 0, "stream"), "closed");
    }
    size_t getStreamMTU(Stream*) const override { return d_model.buffer; }
    int activateStream(Stream* stream, int, long long, size_t) override
    {
        if (&active(stream) == &d_active[SOAPY_SDR_TX] && !d_queue)
            d_queue = std::make_unique<sim::transmit_queue>(
                d_air_channels * d_model.buffer * d_model.buffers,
                d_air_channels * getSampleRate(SOAPY_SDR_TX, 0), [] { return true; });
        return active(stream) = true, 0;
    }
    int deactivateStream(Stream* stream, int, long long) override
    {
        throw_if_unplugged();
        if (&active(stream) == &d_active[SOAPY_SDR_TX] && d_queue) {
            if (d_model.finishes)
                d_queue->drain();
            d_queue.reset();
        }
        return active(stream) = false, 0;
    }

    int readStream(Stream* stream,
                   void* const* buffers,
                   size_t count,
                   int& flags,
                   long long& time_ns,
                   long timeout_us) override
    {
        flags = 0;
        if (!active(stream))
            return SOAPY_SDR_TIMEOUT;
        sim::hang_if_set("read");
        throw_if_unplugged();
        if (d_antenna.deaf()) {
            std::this_thread::sleep_for(std::chrono::microseconds(timeout_us));
            return SOAPY_SDR_TIMEOUT;
        }
        count = std::min(count, d_model.buffer);
        const double rate = getSampleRate(SOAPY_SDR_RX, 0);
        const size_t last = d_streamed[SOAPY_SDR_RX] - 1;
        auto* const samples = static_cast<sim::sample*>(buffers[last]);
        if (sim::two_way::in_use()) {
            if (!d_receiver)
                d_receiver.emplace(tuned(SOAPY_SDR_RX), rate);
            flags = SOAPY_SDR_HAS_TIME, time_ns = std::llround(1e9 * d_receiver->time());
            count = std::min(count, sim::usrp::PACKET_SAMPLES);
            std::vector<sim::sample*> outputs;
            for (size_t channel = 0; channel <= last; channel++)
                outputs.push_back(static_cast<sim::sample*>(buffers[channel]));
            return d_receiver->listen(outputs, count) ? int(count) : SOAPY_SDR_OVERFLOW;
        }
        if (d_air_channels == 2)
            return read_two_by_two(buffers, count, rate);
        for (size_t channel = 0; channel < last; channel++)
            d_antenna.hiss(static_cast<sim::sample*>(buffers[channel]), count);
        if (rate > d_model.sound_rate)
            d_antenna.skip(count / 50);
        const bool intact = d_antenna.listen(samples, count, rate);
        const bool plugged = last + 1 == getNumChannels(SOAPY_SDR_RX);
        if (!plugged || !get(SOAPY_SDR_RX, last, "RF") || filtered_out(SOAPY_SDR_RX, last))
            std::fill_n(samples, count, 0);
        // A bladeRF reports them with its timestamps, which two channels go without.
        const bool reports = d_model.reports_overflows && !(is("bladerf") && last > 0);
        return intact || !reports ? int(count) : SOAPY_SDR_OVERFLOW;
    }

    int writeStream(Stream* stream,
                    const void* const* buffers,
                    size_t count,
                    int& flags,
                    long long time_ns,
                    long timeout_us) override
    {
        activateStream(stream, 0, 0, 0);
        const auto time =
            flags & SOAPY_SDR_HAS_TIME ? std::optional(time_ns / 1e9) : std::nullopt;
        if (sim::two_way::in_use())
            return send_two_way(buffers, count, time, flags & SOAPY_SDR_END_BURST);
        const size_t before = d_held.size();
        const size_t taken = std::min(count, d_model.buffer - before / d_air_channels);
        // A driver's own closing burst, of no samples, comes too late to count.
        const bool ends = (flags & SOAPY_SDR_END_BURST) && taken == count && count > 0;
        const sim::usrp::channel_pair pair_before = d_pair;
        std::vector<sim::sample> sent[] = {radiated(buffers, 0, taken),
                                           radiated(buffers, 1, taken)};
        if (is("b210") && d_streamed[SOAPY_SDR_TX] == 2) {
            // This air waits for a host that is busy, so only a wrong time is too late.
            const double rate = getSampleRate(SOAPY_SDR_TX, 0), now = seconds_now() - 20;
            const auto due = time ? std::optional(*time * rate) : std::nullopt;
            d_time_errors += d_pair.send(sent[0], sent[1], due, now * rate, ends);
        }
        for (size_t i = 0; i < sent[0].size(); i++)
            for (size_t channel = 0; channel < d_air_channels; channel++)
                d_held.push_back(sent[channel][i]);
        const bool has_timestamps = !(is("bladerf") && d_streamed[SOAPY_SDR_TX] > 1);
        if ((ends && d_model.ends_bursts && has_timestamps) ||
            d_held.size() >= d_air_channels * d_model.buffer) {
            if (!d_queue->push(d_held, std::chrono::microseconds(timeout_us)))
                return d_held.resize(before), d_pair = pair_before, SOAPY_SDR_TIMEOUT;
            d_held.clear();
        }
        if (ends)
            sim::log("burst", "end");
        return int(taken);
    }

    int readStreamStatus(Stream*, size_t&, int&, long long&, long timeout_us) override
    {
        if (d_time_errors > 0)
            return d_time_errors--, sim::log("late", "yes"), SOAPY_SDR_TIME_ERROR;
        std::this_thread::sleep_for(std::chrono::microseconds(timeout_us / 10));
        return SOAPY_SDR_TIMEOUT;
    }

private:
    //! Returns the radio's time, which is not the host's.
    double seconds_now() const
    {
        if (sim::two_way::in_use())
            return sim::two_way::clock_start() + sim::two_way::now();
        return 1000.5 + std::chrono::duration<double>(sim::clock::now() - d_made).count();
    }

    //! Returns what passes a transmit channel's filter and port, or zeros if it does not
    //! stream.
    std::vector<sim::sample>
    radiated(const void* const* buffers, size_t channel, size_t count) const
    {
        std::vector<sim::sample> samples(count);
        if (channel >= d_streamed[SOAPY_SDR_TX])
            return samples;
        const auto* given = static_cast<const sim::sample*>(buffers[channel]);
        if (channel &&
            std::any_of(given, given + count, [](sim::sample x) { return x != 0.f; }))
            sim::log(key(SOAPY_SDR_TX, channel, "sounded"), "yes");
        if (!filtered_out(SOAPY_SDR_TX, channel))
            std::copy_n(given, count, samples.data());
        return samples;
    }

    int read_two_by_two(void* const* buffers, size_t count, double rate)
    {
        std::vector<sim::sample> pairs(2 * count);
        const bool intact = d_antenna.listen(pairs.data(), pairs.size(), 2 * rate);
        for (size_t i = 0; i < count; i++)
            sim::mix_two_by_two(pairs[2 * i], pairs[2 * i + 1]);
        for (size_t channel = 0; channel < d_streamed[SOAPY_SDR_RX]; channel++) {
            const bool hears =
                get(SOAPY_SDR_RX, channel, "RF") && !filtered_out(SOAPY_SDR_RX, channel);
            for (size_t i = 0; i < count; i++)
                static_cast<sim::sample*>(buffers[channel])[i] =
                    hears ? pairs[2 * i + channel] : 0;
        }
        return intact ? int(count) : SOAPY_SDR_OVERFLOW;
    }

    //! The oscillator lies above the signal. UHD and SoapySDR differ in the sign of the rest.
    double tuned(int way, size_t channel = 0) const
    {
        return get(way, channel, "RF") - std::abs(get(way, channel, "BB"));
    }

    int send_two_way(const void* const* buffers,
                     size_t count,
                     std::optional<double> time,
                     bool ends)
    {
        for (size_t channel = 0; channel < d_streamed[SOAPY_SDR_TX]; channel++) {
            auto& transmitter = d_transmitters[channel];
            if (!transmitter)
                transmitter.emplace(tuned(SOAPY_SDR_TX, channel),
                                    getSampleRate(SOAPY_SDR_TX, channel),
                                    d_model.buffer * d_model.buffers, channel);
            transmitter->send(static_cast<const sim::sample*>(buffers[channel]), count, time,
                              ends);
        }
        return int(count);
    }

    bool is(const char* name) const { return d_model.name == name; }

    //! Throws once the radio is unplugged, as UHD's USB transport does.
    void throw_if_unplugged() const
    {
        if (d_antenna.given() >= sim::setting("OTFS_SIM_UNPLUGGED_AT", 1e18))
            throw std::runtime_error("LIBUSB_ERROR_NO_DEVICE");
    }

    double most_master_clock() const
    {
        return 61.44e6 / std::max<size_t>({1, d_streamed[0], d_streamed[1]});
    }
    //! The greatest that is the rate times a power of two, for the channels that stream so far.
    void choose_master_clock(double rate)
    {
        if (is("b210") && d_automatic_clock)
            change_master_clock(rate *
                                std::exp2(std::floor(std::log2(most_master_clock() / rate))));
    }
    //! It opens every analog filter to the new clock.
    void change_master_clock(double hertz)
    {
        if (hertz == d_master_clock)
            return;
        d_master_clock = hertz;
        for (const int way : {SOAPY_SDR_TX, SOAPY_SDR_RX})
            for (size_t channel = 0; channel < getNumChannels(way); channel++)
                setBandwidth(way, channel, hertz);
    }

    bool passes(const port& which, int way, size_t channel) const
    {
        const double hertz = get(way, channel, "RF") + get(way, channel, "BB");
        return which.low <= hertz && hertz < which.high;
    }
    //! The analog filter is centred on the oscillator. The signal reaches 0.3 of the rate.
    bool filtered_out(int way, size_t channel = 0) const
    {
        for (const port& each : d_model.ports[way])
            if (each.name == getAntenna(way, channel) && !passes(each, way, channel))
                return true;
        return std::abs(get(way, channel, "BB")) + 0.3 * getSampleRate(way, channel) >
               getBandwidth(way, channel) / 2;
    }

    static std::atomic<bool>& active(Stream* stream)
    {
        return *reinterpret_cast<std::atomic<bool>*>(stream);
    }
    static std::string key(int way, size_t channel, const std::string& name)
    {
        return (way == SOAPY_SDR_TX ? "tx" : "rx") + (channel ? std::to_string(channel) : "") +
               "_" + name;
    }
    void set(int way, size_t channel, const std::string& name, double value)
    {
        d_values[key(way, channel, name)] = value;
        sim::log(key(way, channel, name), std::to_string(value));
    }
    double get(int way, size_t channel, const std::string& name) const
    {
        const auto found = d_values.find(key(way, channel, name));
        return found == d_values.end() ? 0 : found->second;
    }

    const model d_model;
    const size_t d_air_channels = sim::setting("OTFS_SIM_TWO_BY_TWO", 0) ? 2 : 1;
    const sim::clock::time_point d_made = sim::clock::now();
    std::string d_clock = "internal";
    std::map<std::string, double> d_values;
    std::atomic<bool> d_active[2] = {false, false};
    std::map<std::string, std::string> d_ports;
    std::mutex d_setup_mutex;
    size_t d_streamed[2] = {0, 0}; // channels of each direction
    double d_master_clock = 16e6;
    bool d_automatic_clock = true;
    sim::antenna d_antenna;
    std::unique_ptr<sim::transmit_queue> d_queue;
    std::vector<sim::sample> d_held;
    std::optional<sim::two_way::transmitter> d_transmitters[2];
    sim::usrp::channel_pair d_pair;
    std::atomic<int> d_time_errors = 0;
    std::optional<sim::two_way::receiver> d_receiver;
};

KwargsList find(const Kwargs& args)
{
    const bool named = args.count("driver") && args.at("driver") == "otfs_sim";
    return named ? KwargsList{{{"driver", "otfs_sim"},
                               {"model", args.count("model") ? args.at("model") : ""}}}
                 : KwargsList{};
}

Device* make(const Kwargs& args) { return new device(args.at("model")); }

const Registry registered("otfs_sim", &find, &make, SOAPY_SDR_ABI_VERSION);

} // namespace
