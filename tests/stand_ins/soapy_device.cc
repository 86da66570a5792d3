// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR device, driver=otfs_sim. It sends its buffer only when full or at the end of a
// burst.
#include "air.h"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <atomic>
#include <map>

namespace {

using namespace SoapySDR;
using names = std::vector<std::string>;

class device : public Device
{
public:
    std::string getDriverKey() const override { return "otfs_sim"; }
    std::string getHardwareKey() const override { return "otfs_sim"; }
    size_t getNumChannels(int) const override { return 1; }

    names listAntennas(int, size_t) const override { return {"TX/RX", "RX2"}; }
    void setAntenna(int way, size_t, const std::string& name) override
    {
        sim::log(key(way, "antenna"), name);
    }
    names listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(const std::string& name) override { sim::log("clock", name); }

    names listGains(int, size_t) const override { return {"PGA"}; }
    Range getGainRange(int, size_t, const std::string&) const override { return {0, 70, 1}; }
    void setGain(int way, size_t, const std::string&, double gain) override
    {
        set(way, "gain", gain);
    }
    double getGain(int way, size_t, const std::string&) const override
    {
        return get(way, "gain");
    }

    names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    RangeList getFrequencyRange(int, size_t, const std::string& name) const override
    {
        return {name == "RF" ? Range(70e6, 6e9) : Range(-8e6, 8e6)};
    }
    void
    setFrequency(int way, size_t, const std::string& name, double hertz, const Kwargs&) override
    {
        const Range range = getFrequencyRange(way, 0, name)[0];
        set(way, name, std::clamp(hertz, range.minimum(), range.maximum()));
    }
    double getFrequency(int way, size_t, const std::string& name) const override
    {
        return get(way, name);
    }

    RangeList getSampleRateRange(int, size_t) const override
    {
        return {Range(1e5, sim::setting("OTFS_SIM_MAX_RATE", 20e6))};
    }
    void setSampleRate(int way, size_t, double rate) override
    {
        set(way, "rate", sim::coerce(std::min(rate, getSampleRateRange(way, 0)[0].maximum())));
    }
    double getSampleRate(int way, size_t) const override
    {
        return std::max(get(way, "rate"), 1e5);
    }

    names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    Stream*
    setupStream(int way, const std::string&, const std::vector<size_t>&, const Kwargs&) override
    {
        return reinterpret_cast<Stream*>(&d_active[way]);
    }
    size_t getStreamMTU(Stream*) const override { return BUFFER; }
    int activateStream(Stream* stream, int, long long, size_t) override
    {
        return active(stream) = true, 0;
    }
    int deactivateStream(Stream* stream, int, long long) override
    {
        return active(stream) = false, 0;
    }

    int readStream(Stream* stream,
                   void* const* buffers,
                   size_t count,
                   int& flags,
                   long long&,
                   long) override
    {
        flags = 0;
        if (!active(stream))
            return SOAPY_SDR_TIMEOUT;
        count = std::min(count, BUFFER);
        const bool intact = d_antenna.listen(static_cast<sim::sample*>(buffers[0]), count,
                                             getSampleRate(SOAPY_SDR_RX, 0));
        return intact ? int(count) : SOAPY_SDR_OVERFLOW;
    }

    int writeStream(
        Stream*, const void* const* buffers, size_t count, int& flags, long long, long) override
    {
        const size_t taken = std::min(count, BUFFER - d_held.size());
        const auto* samples = static_cast<const sim::sample*>(buffers[0]);
        d_held.insert(d_held.end(), samples, samples + taken);
        // A driver's own closing burst, of no samples, comes too late to count.
        const bool ends = (flags & SOAPY_SDR_END_BURST) && taken == count && count > 0;
        if (ends || d_held.size() == BUFFER) {
            sim::radiate(d_held);
            d_pace.wait(d_held.size(), getSampleRate(SOAPY_SDR_TX, 0));
            d_held.clear();
        }
        if (ends)
            sim::log("burst", "end");
        return int(taken);
    }

private:
    static constexpr size_t BUFFER = 16384;

    static std::atomic<bool>& active(Stream* stream)
    {
        return *reinterpret_cast<std::atomic<bool>*>(stream);
    }
    static std::string key(int way, const std::string& name)
    {
        return (way == SOAPY_SDR_TX ? "tx_" : "rx_") + name;
    }
    void set(int way, const std::string& name, double value)
    {
        d_values[key(way, name)] = value;
        sim::log(key(way, name), std::to_string(value));
    }
    double get(int way, const std::string& name) const
    {
        const auto found = d_values.find(key(way, name));
        return found == d_values.end() ? 0 : found->second;
    }

    std::map<std::string, double> d_values;
    std::atomic<bool> d_active[2] = {false, false};
    sim::antenna d_antenna;
    sim::pace d_pace;
    std::vector<sim::sample> d_held;
};

KwargsList find(const Kwargs& args)
{
    const bool named = args.count("driver") && args.at("driver") == "otfs_sim";
    return named ? KwargsList{{{"driver", "otfs_sim"}}} : KwargsList{};
}

Device* make(const Kwargs&) { return new device; }

const Registry registered("otfs_sim", &find, &make, SOAPY_SDR_ABI_VERSION);

} // namespace
