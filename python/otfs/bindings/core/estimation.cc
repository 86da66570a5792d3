// SPDX-License-Identifier: GPL-3.0-or-later
#include "matrices.h"

#include "core/estimation/pilots.h"
#include "core/estimation/wiener.h"

namespace gr::otfs::python {
namespace {

using strided = py::array_t<core::sample, py::array::forcecast>;

//! Where they lie, if they can be. Else \p values becomes a copy.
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

//! A call for the taps of the pilots in \p heard, which needs no GIL.
auto least_squares(strided& heard, const samples& correlator, const samples& phases)
{
    const core::rows measuring = rows_in(heard), by = rows_of(correlator);
    require_size(correlator, measuring.length * measuring.length);
    require_size(phases, measuring.count);
    return [=, known = phases.data()] { return least_squares_taps(measuring, by, known); };
}

template <class Taps>
py::tuple measure(Taps taps)
{
    auto found = unlocked([&] { return core::measurement(taps()); });
    return py::make_tuple(to_array(std::move(found.taps)), found.level, found.noise,
                          found.silent);
}

} // namespace

void bind_estimation(py::module& module)
{
    using core::wiener_filter;
    py::class_<wiener_filter>(module, "WienerFilter")
        .def(py::init([](int pilots, double first_pilot, double stride, int times, double step,
                         py::handle skew) {
            return unlocked([&, given = to_matrix(skew)] {
                return new wiener_filter({pilots, first_pilot, stride, times, step}, given);
            });
        }))
        .def("__call__", [](const wiener_filter& filter, const samples& measured, float noise,
                            float level) {
            require_size(measured, filter.measured_size());
            const core::rows taps = rows_of(measured);
            auto found = unlocked([&] { return filter(taps, noise, level); });
            return py::make_tuple(to_array(std::move(found.taps)), found.power, found.error);
        });

    module.attr("NOISE_FROM") = core::NOISE_FROM;
    module.attr("WINDOW_BINS") = core::WINDOW_BINS;
    module.def("least_squares_taps",
               [](strided heard, const samples& by, const samples& phases) {
                   return to_array(unlocked(least_squares(heard, by, phases)));
               });
    module.def("measure_pilots", [](strided heard, const samples& by, const samples& phases) {
        return measure(least_squares(heard, by, phases));
    });
    module.def("measure_taps", [](const samples& given) {
        return measure([taps = rows_of(given)] { return core::matrix(taps); });
    });
    module.def("doppler_spectra", [](const samples& given) {
        const core::rows taps = rows_of(given);
        return to_array(unlocked([&] { return doppler_spectra(taps, taps.count); }));
    });
    module.def("significant_delays", [](const samples& taps, double noise_var, double share) {
        const core::rows values = rows_of(taps);
        return unlocked([&] { return significant_delays(values, noise_var, share); });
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
