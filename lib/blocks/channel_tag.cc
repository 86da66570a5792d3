// SPDX-License-Identifier: GPL-3.0-or-later
// Writes and parses the channel tag. Users write such tags too, so the parser takes any PMT,
// and says what is wrong with it.
#include <gnuradio/otfs/channel_tag.h>

#include "core/support/refuse.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs {
namespace {

const pmt::pmt_t GAINS = pmt::intern("gains"), DELAYS = pmt::intern("delays"),
                 DOPPLERS = pmt::intern("dopplers"), NOISE_VAR = pmt::intern("noise_var"),
                 TAPS = pmt::intern("taps"), NUM_DELAYS = pmt::intern("num_delays"),
                 STEP = pmt::intern("step"), LINKS = pmt::intern("links");

//! Returns a key's value, or null. pmt::dict_ref() throws or misreads on some lists that are
//! not dictionaries.
pmt::pmt_t find(const pmt::pmt_t& dictionary, const pmt::pmt_t& key)
{
    for (pmt::pmt_t tail = dictionary; pmt::is_pair(tail); tail = pmt::cdr(tail)) {
        const pmt::pmt_t entry = pmt::car(tail);
        if (pmt::is_pair(entry) && pmt::eq(pmt::car(entry), key))
            return pmt::cdr(entry);
    }
    return {};
}

//! Returns the value of a key that must be there.
pmt::pmt_t field(const pmt::pmt_t& dictionary, const pmt::pmt_t& key)
{
    if (const pmt::pmt_t value = find(dictionary, key))
        return value;
    refuse("the channel has no '", pmt::symbol_to_string(key),
           "': make it with otfs.channel_to_pmt(paths, noise_var)");
}

bool is_scalar(const pmt::pmt_t& value)
{
    return pmt::is_real(value) || pmt::is_integer(value);
}

//! Returns item i of a tuple, or of a vector of PMTs.
pmt::pmt_t item_of(const pmt::pmt_t& list, size_t i)
{
    return pmt::is_tuple(list) ? pmt::tuple_ref(list, i) : pmt::vector_ref(list, i);
}

//! Returns element i of any of the forms that pmt.to_pmt() gives a list, a tuple or a NumPy
//! array.
std::complex<double> element(const pmt::pmt_t& list, size_t i, const pmt::pmt_t& key)
{
    if (pmt::is_c64vector(list))
        return pmt::c64vector_ref(list, i);
    if (pmt::is_f64vector(list))
        return pmt::f64vector_ref(list, i);
    if (pmt::is_c32vector(list))
        return pmt::c32vector_ref(list, i);
    if (pmt::is_f32vector(list))
        return pmt::f32vector_ref(list, i);
    if (pmt::is_s32vector(list))
        return pmt::s32vector_ref(list, i);
    if (pmt::is_s64vector(list))
        return double(pmt::s64vector_ref(list, i));
    if (pmt::is_vector(list) || pmt::is_tuple(list)) {
        const pmt::pmt_t item = item_of(list, i);
        if (is_scalar(item))
            return pmt::to_double(item);
        if (pmt::is_complex(item))
            return pmt::to_complex(item);
    }
    refuse("the channel's '", pmt::symbol_to_string(key), "' is not a vector of numbers");
}

double real_element(const pmt::pmt_t& list, size_t i, const pmt::pmt_t& key)
{
    const auto value = element(list, i, key);
    if (value.imag() != 0)
        refuse("the channel's '", pmt::symbol_to_string(key), "' holds ", value,
               ": it must be real");
    return value.real();
}

//! Returns the length of a vector or a tuple, and 0 for anything else.
size_t count_of(const pmt::pmt_t& list)
{
    const bool sized =
        pmt::is_uniform_vector(list) || pmt::is_vector(list) || pmt::is_tuple(list);
    return sized ? pmt::length(list) : 0;
}

double real_field(const pmt::pmt_t& dictionary, const pmt::pmt_t& key)
{
    const pmt::pmt_t value = field(dictionary, key);
    if (!is_scalar(value))
        refuse("the channel's '", pmt::symbol_to_string(key), "' is not a real number");
    return pmt::to_double(value);
}

void read_paths(const pmt::pmt_t& value, std::vector<path>& paths)
{
    const pmt::pmt_t gains = field(value, GAINS), delays = field(value, DELAYS),
                     dopplers = field(value, DOPPLERS);
    const size_t count = count_of(gains);
    if (count_of(delays) != count || count_of(dopplers) != count)
        refuse("the channel has ", count, " gains, ", count_of(delays), " delays and ",
               count_of(dopplers), " Dopplers: give one of each for every path");
    paths.resize(count);
    for (size_t i = 0; i < count; i++)
        paths[i] = {element(gains, i, GAINS), real_element(delays, i, DELAYS),
                    real_element(dopplers, i, DOPPLERS)};
}

void read_taps(const pmt::pmt_t& value, sampled_taps& taps)
{
    const pmt::pmt_t values = field(value, TAPS);
    size_t count = count_of(values);
    const double delays = real_field(value, NUM_DELAYS);
    if (!(delays >= 1 && delays <= count) || delays != std::floor(delays))
        refuse("the channel's ", count, " 'taps' do not fill rows of ", delays,
               " 'num_delays'");
    taps.num_delays = int64_t(delays);
    taps.step = real_field(value, STEP);
    taps.values.resize(count);
    if (pmt::is_c32vector(values))
        std::copy_n(pmt::c32vector_elements(values, count), taps.values.size(),
                    taps.values.begin());
    else
        for (size_t i = 0; i < count; i++)
            taps.values[i] = std::complex<float>(element(values, i, TAPS));
}

//! Reads the paths or the taps in a dictionary.
void read_link(const pmt::pmt_t& value, channel_state& link)
{
    link.paths.clear();
    link.taps.values.clear();
    // A tag with paths may have other keys of its writer's own, `taps` among them.
    if (find(value, TAPS) && !find(value, GAINS))
        read_taps(value, link.taps);
    else
        read_paths(value, link.paths);
}

//! Returns the `links` of a tag, or null. Beside paths or taps, that key is the writer's own.
pmt::pmt_t links_in(const pmt::pmt_t& value)
{
    return find(value, GAINS) || find(value, TAPS) ? nullptr : find(value, LINKS);
}

//! Returns the dictionary with the channel's paths or taps added.
pmt::pmt_t add_link(pmt::pmt_t value, const channel_state& channel)
{
    if (channel.is_sampled()) {
        const sampled_taps& taps = channel.taps;
        value = pmt::dict_add(value, STEP, pmt::from_double(taps.step));
        value = pmt::dict_add(value, NUM_DELAYS, pmt::from_long(taps.num_delays));
        return pmt::dict_add(value, TAPS, pmt::init_c32vector(taps.values.size(), taps.values));
    }
    std::vector<std::complex<double>> gains;
    std::vector<double> delays, dopplers;
    for (const path& p : channel.paths) {
        gains.push_back(p.gain);
        delays.push_back(p.delay);
        dopplers.push_back(p.doppler);
    }
    value = pmt::dict_add(value, DOPPLERS, pmt::init_f64vector(dopplers.size(), dopplers));
    value = pmt::dict_add(value, DELAYS, pmt::init_f64vector(delays.size(), delays));
    return pmt::dict_add(value, GAINS, pmt::init_c64vector(gains.size(), gains));
}

pmt::pmt_t noise_of(const channel_state& channel)
{
    return pmt::dict_add(pmt::make_dict(), NOISE_VAR, pmt::from_double(channel.noise_var));
}

} // namespace

