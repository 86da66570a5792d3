// SPDX-License-Identifier: GPL-3.0-or-later
#include "matrices.h"

#include "receiver/pilots.h"
#include "receiver/wiener.h"

namespace gr::otfs::python {
namespace {

using strided = py::array_t<kernels::sample, py::array::forcecast>;

//! Where they lie, if they can be. Else \p values becomes a copy.
receiver::rows rows_in(strided& values)
{
    constexpr py::ssize_t SIZE = sizeof(kernels::sample);
    if (values.ndim() != 2 || values.size() == 0)
        refuse("wrong length: there are no rows of samples");
    if (values.strides(1) != SIZE || values.strides(0) < SIZE * values.shape(1))
        values = values.attr("copy")();
    return {values.data(), int(values.shape(0)), int(values.shape(1)), int(values.strides(0) / SIZE)};
}

void bind_wiener(py::module& module)
{
    using receiver::doppler_bases, receiver::wiener_fit;
    py::class_<doppler_bases>(module, "DopplerBases")
        .def(py::init([](const floats& values, const floats& vectors, std::vector<int> firsts) {
            require_size(values, firsts.at(firsts.size() - 1));
            return doppler_bases{to_vector(values), to_vector(vectors), std::move(firsts)};
        }));
    py::class_<wiener_fit>(module, "WienerFit")
        .def(py::init([](const doppler_bases& bases, const samples& measured, float noise) {
            const receiver::rows taps = rows_of(measured);
            require_size(measured, bases.vectors.size() / bases.firsts.back() * taps.length);
            return unlocked([&] { return wiener_fit(bases, taps, noise); });
        }))
        .def_readonly("width", &wiener_fit::width)
        .def_readonly("power", &wiener_fit::power)
        .def_readonly("error", &wiener_fit::error)
        .def("taps", [](const wiener_fit& fit, const floats& synthesis, float step,
                        const samples& skew, float level) {
            const int times = int(synthesis.shape(0));
            require_size(synthesis, std::max(times, 2) * fit.rank());
            require_size(skew, fit.delays() * fit.delays());
            const receiver::rows moved = rows_of(skew);
            return to_array(
                unlocked([&] { return fit.taps(synthesis.data(), times, step, moved, level); }));
        });
    module.def("significant_delays", [](const samples& taps, double noise_var, double share) {
        const receiver::rows values = rows_of(taps);
        return unlocked([&] { return significant_delays(values, noise_var, share); });
    });
}

} // namespace

void bind_estimator(py::module& module)
{
    module.attr("WINDOW_BINS") = receiver::WINDOW_BINS;
    module.def("least_squares_taps",
               [](strided heard, const samples& correlator, const samples& phases) {
                   const receiver::rows measuring = rows_in(heard), by = rows_of(correlator);
                   require_size(correlator, measuring.length * measuring.length);
                   require_size(phases, measuring.count);
                   return to_array(
                       unlocked([&] { return least_squares_taps(measuring, by, phases.data()); }));
               });
    module.def(
        "to_unit_level",
        [](py::array_t<kernels::sample, py::array::c_style> taps) {
            kernels::sample* const first = taps.mutable_data();
            const receiver::rows shape = rows_of(taps);
            return unlocked([&] { return receiver::to_unit_level(first, shape.count, shape.length); });
        },
        py::arg("taps").noconvert());
    module.def("doppler_spectra", [](const samples& given) {
        const receiver::rows taps = rows_of(given);
        return to_array(unlocked([&] { return doppler_spectra(taps, taps.count); }));
    });
    module.def("doppler_powers", [](const samples& given) {
        const receiver::rows taps = rows_of(given);
        return to_array(unlocked([&] { return doppler_powers(taps); }));
    });
    bind_wiener(module);
}

} // namespace gr::otfs::python
