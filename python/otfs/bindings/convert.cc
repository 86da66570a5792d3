// SPDX-License-Identifier: GPL-3.0-or-later
#include "convert.h"

#include "refuse.h"

#include <algorithm>
#include <cstring>
#include <map>

namespace gr::otfs::python {

frame to_frame(py::handle object)
{
    static const std::map<std::string, frame_kind> kinds{{"rcp", frame_kind::rcp},
                                                         {"rzp", frame_kind::rzp},
                                                         {"cp", frame_kind::cp},
                                                         {"zp", frame_kind::zp}};
    const auto whole = [&](const char* name) { return object.attr(name).cast<int64_t>(); };
    return {whole("M"), whole("N"), whole("guard"),
            kinds.at(object.attr("kind").cast<std::string>())};
}

std::vector<path> to_paths(py::handle object)
{
    const array<std::complex<double>> gains(object.attr("gains"));
    const array<double> delays(object.attr("delays")), dopplers(object.attr("dopplers"));
    if (delays.size() != gains.size() || dopplers.size() != gains.size())
        refuse(gains.size(), " gains, ", delays.size(), " delays and ", dopplers.size(),
               " Dopplers do not match: give one of each for every path");
    std::vector<path> paths(gains.size());
    for (size_t i = 0; i < paths.size(); i++)
        paths[i] = {gains.data()[i], delays.data()[i], dopplers.data()[i]};
    return paths;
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

void copy_out(py::handle result, void* out, size_t bytes)
{
    const py::array values = py::array::ensure(result, py::array::c_style);
    if (!values || size_t(values.nbytes()) != bytes)
        throw std::runtime_error("wrong length: the stage returned another amount of data");
    std::memcpy(out, values.data(), bytes);
}

void require_size(const py::array& values, py::ssize_t size)
{
    if (values.size() != size)
        refuse("wrong length: got ", values.size(), " values where ", size, " are needed");
}

int require_cubics(const std::vector<int>& delays, const py::array& cubics)
{
    const bool rising = !delays.empty() && delays.front() >= 0 &&
                        std::is_sorted(delays.begin(), delays.end(), std::less_equal());
    if (!rising || cubics.ndim() != 3 || cubics.shape(0) < 1)
        refuse("wrong taps: give rising delays, and cubics for one block or more");
    require_size(cubics, cubics.shape(0) * py::ssize_t(delays.size()) * 4);
    return int(cubics.shape(0));
}

} // namespace gr::otfs::python
