// SPDX-License-Identifier: GPL-3.0-or-later
// The part of libiio and libad9361 that gr-iio's PlutoSDR blocks call, to be preloaded. It
// answers to the URI sim:pluto. Like the real device it sends whole buffers only, those that
// are still queued when the buffer is destroyed never leave, and its USB link carries 23 MB/s
// in all. Its carrier stays on when its stream ends: the log's `carrier_db` is the gain at
// which it was left, or "off".
//
// OTFS_SIM_POWERED_DOWN  if set, SDR++ or SoapyPlutoSDR has left both oscillators powered down
#include "air.h"
#include "two_way_air.h"

#include <atomic>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <map>
#include <memory>
#include <mutex>

namespace {

struct device {
    std::atomic<bool> busy{false};
    std::atomic<uint32_t> status{0};
} phy, adc, dac;

struct channel {
    std::string name;
    bool output;
};

struct buffer {
    device* owner;
    std::vector<int16_t> data;
    sim::antenna antenna;
    std::unique_ptr<sim::transmit_queue> queue;
    std::optional<sim::two_way::transmitter> transmitter;
    std::optional<sim::two_way::receiver> receiver;
};

struct data_format {
    unsigned length = 16, bits = 12, shift = 0;
};

std::mutex mutex;
std::map<std::pair<std::string, bool>, channel> channels;
std::map<std::string, double> numbers{{"rate", 30.72e6}};

double number(const std::string& key)
{
    const std::lock_guard lock(mutex);
    return numbers[key];
}

void set_number(const std::string& key, double value)
{
    const std::lock_guard lock(mutex);
    numbers[key] = value;
}

const char* const RX_POWERDOWN = "out_altvoltage0_RX_LO_powerdown";
const char* const TX_POWERDOWN = "out_altvoltage1_TX_LO_powerdown";
const char* const TX_GAIN = "out_voltage0_hardwaregain";

bool powered(const char* powerdown)
{
    const std::lock_guard lock(mutex);
    return !numbers.try_emplace(powerdown, sim::setting("OTFS_SIM_POWERED_DOWN", 0))
                .first->second;
}

bool radiates() { return powered(TX_POWERDOWN) && number(TX_GAIN) > -89.75; }

std::atomic<size_t> crossed{0};

bool unplugged() { return crossed >= sim::setting("OTFS_SIM_UNPLUGGED_AT", 1e18); }

} // namespace

