// SPDX-License-Identifier: GPL-3.0-or-later
#include "matrices.h"

#include "core/sync/carrier.h"
#include "core/sync/clock.h"
#include "core/sync/dc_and_image.h"
#include "core/sync/delay_window.h"
#include "core/sync/impulses.h"
#include "core/sync/lo_leakage.h"
#include "core/sync/preamble.h"

namespace gr::otfs::python {
namespace {

using core::burst;
using core::sample;

burst to_burst(py::handle given, const samples& correlator, const floats& pulse)
{
    const py::object frame = given.attr("frame"), layout = given.attr("layout"),
                     pilot = layout.attr("pilot");
    const auto whole = [&](const char* name) { return given.attr(name).cast<int>(); };
    const samples phases(pilot.attr("phases"));
    const int count = whole("num_pilots");
    require_size(pulse, core::pulse_bank::LENGTH);
    return {whole("taps"),
            layout.attr("stride").cast<int>(),
            count,
            whole("first_pilot"),
            whole("body_start"),
            whole("body_length"),
            given.attr("scrambled").cast<bool>(),
            frame.attr("pilot").cast<std::string>() == "impulse",
            pilot.attr("energy").cast<double>(),
            to_matrix(given.attr("chirps")),
            to_matrix(pilot.attr("sequence")),
            core::matrix(rows_of(phases).columns(int(phases.size()) - count, count)),
            to_matrix(correlator),
            to_vector(pulse)};
}

void bind_measures(py::module& module)
{
    module.def("median", [](const floats& values) {
        require_at_least(values, 1);
        return core::median(values.data(), int(values.size()));
    });
    module.def("excesses", [](const floats& ratios, const core::floats& limits) {
        return to_array(core::excesses(to_vector(ratios), limits));
    });
    module.def("impulse_weights", [](const samples& rows) {
        return to_array(core::impulse_weights(rows_of(rows)));
    });
    module.def("vertex", &core::vertex);
    module.def(
        "to_unit_power",
        [](py::array_t<sample, py::array::c_style> stream) {
            sample* const x = stream.mutable_data();
            const int count = int(stream.size());
            return unlocked([&] {
                const double power = double(core::energy(x, count)) / count + 1e-36;
                core::scale(x, count, float(1 / std::sqrt(power)));
                return power;
            });
        },
        py::arg("stream").noconvert());
    module.def("dc_and_image", [](const samples& raw) {
        require_at_least(raw, 8);
        const auto found =
            unlocked([&] { return core::dc_and_image(raw.data(), int(raw.size())); });
        return std::tuple(found.dc, found.image, found.power, found.quiet_power,
                          found.quiet_samples);
    });
    module.def("sample_levels", [](const samples& stream, int every, float full_scale) {
        const auto seen = unlocked([&, x = stream.data(), count = int(stream.size())] {
            return core::sample_levels(x, count, every, full_scale);
        });
        return std::tuple(seen.count, seen.energy, seen.clipped, seen.peak);
    });
    module.def(
        "copy_finite",
        [](const samples& from, py::array_t<sample, py::array::c_style> to, float largest) {
            const int count = int(to.size());
            require_at_least(from, count);
            return unlocked([&, x = from.data(), y = to.mutable_data()] {
                return core::copy_finite(x, count, largest, y);
            });
        },
        py::arg(), py::arg().noconvert(), py::arg());
    module.def("repeats", [](const samples& symbols, int blocks, int stride, int taps) {
        require_at_least(symbols, blocks * stride + taps);
        auto found =
            unlocked([&] { return core::repeats(symbols.data(), blocks, stride, taps); });
        return py::make_tuple(to_array(std::move(found.first.values)), found.second);
    });
    module.attr("PIECE") = core::burst_evidence::PIECE;
    module.attr("LEAK_WIDTH") = core::LEAK_WIDTH;
    module.def("is_foreign", [](const samples& means) {
        return core::is_foreign(means.data(), int(means.size()));
    });
}

double
carrier(const burst& b, int period, const samples& raw, sample dc, sample image, double f)
{
    require_at_least(raw,
                     core::OVERSAMPLING * (b.body_start + b.body_length + b.pulse_symbols()));
    return unlocked([&] { return refined_carrier(b, period, raw.data(), dc, image, f); });
}

py::tuple bursts(const burst& b, const floats& allowance, const samples& body)
{
    require_size(body, b.body_length);
    if (allowance.size())
        require_size(allowance, b.body_length / core::burst_evidence::PIECE);
    bool any = false;
    auto found = unlocked([&] {
        core::burst_evidence evidence(b, to_vector(allowance), body.data());
        any = evidence.any();
        return evidence;
    });
    if (!any)
        return py::make_tuple(found.noise, py::none());
    return py::make_tuple(found.noise,
                          py::make_tuple(to_array(std::move(found.ratios)),
                                         to_array(std::move(found.jammed)).attr("view")("?"),
                                         to_array(std::move(found.sure)), found.many));
}

py::object leak(const burst& b,
                const samples& body,
                int first,
                int length,
                const std::optional<array<bool>>& hit)
{
    const int count = b.num_pilots - 1;
    require_size(body, b.body_length);
    require_at_least(body, first + (count - 1) * b.stride + length);
    if (hit)
        require_size(*hit, count);
    bool foreign = false;
    auto found = unlocked([&] {
        core::leak_evidence evidence(b, body.data(),
                                     {body.data() + first, count, length, b.stride},
                                     hit ? hit->data() : nullptr);
        foreign = core::is_foreign(evidence.blocks[0], count);
        return evidence;
    });
    if (found.leak == 0.0)
        return py::bool_(foreign);
    return py::make_tuple(to_array(found.pilots.values), to_array(found.blocks.values),
                          to_array(found.sound).attr("view")("?"), found.leak,
                          found.channel_power);
}

void bind_finders(py::module& module)
{
    using finder = core::preamble_finder;
    py::class_<finder>(module, "PreambleFinder")
        .def(py::init<burst, double, int, int>())
        .def_property_readonly("inspected", &finder::inspected)
        .def("symbols",
             [](const finder& self, const samples& raw, double frequency) {
                 require_at_least(raw, 64);
                 return to_array(unlocked([&] {
                     return self.symbols(raw.data(), int(raw.size()), frequency).values;
                 }));
             })
        .def("scan",
             [](const finder& self, const samples& symbols) {
                 return unlocked(
                     [&] { return self.scan(symbols.data(), int(symbols.size())); });
             })
        .def("inspect", [](const finder& self, const samples& raw, double frequency) {
            require_size(raw, self.inspected());
            return unlocked([&] { return self.inspect(raw.data(), frequency); });
        });

    using echoes = core::pilot_echoes;
    const auto on_rows = [](auto measure) {
        return [measure](const echoes& self, const samples& heard) {
            const core::rows rows = rows_of(heard);
            require_size(heard, rows.count * self.width());
            return unlocked([&] { return (self.*measure)(rows); });
        };
    };
    py::class_<echoes>(module, "PilotEchoes")
        .def(py::init<burst>())
        .def_property_readonly("width", &echoes::width)
        .def("likelihood", on_rows(&echoes::likelihood))
        .def("first_delay", on_rows(&echoes::first_delay))
        .def("shift", [](const echoes& self, const samples& body) {
            require_size(body, self.shape().body_length);
            return unlocked([&] { return self.shift(body.data()); });
        });

    using windows = core::clock_windows;
    py::class_<windows>(module, "ClockWindows")
        .def(py::init([](const array<int>& starts, const array<double>& times,
                         const samples& band_edges, bool even) {
            require_size(times, starts.size());
            return windows{to_vector(starts), to_vector(times), to_matrix(band_edges), even};
        }))
        .def("read",
             [](const windows& self, const samples& body, double frequency, double drift) {
                 return to_array(
                     self.read(body.data(), rows_of(body).length, frequency, drift));
             })
        .def("phase", [](const windows& self, const samples& body, double f, double drift) {
            const int count = rows_of(body).length;
            return unlocked([&] { return self.phase(body.data(), count, f, drift); });
        });
}

} // namespace

void bind_sync(py::module& module)
{
    py::class_<burst>(module, "Burst")
        .def(py::init(&to_burst))
        .def("carrier", &carrier)
        .def("bursts", &bursts)
        .def("leak", &leak);
    bind_measures(module);
    bind_finders(module);
}

} // namespace gr::otfs::python
