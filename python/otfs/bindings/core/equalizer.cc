// SPDX-License-Identifier: GPL-3.0-or-later
#include "convert.h"

#include "core/channel/delay_filter.h"
#include "core/equalizer/engine.h"
#include "core/equalizer/frame_solver.h"
#include "core/support/elementwise.h"
#include "core/support/refuse.h"

#include <gnuradio/otfs/lmmse_solver.h>

namespace gr::otfs::python {
namespace {

class solver
{
public:
    void set_channels(py::handle frame, py::sequence channels, py::sequence noise_vars)
    {
        const otfs::frame shape = to_frame(frame);
        const std::vector<channel_state> states = to_channels(channels, noise_vars);
        const py::gil_scoped_release released;
        d_solver.set_channels(shape, states.data(), int(states.size()));
        d_inputs = shape.num_received();
        d_outputs = shape.grid_size();
        d_symbols = shape.N() * shape.pilot().first_row;
    }

    samples equalize(const std::vector<samples>& received)
    {
        const auto arrays = arrays_of(received);
        samples equalized(d_outputs);
        auto* const out = equalized.mutable_data();
        unlocked([&] { d_solver.equalize(arrays.data(), out); });
        return equalized;
    }

    py::tuple rough_symbols(const std::vector<samples>& received, bool forced, bool by_delay)
    {
        const auto arrays = arrays_of(received);
        samples symbols(d_symbols);
        auto* const out = symbols.mutable_data();
        const auto found = unlocked(
            [&] { return d_solver.rough_symbols(arrays.data(), forced, by_delay, out); });
        return py::make_tuple(symbols, found.variance, found.harmless);
    }

    double capacity()
    {
        return unlocked([&] { return d_solver.ready().capacity(); });
    }

    double gain()
    {
        return unlocked([&] { return d_solver.ready().gain(); });
    }

private:
    std::vector<const core::sample*> arrays_of(const std::vector<samples>& received) const
    {
        if (int(received.size()) != d_solver.num_antennas())
            refuse("got ", received.size(), " antennas' samples for ", d_solver.num_antennas(),
                   " channels");
        std::vector<const core::sample*> arrays;
        for (const samples& one : received) {
            require_size(one, d_inputs);
            arrays.push_back(one.data());
        }
        return arrays;
    }

    core::frame_solver d_solver;
    py::ssize_t d_inputs = 0, d_outputs = 0, d_symbols = 0;
};

//! The stream is `guard` samples of the past and then a frame whose first sample is n = origin.
samples convolve(py::handle frame, const samples& stream, py::handle given, int origin)
{
    const otfs::frame shape = to_shape(frame);
    const channel_state channel = to_channel(given);
    validate(channel, shape);
    const int count = int(stream.size()) - shape.guard();
    if (count < 1)
        refuse("wrong length: the stream holds no frame");
    samples result(count);
    auto* const out = result.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        thread_local core::taps taps;
        taps.assign(channel, shape.grid_size(), origin);
        core::convolve(taps, {1, 0, count, 0}, stream.data() + shape.guard(), 0, out);
    }
    return result;
}

//! The stream is delays.back() samples of the past, and then one block for each row of cubics.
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
        const py::gil_scoped_release unlocked;
        thread_local core::taps taps;
        taps.assign_cubics(delays, cubics.data(), blocks, length);
        core::convolve(taps, {blocks, 0, length, length}, stream.data() + delays.back(), length,
                       out);
    }
    return result;
}

//! Each term's weight at n = 0, whole delay, and frequency in cycles a sample.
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

void bind_equalizer(py::module& module)
{
    module.attr("DELAY_FILTER_LEAD") = core::delay_filter::LEAD;
    module.attr("MAX_ANTENNAS") = MAX_ANTENNAS;
    module.attr("NOISE_FLOOR") = lmmse_solver::NOISE_FLOOR;
    module.def("check_frame", [](py::handle frame) { to_shape(frame); });
    module.def("check_paths", [](py::handle paths) { validate(to_channel(paths).paths); });
    module.def("check_taps", [](py::handle taps) { validate(to_channel(taps).taps); });
    module.def("check_channel", [](py::handle frame, py::handle channel, double noise_var) {
        validate(to_channel(channel, noise_var), to_shape(frame));
    });
    module.def("last_tap", [](py::handle paths) {
        int last = 0;
        for (const path& p : to_channel(paths).paths)
            last = std::max(last, core::delay_filter::last_tap(p.delay));
        return last;
    });
    py::class_<solver>(module, "Solver")
        .def(py::init())
        .def("set_channels", &solver::set_channels)
        .def("equalize", &solver::equalize)
        .def("rough_symbols", &solver::rough_symbols)
        .def("capacity", &solver::capacity)
        .def("gain", &solver::gain);
    module.def("convolve", &convolve);
    module.def("make_gaussian", [](array<uint64_t> words, double variance) {
        uint64_t* const data = words.mutable_data();
        const py::gil_scoped_release unlocked;
        core::make_gaussian(data, words.size(), variance);
    });
    module.def("convolve_cubics", &convolve_cubics);
    module.def("tap_terms", &tap_terms);
    module.def("multiply_add_peak", &core::multiply_add_peak);
    module.def("instruction_sets", &core::instruction_sets);
    module.def("instruction_set", &core::instruction_set);
    module.def("select_instruction_set", &core::select_instruction_set);
}

} // namespace gr::otfs::python