extern "C" {

void* iio_create_context_from_uri(const char* uri)
{
    return std::strcmp(uri, "sim:pluto") ? nullptr : &phy;
}
void* iio_create_network_context(const char*) { return nullptr; }
void* iio_create_default_context() { std::abort(); }
void* iio_create_scan_context(const char*, unsigned) { std::abort(); }
void iio_context_destroy(void*) {}
void iio_strerror(int error, char* text, size_t size)
{
    std::snprintf(text, size, "%s", std::strerror(error));
}

device* iio_context_find_device(void*, const char* name)
{
    return !std::strcmp(name, "ad9361-phy")      ? &phy
           : !std::strcmp(name, "cf-ad9361-lpc") ? &adc
                                                 : &dac;
}

unsigned iio_device_get_channels_count(device*) { return 0; }
channel* iio_device_find_channel(device*, const char* name, bool output)
{
    const std::lock_guard lock(mutex);
    return &channels.try_emplace({name, output}, channel{name, output}).first->second;
}
void iio_channel_enable(channel*) {}
bool iio_channel_is_enabled(channel*) { return true; }
const data_format* iio_channel_get_data_format(channel*)
{
    static const data_format format;
    return &format;
}
void iio_channel_convert(channel*, void* to, const void* from) { std::memcpy(to, from, 2); }
void iio_channel_convert_inverse(channel*, void* to, const void* from)
{
    std::memcpy(to, from, 2);
}

int iio_device_identify_filename(device*,
                                 const char* name,
                                 channel** found,
                                 const char** attribute)
{
    *found = nullptr;
    *attribute = name;
    return 0;
}
const char* iio_device_find_attr(device*, const char* name) { return name; }
ssize_t iio_device_attr_write(device*, const char* name, const char* value)
{
    if (unplugged())
        return -ENODEV;
    const bool is_frequency = std::strstr(name, "LO_frequency");
    if (is_frequency && (std::atof(value) < 325e6 || std::atof(value) > 3.8e9))
        return -EINVAL;
    if (is_frequency)
        set_number(std::string(name).substr(4, 11), std::atof(value));
    sim::log(name, value);
    set_number(name, std::atof(value));
    if (name == std::string(TX_GAIN) || name == std::string(TX_POWERDOWN))
        sim::log("carrier_db", powered(TX_POWERDOWN) ? std::to_string(number(TX_GAIN)) : "off");
    return 1;
}
ssize_t iio_channel_attr_read(channel*, const char*, char*, size_t) { return -ENOENT; }
int iio_channel_attr_read_double(channel* which, const char* name, double* value)
{
    *value = number(std::strcmp(name, "sampling_frequency") ? which->name : "rate");
    return 0;
}
int iio_device_reg_read(device* which, uint32_t, uint32_t* value)
{
    return *value = which->status, unplugged() ? -ENODEV : 0;
}
int iio_device_reg_write(device* which, uint32_t, uint32_t value)
{
    return which->status &= ~value, 0;
}

int ad9361_set_bb_rate(device*, unsigned long rate)
{
    return set_number("rate", sim::coerce(rate)), 0;
}
int ad9361_set_trx_fir_enable(device*, int) { return 0; }

buffer* iio_device_create_buffer(device* which, size_t samples, bool)
{
    const bool busy =
        which->busy || sim::setting_is("OTFS_SIM_BUSY", which == &adc ? "rx" : "tx");
    if (busy || samples % 2)
        return errno = busy ? EBUSY : EINVAL, nullptr;
    if (which == &adc)
        sim::hang_if_set("start");
    which->busy = true;
    return new buffer{which, std::vector<int16_t>(2 * samples), {}, {}, {}, {}};
}
void iio_buffer_cancel(buffer*) {}
void* iio_buffer_start(buffer* b) { return b->data.data(); }
void* iio_buffer_end(buffer* b) { return b->data.data() + b->data.size(); }
void* iio_buffer_first(buffer* b, channel* which)
{
    return b->data.data() + (which->name == "voltage1");
}
ptrdiff_t iio_buffer_step(buffer*) { return 4; }

ssize_t iio_buffer_refill(buffer* b)
{
    sim::hang_if_set("read");
    if (unplugged() || b->antenna.deaf()) {
        // Long enough for gr-iio's polling thread to fail first, as it may on a real one.
        std::this_thread::sleep_for(std::chrono::seconds(unplugged() ? 3 : 1));
        return unplugged() ? -ENODEV : -ETIMEDOUT;
    }
    std::vector<sim::sample> samples(b->data.size() / 2);
    crossed += samples.size();
    const bool overloaded = 4 * number("rate") * (1 + dac.busy) > 23e6;
    if (overloaded)
        b->antenna.skip(samples.size() / 4);
    if (sim::two_way::in_use()) {
        if (!b->receiver)
            b->receiver.emplace(number("altvoltage0"), number("rate"));
        while (!b->receiver->listen({samples.data()}, samples.size()))
            adc.status |= 4;
    } else if (!b->antenna.listen(samples.data(), samples.size(), number("rate")) ||
               overloaded) {
        adc.status |= 4;
    }
    if (!powered(RX_POWERDOWN))
        b->antenna.hiss(samples.data(), samples.size());
    for (size_t i = 0; i < b->data.size(); i++)
        b->data[i] = int16_t(std::lround(2047 * reinterpret_cast<float*>(samples.data())[i]));
    return 2 * b->data.size();
}

ssize_t iio_buffer_push(buffer* b)
{
    if (unplugged()) {
        std::this_thread::sleep_for(std::chrono::seconds(2)); // likewise
        return -ENODEV;
    }
    std::vector<sim::sample> samples(b->data.size() / 2);
    crossed += samples.size();
    for (size_t i = 0; i < samples.size(); i++)
        samples[i] = sim::sample(b->data[2 * i] >> 4, b->data[2 * i + 1] >> 4) / 2048.f;
    if (sim::two_way::in_use()) {
        if (!b->transmitter)
            b->transmitter.emplace(number("altvoltage1"), number("rate"), 4 * samples.size());
        // The buffer crosses the link before any of it leaves.
        sim::two_way::sleep_until(sim::two_way::now() + 4 * samples.size() / (23e6 / 2));
        b->transmitter->send(samples.data(), radiates() ? samples.size() : 0, {}, true);
        return 2 * b->data.size();
    }
    if (!b->queue)
        b->queue =
            std::make_unique<sim::transmit_queue>(4 * samples.size(), number("rate"), radiates);
    return b->queue->push(samples, std::chrono::seconds(5)) ? 2 * b->data.size() : -ETIMEDOUT;
}

void iio_buffer_destroy(buffer* b)
{
    b->owner->busy = false;
    delete b;
}
}
