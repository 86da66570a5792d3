// SPDX-License-Identifier: GPL-3.0-or-later
// Renders one sender at one receiver. Each call reads all that it needs from the ring again, so
// the filters keep no state.
#include "core/virtual/radio_path.h"

#include "core/support/refuse.h"
#include "core/virtual/kernels.h"

namespace gr::otfs::core {

oscillator::oscillator(double frequency, int block) : d_frequency(frequency)
{
    for (int n = 0; n < block; n++)
        d_table.emplace_back(phasor(frequency * n));
}

void oscillator::mix(int64_t first, const sample* in, int count, double gain, sample* out) const
{
    const int block = int(d_table.size());
    const number turn = phasor(d_frequency * block);
    number factor = gain * phasor(d_frequency * double(first));
    for (int i = 0; i < count; i += block, factor = times(factor, turn))
        add_product(in + i, d_table.data(), sample(factor), std::min(block, count - i),
                    out + i);
}

radio_path::radio_path(const burst_ring& ring,
                       const settings& given,
                       const std::vector<float>& bank,
                       int length,
                       std::vector<ray_fading> fadings,
                       std::optional<target_echo> leak,
                       std::vector<target_echo> targets)
    : d_ring(ring), d_settings(given), d_length(length), d_fadings(std::move(fadings)),
      d_leak(std::move(leak)), d_targets(std::move(targets)),
      d_step(given.ratio * (1 + given.clock_offset)), d_centring(-given.centre, given.block),
      d_shifting(given.shift, given.block), d_streams(ring.streams())
{
    if (length < 4 || length % 4 || bank.size() < 2 * size_t(length) || !(d_step > 0) ||
        given.block < FIR_RUN || given.block % FIR_RUN)
        refuse("wrong path: give two branches or more of 4 n taps, and whole blocks");
    if (d_fadings.size() % d_streams.size())
        refuse("wrong path: give each receive antenna a fading for each stream");
    for (const float tap : bank)
        d_bank.insert(d_bank.end(), 2, tap);
    const auto make_room = [&](int history, int lookahead) {
        d_history = std::max(d_history, (history + FIR_RUN - 1) / FIR_RUN * FIR_RUN);
        d_lookahead = std::max(d_lookahead, (lookahead + FIR_RUN - 1) / FIR_RUN * FIR_RUN);
    };
    for (const ray_fading& fading : d_fadings)
        make_room(fading.history(), 0);
    for (const target_echo& target : d_targets)
        make_room(target.history(), target.lookahead());
    if (d_leak)
        make_room(d_leak->history(), d_leak->lookahead());
}

double radio_path::tick_of(int64_t sample) const
{
    return d_settings.origin + (double(sample) + d_settings.advance) * d_settings.ratio;
}

// A sender holds its ring before it reads the clock. So if the ring is not held now, whatever
// comes next will start after `now`.
double radio_path::settled(int64_t first, double now) const
{
    double known = d_settings.origin + now * d_settings.ratio;
    if (const double held = double(d_ring.held()); held && known < held + d_settings.patience)
        known = std::min(known, held);
    known = std::max(known, double(d_ring.end()));
    const double ticks = known - d_length / 2 - 1 - tick_of(first) - std::max(d_drift, 0.0);
    return ticks / d_step - d_lookahead;
}

bool radio_path::is_silent(int64_t first, int count, int stream) const
{
    const double from = tick_of(first) + std::min(d_drift, 0.0) - d_history * d_step;
    const double ticks = (d_history + count + d_lookahead) * d_step + std::abs(d_drift);
    return d_ring.is_silent(stream, int64_t(from) - d_length, int64_t(ticks) + 2 * d_length);
}

const sample* radio_path::resampled(int stream, int64_t first, int count)
{
    const int total = d_history + count + d_lookahead;
    const double position = tick_of(first) + d_drift - d_history * d_step;
    const int64_t start = int64_t(std::floor(position)) - d_length / 2;
    const int ticks = int(total * d_step) + d_length + 3;
    std::vector<sample>& sent = d_streams[stream].sent;
    sent.resize(ticks);
    if (d_ring.read(stream, start, ticks, sent.data()) == burst_ring::contents::overwritten)
        return nullptr;
    if (d_settings.centre != 0) {
        d_centred.assign(ticks, 0);
        d_centring.mix(start, sent.data(), ticks, 1, d_centred.data());
        sent.swap(d_centred);
    }
    // On the sender's own ticks, a sinc that passes the whole band is a single tap of one.
    const bool passes_all = d_bank[2 * (d_length / 2 - 1)] == 1;
    if (passes_all && d_step == 1 && position == std::floor(position))
        return sent.data() + d_length / 2 + d_history;
    std::vector<sample>& out = d_streams[stream].resampled;
    out.resize(total);
    const filter_bank bank{d_bank.data(), int(d_bank.size()) / (2 * d_length) - 1, d_length};
    resample(bank, sent.data(), position - double(start), d_step, total, out.data());
    return out.data() + d_history;
}

const sample* radio_path::summed(int streams, int count)
{
    if (streams == 1)
        return d_streams[0].signal;
    const int total = d_history + count + d_lookahead;
    d_sum.assign(d_streams[0].signal - d_history, d_streams[0].signal - d_history + total);
    for (int stream = 1; stream < streams; stream++)
        for (int n = 0; n < total; n++)
            d_sum[n] += d_streams[stream].signal[n - d_history];
    return d_sum.data() + d_history;
}

bool radio_path::add_to(int64_t first,
                        int count,
                        gains gain,
                        const std::vector<sample*>& antennas)
{
    int streams = 0; // that are not silent
    bool lost = false;
    for (; streams < d_ring.streams() && !is_silent(first, count, streams); streams++) {
        d_streams[streams].signal = resampled(streams, first, count);
        lost |= !d_streams[streams].signal;
    }
    d_drift += count * (d_step - d_settings.ratio);
    if (streams == 0 || lost || std::abs(d_drift) > d_settings.max_drift) {
        d_drift = 0;
        return streams == 0;
    }
    const bool only_fades = !d_fadings.empty() && !d_leak && d_targets.empty();
    const sample* const sent = only_fades ? nullptr : summed(streams, count);
    if (d_leak || !d_targets.empty()) {
        d_echoes.resize(count);
        std::fill_n(reinterpret_cast<float*>(d_echoes.data()), 2 * count, 0.0f); // a memset
        for (target_echo& target : d_targets)
            target.add_to(first, sent, count, gain.echoes, d_echoes.data());
        if (d_leak)
            d_leak->add_to(first, sent, count, gain.direct, d_echoes.data());
        for (sample* out : antennas)
            d_shifting.mix(first, d_echoes.data(), count, 1, out);
    }
    if (d_leak)
        return true;
    d_faded.resize(count);
    for (size_t antenna = 0; antenna < antennas.size(); antenna++)
        if (d_fadings.empty())
            d_shifting.mix(first, sent, count, gain.direct, antennas[antenna]);
        else
            for (int stream = 0; stream < streams; stream++) {
                ray_fading& link = d_fadings[antenna * d_streams.size() + stream];
                link.apply(first, d_streams[stream].signal, count, d_faded.data());
                d_shifting.mix(first, d_faded.data(), count, gain.direct, antennas[antenna]);
            }
    return true;
}

} // namespace gr::otfs::core