pmt::pmt_t channel_to_pmt(const channel_state& channel)
{
    return add_link(noise_of(channel), channel);
}

void channel_from_pmt(const pmt::pmt_t& value, channel_state& channel)
{
    if (links_in(value))
        refuse("the channel has a link from each sender: read it with links_from_pmt()");
    read_link(value, channel);
    channel.noise_var = real_field(value, NOISE_VAR);
}

pmt::pmt_t links_to_pmt(const std::vector<channel_state>& links)
{
    if (links.empty() || links.size() > MAX_STREAMS)
        refuse("the channel has ", links.size(), " links: give 1 to ", MAX_STREAMS,
               ", one from each sender");
    if (links.size() == 1)
        return channel_to_pmt(links[0]);
    const pmt::pmt_t entries = pmt::make_vector(links.size(), pmt::PMT_NIL);
    for (size_t sender = 0; sender < links.size(); sender++)
        pmt::vector_set(entries, sender, add_link(pmt::make_dict(), links[sender]));
    return pmt::dict_add(noise_of(links[0]), LINKS, pmt::to_tuple(entries));
}

void links_from_pmt(const pmt::pmt_t& value, std::vector<channel_state>& links)
{
    const pmt::pmt_t entries = links_in(value);
    if (!entries) {
        links.resize(1);
        return channel_from_pmt(value, links[0]);
    }
    const size_t senders = pmt::is_uniform_vector(entries) ? 0 : count_of(entries);
    if (senders < 1 || senders > MAX_STREAMS)
        refuse("the channel's 'links' is not a tuple of 1 to ", MAX_STREAMS,
               " dictionaries, one from each sender");
    links.resize(senders);
    for (size_t sender = 0; sender < senders; sender++) {
        read_link(item_of(entries, sender), links[sender]);
        links[sender].noise_var = real_field(value, NOISE_VAR);
    }
}

} // namespace gr::otfs
