// SPDX-License-Identifier: GPL-3.0-or-later
// The Python bindings of the pilot measurement and the Wiener filter. They check the arrays'
// lengths and release the GIL. _native.pyi gives the arguments' shapes.
#include "matrices.h"
#include "named_tuple.h"

#include "core/estimation/pilots.h"
#include "core/estimation/wiener.h"

namespace gr::otfs::python {
namespace {

named_tuple measured_taps, filtered_taps, delay_range;

using strided = py::array_t<core::sample, py::array::forcecast>;

//! Returns a view of the array's rows. If their strides allow none, \p values becomes a copy.
core::rows rows_in(strided& values)
{
    constexpr py::ssize_t SIZE = sizeof(core::sample);
    if (values.ndim() != 2 || values.size() == 0)
        refuse("wrong length: there are no rows of samples");
    if (values.strides(1) != SIZE || values.strides(0) < SIZE * values.shape(1))
        values = values.attr("copy")();
    return {values.data(), int(values.shape(0)), int(values.shape(1)),
            int(values.strides(0) / SIZE)};
}

//! Returns a function that computes the taps of the \p received pilots, and needs no GIL.
auto least_squares(strided& received, const samples& correlator, const samples& phases)
{
    const core::rows measuring = rows_in(received), weights = rows_of(correlator);
    require_size(correlator, measuring.length * measuring.length);
    require_size(phases, measuring.count);
    return [=, known = phases.data()] { return least_squares_taps(measuring, weights, known); };
}

//! Returns the MeasuredTaps for the matrix that make_taps() returns.
template <class MakeTaps>
py::object measure(MakeTaps make_taps)
{
    auto result = unlocked([&] { return core::measurement(make_taps()); });
    return measured_taps(to_array(std::move(result.taps)), result.level, result.noise,
                         result.blanked);
}

} // namespace

void bind_estimation(py::module& module)
{
    measured_taps.define(module, "MeasuredTaps", "taps level noise blanked");
    filtered_taps.define(module, "FilteredTaps", "taps power error");
    delay_range.define(module, "DelayRange", "first end");

    using core::wiener_filter;
    py::class_<wiener_filter>(module, "WienerFilter")
        .def(py::init([](int pilots, double first_pilot, double stride, int times, double step,
                         py::handle skew) {
                 return unlocked([&, skew_matrix = to_matrix(skew)] {
                     return new wiener_filter({pilots, first_pilot, stride, times, step},
                                              skew_matrix);
                 });
             }),
             py::arg("pilots"), py::arg("first_pilot"), py::arg("stride"), py::arg("times"),
             py::arg("step"), py::arg("skew"))
        .def("__call__", [](const wiener_filter& filter, const samples& measured, float noise,
                            float level) {
            require_size(measured, filter.measured_size());
            const core::rows taps = rows_of(measured);
            auto result = unlocked([&] { return filter(taps, noise, level); });
            return filtered_taps(to_array(std::move(result.taps)), result.power, result.error);
        });

    module.attr("NOISE_FROM") = core::NOISE_FROM;
    module.attr("WINDOW_BINS") = core::WINDOW_BINS;
    module.def("least_squares_taps",
               [](strided received, const samples& correlator, const samples& phases) {
                   return to_array(unlocked(least_squares(received, correlator, phases)));
               });
    module.def("measure_pilots",
               [](strided received, const samples& correlator, const samples& phases) {
                   return measure(least_squares(received, correlator, phases));
               });
    module.def("measure_taps", [](const samples& values) {
        return measure([taps = rows_of(values)] { return core::matrix(taps); });
    });
    module.def("doppler_spectra", [](const samples& values) {
        const core::rows taps = rows_of(values);
        return to_array(unlocked([&] { return doppler_spectra(taps, taps.count); }));
    });
    module.def("significant_delays", [](const samples& taps, double noise_var, double share) {
        const core::rows values = rows_of(taps);
        const auto range =
            unlocked([&] { return significant_delays(values, noise_var, share); });
        return delay_range(range.first, range.end);
    });
    module.def(
        "add_echo",
        [](py::array_t<core::sample, py::array::c_style> received, const samples& sent,
           const samples& taps) {
            require_at_least(received, taps.size());
            require_at_least(sent, taps.size());
            core::add_echo(sent.data() + sent.size(), taps.data(), int(taps.size()),
                           received.mutable_data());
        },
        py::arg().noconvert(), py::arg(), py::arg());
}

} // namespace gr::otfs::python
