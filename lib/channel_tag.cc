// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/channel_tag.h>

#include "refuse.h"

#include <type_traits>

namespace gr::otfs {
namespace {

const pmt::pmt_t GAINS = pmt::intern("gains"), DELAYS = pmt::intern("delays"),
                 DOPPLERS = pmt::intern("dopplers"), NOISE_VAR = pmt::intern("noise_var");

// pmt::dict_ref() throws or misreads on some lists that are not dictionaries.
pmt::pmt_t field(const pmt::pmt_t& dictionary, const pmt::pmt_t& key)
{
    for (pmt::pmt_t rest = dictionary; pmt::is_pair(rest); rest = pmt::cdr(rest)) {
        const pmt::pmt_t entry = pmt::car(rest);
        if (pmt::is_pair(entry) && pmt::eq(pmt::car(entry), key))
            return pmt::cdr(entry);
    }
    refuse("the channel has no '", pmt::symbol_to_string(key),
           "': make it with otfs.channel_to_pmt(paths, noise_var)");
}

bool is_scalar(const pmt::pmt_t& value)
{
    return pmt::is_real(value) || pmt::is_integer(value);
}

// Any of the forms that pmt.to_pmt() gives a list, a tuple or a NumPy array.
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

size_t count_of(const pmt::pmt_t& list)
{
    const bool sized =
        pmt::is_uniform_vector(list) || pmt::is_vector(list) || pmt::is_tuple(list);
    return sized ? pmt::length(list) : 0;
}

} // namespace

pmt::pmt_t channel_to_pmt(const channel_state& channel)
{
    std::vector<std::complex<double>> gains;
    std::vector<double> delays, dopplers;
    for (const path& p : channel.paths) {
        gains.push_back(p.gain);
        delays.push_back(p.delay);
        dopplers.push_back(p.doppler);
    }
    pmt::pmt_t value = pmt::make_dict();
    value = pmt::dict_add(value, NOISE_VAR, pmt::from_double(channel.noise_var));
    value = pmt::dict_add(value, DOPPLERS, pmt::init_f64vector(dopplers.size(), dopplers));
    value = pmt::dict_add(value, DELAYS, pmt::init_f64vector(delays.size(), delays));
    return pmt::dict_add(value, GAINS, pmt::init_c64vector(gains.size(), gains));
}

void channel_from_pmt(const pmt::pmt_t& value, channel_state& channel)
{
    const pmt::pmt_t gains = field(value, GAINS), delays = field(value, DELAYS),
                     dopplers = field(value, DOPPLERS), noise_var = field(value, NOISE_VAR);
    const size_t count = count_of(gains);
    if (count_of(delays) != count || count_of(dopplers) != count)
        refuse("the channel has ", count, " gains, ", count_of(delays), " delays and ",
               count_of(dopplers), " Dopplers: give one of each for every path");
    if (!is_scalar(noise_var))
        refuse("the channel's 'noise_var' is not a real number");
    channel.noise_var = pmt::to_double(noise_var);
    channel.paths.resize(count);
    for (size_t i = 0; i < count; i++)
        channel.paths[i] = {element(gains, i, GAINS), real_element(delays, i, DELAYS),
                            real_element(dopplers, i, DOPPLERS)};
}

} // namespace gr::otfs
