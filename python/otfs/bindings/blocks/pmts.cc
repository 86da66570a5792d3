// SPDX-License-Identifier: GPL-3.0-or-later
// Converts arrays, dictionaries, PDUs and channels to and from GNU Radio's PMTs, without the
// Python call for each element that the pmt package makes.
#include "module.h"

#include "core/support/refuse.h"

#include <gnuradio/otfs/channel_tag.h>
#include <pmt/pmt.h>

#include <unordered_map>

namespace gr::otfs::python {
namespace {

//! Returns the symbol for a Python string, from a cache: the same few keys come with every
//! frame. Like GNU Radio's symbols, the entries are never freed.
const pmt::pmt_t& symbol_of(py::handle text)
{
    static auto& cache = *new std::unordered_map<PyObject*, pmt::pmt_t>;
    PyObject* unique = text.inc_ref().ptr();
    PyUnicode_InternInPlace(&unique);
    auto interned = py::reinterpret_steal<py::str>(unique);
    if (const auto entry = cache.find(unique); entry != cache.end())
        return entry->second;
    const pmt::pmt_t symbol = pmt::intern(std::string(interned));
    return cache[interned.release().ptr()] = symbol;
}

//! Returns the Python string for a symbol, from a like cache.
py::object text_of(const pmt::pmt_t& symbol)
{
    static auto& cache = *new std::unordered_map<pmt::pmt_t, py::object>;
    if (const auto entry = cache.find(symbol); entry != cache.end())
        return entry->second;
    return cache[symbol] = py::str(pmt::symbol_to_string(symbol));
}

//! Returns a uniform vector of complex floats, floats or bytes, by the array's kind.
pmt::pmt_t vector_to_pmt(const py::array& values)
{
    if (values.dtype().kind() == 'c') {
        const samples contiguous(values);
        return unlocked_if_large(contiguous.nbytes(),
                                 [size = contiguous.size(), data = contiguous.data()] {
                                     return pmt::init_c32vector(size, data);
                                 });
    }
    if (values.dtype().kind() == 'f')
        return pmt::init_f32vector(values.size(), array<float>(values).data());
    return pmt::init_u8vector(values.size(), bytes(values).data());
}

//! Returns UHD's form of a time, from a tuple of whole seconds and their fraction.
pmt::pmt_t time_to_pmt(py::handle time)
{
    const auto [seconds, fraction] = time.cast<std::pair<uint64_t, double>>();
    return pmt::make_tuple(pmt::from_uint64(seconds), pmt::from_double(fraction));
}

//! Returns the tuple of whole seconds and their fraction in such a time.
py::object time_from_pmt(const pmt::pmt_t& time)
{
    return py::make_tuple(pmt::to_uint64(pmt::tuple_ref(time, 0)),
                          pmt::to_double(pmt::tuple_ref(time, 1)));
}

//! Returns the dictionary with these numbers, texts, times and arrays added. The keys must be
//! new.
pmt::pmt_t extend_dict(pmt::pmt_t dictionary, const py::dict& values)
{
    for (const auto& [key, value] : values) {
        const pmt::pmt_t entry =
            PyLong_Check(value.ptr())      ? pmt::from_long(value.cast<long>())
            : PyUnicode_Check(value.ptr()) ? symbol_of(value)
            : PyTuple_Check(value.ptr())   ? time_to_pmt(value)
            : PyFloat_Check(value.ptr()) || !py::isinstance<py::array>(value)
                ? pmt::from_double(value.cast<double>())
                : vector_to_pmt(value.cast<py::array>());
        dictionary = pmt::acons(symbol_of(key), entry, dictionary);
    }
    return dictionary;
}

//! Returns a PDU of bytes or of an array, whose metadata is \p base extended by \p metadata.
pmt::pmt_t make_pdu(const py::object& data, const pmt::pmt_t& base, const py::dict& metadata)
{
    if (!py::isinstance<py::bytes>(data))
        return pmt::cons(extend_dict(base, metadata), vector_to_pmt(data));
    const auto* const first = reinterpret_cast<uint8_t*>(PyBytes_AS_STRING(data.ptr()));
    return pmt::cons(extend_dict(base, metadata), pmt::init_u8vector(py::len(data), first));
}

//! Returns a copy of a uniform vector, or of the vector of a PDU, as an array.
py::array vector_from_pmt(const pmt::pmt_t& value)
{
    const pmt::pmt_t vector = pmt::is_pair(value) ? pmt::cdr(value) : value;
    size_t size = 0;
    if (pmt::is_c32vector(vector))
        return samples(pmt::length(vector), pmt::c32vector_elements(vector, size));
    if (pmt::is_f32vector(vector))
        return array<float>(pmt::length(vector), pmt::f32vector_elements(vector, size));
    if (pmt::is_u8vector(vector))
        return bytes(pmt::length(vector), pmt::u8vector_elements(vector, size));
    refuse("wrong type: the value is not a vector of bytes, floats or complex floats");
}

//! Returns a dictionary as Python's. It may hold the kinds of value that extend_dict() writes.
py::dict dict_from_pmt(pmt::pmt_t entries)
{
    py::dict values;
    for (; pmt::is_pair(entries); entries = pmt::cdr(entries)) {
        const pmt::pmt_t value = pmt::cdar(entries);
        values[text_of(pmt::caar(entries))] =
            pmt::is_real(value)      ? py::cast(pmt::to_double(value))
            : pmt::is_integer(value) ? py::cast(pmt::to_long(value))
            : pmt::is_symbol(value)  ? text_of(value)
            : pmt::is_tuple(value)   ? time_from_pmt(value)
                                     : py::object(vector_from_pmt(value));
    }
    return values;
}

} // namespace

py::list from_links(const channel_state* links, int senders)
{
    py::list arrays;
    for (int sender = 0; sender < senders; sender++)
        arrays.append(from_channel(links[sender]));
    return arrays;
}

void bind_pmts(py::module& module)
{
    module.def("links_to_pmt", [](const py::tuple& channels, double noise_var) {
        std::vector<channel_state> links;
        for (const py::handle channel : channels)
            links.push_back(to_channel(channel, noise_var));
        return links_to_pmt(links);
    });
    module.def("links_from_pmt", [](const pmt::pmt_t& value) {
        std::vector<channel_state> links;
        links_from_pmt(value, links);
        return py::make_tuple(from_links(links.data(), int(links.size())), links[0].noise_var);
    });
    module.def("vector_to_pmt", &vector_to_pmt);
    module.def("time_to_pmt", &time_to_pmt);
    module.def("extend_dict", &extend_dict);
    module.def("make_pdu", &make_pdu);
    module.def("dict_from_pmt", &dict_from_pmt);
    module.def("vector_from_pmt", &vector_from_pmt);
}

} // namespace gr::otfs::python
