// SPDX-License-Identifier: GPL-3.0-or-later
// Binds the LMMSE equalizer, and the choice of the instruction set that the kernels use.
// _native.pyi gives each function's contract.
#include "convert.h"

#include "core/equalizer/engine.h"
#include "core/equalizer/frame_solver.h"
#include "core/support/elementwise.h"
#include "core/support/refuse.h"

#include <gnuradio/otfs/lmmse_solver.h>

namespace gr::otfs::python {
namespace {

//! Python's ApproximateSymbols: the symbols, with the fields of their core::symbol_quality.
struct approximate_result {
    samples symbols;
    array<double> variances;
    bool harmless;
};

//! Python's Solver: a core::frame_solver that checks the arrays' sizes, and releases the GIL.
class solver
{
public:
    void set_channels(py::handle frame, py::sequence channels, py::sequence noise_vars)
    {
        const otfs::frame shape = to_frame(frame);
        const std::vector<channel_state> states = to_channels(channels, noise_vars);
        const int antennas = int(channels.size()), streams = shape.streams();
        if (int(states.size()) != antennas * streams)
            refuse("got ", states.size(), " links for ", antennas, " antennas and ", streams,
                   " streams: give each antenna a link from each stream");
        const py::gil_scoped_release released;
        d_solver.set_channels(shape, states.data(), antennas);
        d_inputs = shape.num_received();
        d_outputs = streams * shape.grid_size();
        d_symbols = streams * shape.N() * shape.pilot().first_row;
    }

    samples equalize(const std::vector<samples>& received)
    {
        const auto arrays = arrays_of(received);
        samples equalized(d_outputs);
        auto* const out = equalized.mutable_data();
        unlocked([&] { d_solver.equalize(arrays.data(), out); });
        return equalized;
    }

    approximate_result approximate_symbols(const std::vector<samples>& received,
                                           core::quasi_static_use quasi_static,
                                           core::symbol_order order)
    {
        const auto arrays = arrays_of(received);
        samples symbols(d_symbols);
        auto* const out = symbols.mutable_data();
        const core::symbol_quality quality = unlocked([&] {
            return d_solver.approximate_symbols(arrays.data(), quasi_static, order, out);
        });
        return {symbols, for_each_stream(quality.variances), quality.harmless};
    }

    double capacity()
    {
        return unlocked([&] { return d_solver.prepared_solver().capacity(); });
    }

    array<double> gains()
    {
        return for_each_stream(unlocked([&] { return d_solver.prepared_solver().gains(); }));
    }

private:
    //! Returns the values of the frame's streams.
    array<double> for_each_stream(const core::stream_values& values) const
    {
        return array<double>(d_solver.num_streams(), values.data());
    }

    //! Returns a pointer to each antenna's samples, or refuses a wrong number of either.
    std::vector<const core::sample*> arrays_of(const std::vector<samples>& received) const
    {
        if (int(received.size()) != d_solver.num_antennas())
            refuse("got ", received.size(), " antennas' samples for ", d_solver.num_antennas(),
                   " channels");
        std::vector<const core::sample*> arrays;
        for (const samples& antenna : received) {
            require_size(antenna, d_inputs);
            arrays.push_back(antenna.data());
        }
        return arrays;
    }

    core::frame_solver d_solver;
    py::ssize_t d_inputs = 0, d_outputs = 0, d_symbols = 0; // the lengths of a frame's arrays
};

} // namespace

void bind_equalizer(py::module& module)
{
    module.attr("NOISE_FLOOR") = lmmse_solver::NOISE_FLOOR;
    py::enum_<core::quasi_static_use>(module, "QuasiStatic")
        .value("IF_HARMLESS", core::quasi_static_use::if_harmless)
        .value("ALWAYS", core::quasi_static_use::always);
    py::enum_<core::symbol_order>(module, "SymbolOrder")
        .value("DELAY_FASTEST", core::symbol_order::delay_fastest)
        .value("DOPPLER_FASTEST", core::symbol_order::doppler_fastest);
    py::class_<approximate_result>(module, "ApproximateSymbols")
        .def_readonly("symbols", &approximate_result::symbols)
        .def_readonly("variances", &approximate_result::variances)
        .def_readonly("harmless", &approximate_result::harmless);
    py::class_<solver>(module, "Solver")
        .def(py::init())
        .def("set_channels", &solver::set_channels)
        .def("equalize", &solver::equalize)
        .def("approximate_symbols", &solver::approximate_symbols, py::arg("received"),
             py::kw_only(), py::arg("quasi_static"), py::arg("order"))
        .def("capacity", &solver::capacity)
        .def("gains", &solver::gains);
    module.def("multiply_add_peak", &core::multiply_add_peak);
    module.def("instruction_sets", &core::instruction_sets);
    module.def("instruction_set", &core::instruction_set);
    module.def("select_instruction_set", &core::select_instruction_set);
}

} // namespace gr::otfs::python
