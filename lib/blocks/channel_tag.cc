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
                 STEP = pmt::intern("step");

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
        const auto item =
            pmt::is_tuple(list) ? pmt::tuple_ref(list, i) : pmt::vector_ref(list, i);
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

} // namespace

pmt::pmt_t channel_to_pmt(const channel_state& channel)
{
    pmt::pmt_t value =
        pmt::dict_add(pmt::make_dict(), NOISE_VAR, pmt::from_double(channel.noise_var));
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

void channel_from_pmt(const pmt::pmt_t& value, channel_state& channel)
{
    channel.paths.clear();
    channel.taps.values.clear();
    // A tag with paths may have other keys of its writer's own, `taps` among them.
    if (find(value, TAPS) && !find(value, GAINS))
        read_taps(value, channel.taps);
    else
        read_paths(value, channel.paths);
    channel.noise_var = real_field(value, NOISE_VAR);
}

} // namespace gr::otfs
