// SPDX-License-Identifier: GPL-3.0-or-later
// Binds the channel: the checks on frames and channels, the time-varying convolution, and
// Gaussian noise. _native.pyi gives each function's contract.
#include "convert.h"

#include "core/channel/delay_filter.h"
#include "core/equalizer/engine.h"
#include "core/support/elementwise.h"
#include "core/support/refuse.h"

namespace gr::otfs::python {
namespace {

samples convolve(py::handle frame, const samples& stream, py::handle paths_or_taps, int origin)
{
    const otfs::frame shape = to_frame_without_pilot(frame);
    const channel_state channel = to_channel(paths_or_taps);
    validate(channel, shape);
    const int count = int(stream.size()) - shape.guard();
    if (count < 1)
        refuse("wrong length: the stream holds no frame");
    samples result(count);
    auto* const out = result.mutable_data();
    {
        const py::gil_scoped_release released;
        thread_local core::taps taps;
        taps.assign(channel, shape.grid_size(), origin);
        core::convolve(taps, {1, 0, count, 0}, stream.data() + shape.guard(), 0, out);
    }
    return result;
}

samples
convolve_cubics(const samples& stream, const std::vector<int>& delays, const samples& cubics)
{
    const bool rising = !delays.empty() && delays.front() >= 0 &&
                        std::is_sorted(delays.begin(), delays.end(), std::less_equal());
    if (!rising || cubics.ndim() != 3 || cubics.shape(0) < 1)
        refuse("wrong taps: give rising delays, and cubics for one block or more");
    const int blocks = int(cubics.shape(0));
    require_size(cubics, blocks * py::ssize_t(delays.size()) * core::taps::CUBIC);
    const int length = int((stream.size() - delays.back()) / blocks);
    require_size(stream, delays.back() + py::ssize_t(blocks) * std::max(length, 1));
    samples result(py::ssize_t(blocks) * length);
    auto* const out = result.mutable_data();
    {
        const py::gil_scoped_release released;
        thread_local core::taps taps;
        taps.assign_cubics(delays, cubics.data(), blocks, length);
        core::convolve(taps, {blocks, 0, length, length}, stream.data() + delays.back(), length,
                       out);
    }
    return result;
}

py::tuple tap_terms(py::handle paths, int grid_size)
{
    core::taps taps;
    taps.assign(to_channel(paths), grid_size, 0);
    std::vector<path> terms;
    for (const auto& term : taps.terms)
        terms.push_back({term.weight, double(term.delay), taps.frequencies[term.tone]});
    return from_paths(terms);
}

} // namespace

void bind_channel(py::module& module)
{
    module.attr("DELAY_FILTER_LEAD") = core::delay_filter::LEAD;
    module.attr("MAX_ANTENNAS") = MAX_ANTENNAS;
    module.def("check_frame", [](py::handle frame) { to_frame_without_pilot(frame); });
    module.def("check_paths", [](py::handle paths) { validate(to_channel(paths).paths); });
    module.def("check_taps", [](py::handle taps) { validate(to_channel(taps).taps); });
    module.def("check_channel", [](py::handle frame, py::handle channel, double noise_var) {
        validate(to_channel(channel, noise_var), to_frame_without_pilot(frame));
    });
    module.def("last_tap", [](py::handle paths) {
        int last = 0;
        for (const path& p : to_channel(paths).paths)
            last = std::max(last, core::delay_filter::last_tap(p.delay));
        return last;
    });
    module.def("tap_terms", &tap_terms);
    module.def("convolve", &convolve);
    module.def("convolve_cubics", &convolve_cubics);
    module.def("make_gaussian", [](array<uint64_t> words, double variance) {
        uint64_t* const data = words.mutable_data();
        const py::gil_scoped_release released;
        core::make_gaussian(data, words.size(), variance);
    });
}

} // namespace gr::otfs::python
