// SPDX-License-Identifier: GPL-3.0-or-later
// Converts frames and channels by reading the attributes of their Python classes.
#include "convert.h"

#include "core/support/out_of_memory.h"
#include "core/support/refuse.h"

#include <cstring>
#include <map>

namespace gr::otfs::python {

frame to_frame_without_pilot(py::handle object)
{
    static const std::map<std::string, frame_kind> kinds{{"rcp", frame_kind::rcp},
                                                         {"rzp", frame_kind::rzp},
                                                         {"cp", frame_kind::cp},
                                                         {"zp", frame_kind::zp}};
    const auto integer = [&](const char* name) { return object.attr(name).cast<int64_t>(); };
    return {integer("M"), integer("N"), integer("guard"),
            kinds.at(object.attr("kind").cast<std::string>()), integer("streams")};
}

frame to_frame(py::handle object)
{
    frame result = to_frame_without_pilot(object);
    const py::object layout = object.attr("_layout");
    if (const py::object pilot = layout.attr("pilot"); !pilot.is_none()) {
        const samples sequences(pilot.attr("sequences")), factors(pilot.attr("factors"));
        const auto* const second = sequences.data() + sequences.shape(1);
        result.set_pilot({layout.attr("data_rows").cast<int>(),
                          {sequences.data(), second},
                          {factors.data(), factors.data() + factors.size()},
                          {second, sequences.data() + sequences.size()}});
    }
    return result;
}

channel_state to_channel(py::handle object, double noise_var)
{
    if (py::hasattr(object, "step")) { // an otfs.Taps
        const samples values(object.attr("values"));
        const auto copy = [first = values.data(), size = values.size()] {
            return std::vector(first, first + size);
        };
        return {{},
                noise_var,
                {unlocked_if_large(values.nbytes(), copy), values.shape(1),
                 object.attr("step").cast<double>()}};
    }
    const array<std::complex<double>> gains(object.attr("gains"));
    const array<double> delays(object.attr("delays")), dopplers(object.attr("dopplers"));
    if (delays.size() != gains.size() || dopplers.size() != gains.size())
        refuse(gains.size(), " gains, ", delays.size(), " delays and ", dopplers.size(),
               " Dopplers do not match: give one of each for every path");
    channel_state channel{std::vector<path>(gains.size()), noise_var};
    for (size_t i = 0; i < channel.paths.size(); i++)
        channel.paths[i] = {gains.data()[i], delays.data()[i], dopplers.data()[i]};
    return channel;
}

std::vector<channel_state> to_channels(py::sequence channels, py::sequence noise_vars)
{
    std::vector<channel_state> states;
    for (size_t antenna = 0; antenna < channels.size(); antenna++) {
        const py::object channel = channels[antenna];
        const bool has_links = py::isinstance<py::tuple>(channel);
        for (const py::handle link : has_links ? py::tuple(channel) : py::make_tuple(channel))
            states.push_back(to_channel(link, noise_vars[antenna].cast<double>()));
    }
    return states;
}

py::tuple from_paths(const std::vector<path>& paths)
{
    const py::ssize_t count = paths.size();
    array<std::complex<double>> gains(count);
    array<double> delays(count), dopplers(count);
    for (py::ssize_t i = 0; i < count; i++) {
        gains.mutable_data()[i] = paths[i].gain;
        delays.mutable_data()[i] = paths[i].delay;
        dopplers.mutable_data()[i] = paths[i].doppler;
    }
    return py::make_tuple(gains, delays, dopplers);
}

py::tuple from_channel(const channel_state& channel)
{
    if (!channel.is_sampled())
        return from_paths(channel.paths);
    const sampled_taps& taps = channel.taps;
    validate(taps);
    return py::make_tuple(samples({taps.num_times(), taps.num_delays}, taps.values.data()),
                          taps.step);
}

void copy_out(py::handle result, void* out, size_t size, int part, int parts)
{
    const py::array values = py::array::ensure(result, py::array::c_style);
    if (!values || size_t(values.nbytes()) != size * parts)
        throw std::runtime_error("wrong length: the stage returned another amount of data");
    const char* const first = static_cast<const char*>(values.data()) + part * size;
    unlocked_if_large(size, [&] { std::memcpy(out, first, size); });
}

void require_size(const py::array& values, py::ssize_t size)
{
    if (values.size() != size)
        refuse("wrong length: got ", values.size(), " values where ", size, " are needed");
}

void translate_out_of_memory()
{
    py::register_local_exception_translator([](std::exception_ptr thrown) {
        try {
            std::rethrow_exception(thrown);
        } catch (const std::bad_alloc& error) {
            PyErr_SetString(PyExc_MemoryError, core::explain(error));
        }
    });
}

} // namespace gr::otfs::python
