// SPDX-License-Identifier: GPL-3.0-or-later
// Binds the synchronizer's steps in lib/core/sync, whose headers explain them. Each binding
// checks the sizes of its arrays, and releases the GIL for the work.
#include "matrices.h"

#include "core/sync/blanking.h"
#include "core/sync/carrier.h"
#include "core/sync/delay_window.h"
#include "core/sync/lo_leakage.h"
#include "core/sync/pilot_steps.h"
#include "core/sync/preamble.h"
#include "core/sync/repetition.h"
#include "core/sync/timing_phase.h"

namespace gr::otfs::python {
namespace {

using namespace py::literals;
using core::burst;
using core::sample;

//! Returns an array of the values, or None if there are none.
template <class T>
py::object array_or_none(std::vector<T> values)
{
    return values.empty() ? py::object(py::none()) : py::object(to_array(std::move(values)));
}

//! Returns the core's description of a _sync.burst.Burst, which has the other fields by name.
burst to_burst(py::handle source,
               const samples& sequence,
               const samples& phases,
               const samples& correlator,
               double pilot_energy,
               const floats& pulse_bank,
               double roll_off)
{
    const auto integer = [&](const char* name) { return source.attr(name).cast<int>(); };
    const auto flag = [&](const char* name) { return source.attr(name).cast<bool>(); };
    burst format;
    format.taps = integer("taps");
    format.streams = integer("streams");
    format.stride = integer("stride");
    format.num_pilots = integer("num_pilots");
    format.first_pilot = integer("first_pilot");
    format.body_start = integer("body_start");
    format.body_length = integer("body_length");
    format.training_period = integer("training_period");
    format.scrambled = flag("scrambled");
    format.impulse_pilot = flag("impulse_pilot");
    format.distinct_pilot_ends = flag("distinct_pilot_ends");
    format.pilot_energy = pilot_energy;
    format.roll_off = roll_off;
    format.chirps = to_matrix(source.attr("chirps"));
    format.sequence = to_matrix(sequence);
    format.phases = to_matrix(phases);
    format.correlator = to_matrix(correlator);
    format.delayed_pulses = to_vector(pulse_bank);
    require_size(phases, format.num_pilots);
    require_size(correlator, format.period() * format.period());
    require_size(sequence, format.streams * format.sequence.length);
    require_size(pulse_bank, pulse_bank.shape(0) * core::pulse_bank::LENGTH);
    return format;
}

//! Throws std::invalid_argument unless there are as many samples as a burst has.
void require_whole_burst(const burst& format, const samples& raw)
{
    const int symbols = format.body_start + format.body_length + core::PULSE_SYMBOLS;
    require_at_least(raw, core::OVERSAMPLING * symbols);
}

void bind_preamble(py::module& module)
{
    using detector = core::preamble_detector;
    const py::handle preamble =
        define_result(module, "Preamble", "start frequency strength energy");
    module.attr("MAX_CARRIER_OFFSET") = core::MAX_CARRIER_OFFSET;
    py::class_<detector>(module, "PreambleDetector")
        .def(py::init<burst>(), "burst"_a)
        .def_property_readonly("scan_samples", &detector::scan_samples)
        .def_property_readonly("scan_advance", &detector::scan_advance)
        .def_property_readonly("slack_samples", &detector::slack_samples)
        .def_property_readonly("inspect_samples", &detector::inspect_samples)
        .def(
            "symbols",
            [](const detector& self, const samples& raw, double frequency) {
                require_at_least(raw, 64);
                return to_array(unlocked(
                    [&] { return self.symbols(raw.data(), int(raw.size()), frequency); }));
            },
            "raw"_a, "frequency"_a = 0.0)
        .def(
            "candidates",
            [](const detector& self, const std::vector<samples>& streams) {
                std::vector<core::rows> views;
                for (const samples& stream : streams)
                    views.push_back(rows_of(stream));
                return unlocked([&] { return self.candidates(views); });
            },
            "streams"_a)
        .def(
            "inspect",
            [preamble](const detector& self, const samples& raw,
                       double frequency) -> py::object {
                require_size(raw, self.inspect_samples());
                const auto result =
                    unlocked([&] { return self.inspect(raw.data(), frequency); });
                if (!result)
                    return py::none();
                return preamble(result->start, result->frequency, result->strength,
                                result->energy);
            },
            "raw"_a, "frequency"_a = 0.0);
}

void bind_pilot_search(py::module& module)
{
    const py::handle repetition = define_result(module, "Repetition", "sums variance");
    module.def(
        "repetition",
        [repetition](const samples& symbols, int blocks, int stride, int period, int run) {
            if (run < 1 || run > stride)
                refuse("the run does not lie within a block");
            require_at_least(symbols, blocks * stride + period);
            auto result = unlocked([&] {
                return core::measure_repetition(symbols.data(), blocks, stride, period, run);
            });
            return repetition(to_array(std::move(result.sums)), result.variance);
        },
        "symbols"_a, "blocks"_a, "stride"_a, "period"_a, "run"_a);

    module.def(
        "match_pilot_steps",
        [](const burst& format, const std::vector<samples>& raws, int pilots) {
            if (pilots < 2 || pilots > format.num_pilots)
                refuse("a burst does not have so many pilots");
            std::vector<const sample*> antennas;
            for (const samples& raw : raws) {
                require_whole_burst(format, raw);
                antennas.push_back(raw.data());
            }
            const auto matches =
                unlocked([&] { return core::match_pilot_steps(format, antennas, pilots); });
            return std::pair(matches.one_stream, matches.two_streams);
        },
        "burst"_a, "raws"_a, "pilots"_a);

    using echoes = core::pilot_echoes;
    const auto on_rows = [](auto method) {
        return [method](const echoes& self, const samples& pilots) {
            const core::rows rows = rows_of(pilots);
            require_size(pilots, rows.count * self.width());
            return unlocked([&] { return (self.*method)(rows); });
        };
    };
    py::class_<echoes>(module, "PilotEchoes")
        .def(py::init<burst>(), "burst"_a)
        .def_property_readonly("width", &echoes::width)
        .def("likelihood", on_rows(&echoes::likelihood), "pilots"_a)
        .def("first_delay", on_rows(&echoes::first_delay), "pilots"_a)
        .def(
            "window_shift",
            [](const echoes& self, const samples& body) {
                require_size(body, self.format().body_length);
                return unlocked([&] { return self.window_shift(body.data()); });
            },
            "body"_a);
}

double refine_carrier_offset(
    const burst& format, const samples& raw, sample dc, sample image, double frequency)
{
    require_whole_burst(format, raw);
    return unlocked(
        [&] { return core::refine_carrier_offset(format, raw.data(), dc, image, frequency); });
}

void bind_timing(py::module& module)
{
    using windows = core::pilot_windows;
    py::class_<windows>(module, "PilotWindows")
        .def(py::init<const burst&>(), "burst"_a)
        .def_property_readonly(
            "times", [](const windows& self) { return to_array(self.window_times()); })
        .def_property_readonly(
            "matched_spectrum",
            [](const windows& self) { return to_array(self.matched_spectrum()); })
        .def(
            "slides",
            [](const windows& self, double drift) {
                std::vector<double> slides;
                for (int window = 0; window < self.count(); window++)
                    slides.push_back(self.slide(window, drift));
                return to_array(std::move(slides));
            },
            "drift"_a)
        .def(
            "read",
            [](const windows& self, const samples& body, double frequency, double drift) {
                return to_array(self.read(body.data(), rows_of(body).length, frequency, drift));
            },
            "body"_a, "frequency"_a, "drift"_a);

    using estimator = core::timing_phase_estimator;
    py::class_<estimator>(module, "TimingPhaseEstimator")
        .def(py::init<const burst&>(), "burst"_a)
        .def(
            "estimate",
            [](const estimator& self, const samples& body, double frequency, double drift) {
                const int count = rows_of(body).length;
                return unlocked(
                    [&] { return self.estimate(body.data(), count, frequency, drift); });
            },
            "body"_a, "frequency"_a, "drift"_a);
}

void bind_blanking(py::module& module)
{
    using detector = core::impulse_detector;
    py::class_<detector>(module, "ImpulseDetector")
        .def(py::init<burst>(), "burst"_a)
        .def(
            "noise_power",
            [](const detector& self, const samples& body) {
                require_size(body, self.format().body_length);
                return unlocked([&] { return self.noise_power(body.data()); });
            },
            "body"_a);

    const py::handle blanking = define_result(module, "Blanking", "noise_power blanked");
    module.def(
        "blank_impulses",
        [blanking](const detector& impulses, writable_samples body, const samples& raw,
                   sample dc, sample image, double frequency, double first, double step) {
            const core::received_burst received{
                raw.data(), int(raw.size()), {dc, image, frequency, first, step}};
            require_size(body, impulses.format().body_length);
            if (!core::can_match(int(body.size()), received.front_end, received.count))
                refuse("those symbols do not lie within these samples");
            sample* const symbols = body.mutable_data();
            auto result =
                unlocked([&] { return core::blank_impulses(impulses, symbols, received); });
            return blanking(result.noise_power, array_or_none(std::move(result.blanked)));
        },
        "detector"_a, "body"_a.noconvert(), "raw"_a, "dc"_a, "image"_a, "frequency"_a,
        "first"_a, "step"_a);
}

//! Returns the share that each piece of a body has lost, or nothing for None.
core::floats to_blanked(const burst& format, const std::optional<floats>& blanked)
{
    if (!blanked)
        return {};
    require_size(*blanked, format.body_length / core::PIECE);
    return to_vector(*blanked);
}

void bind_lo_leakage(py::module& module)
{
    using canceller = core::lo_leakage_canceller;
    const py::handle type = define_result(module, "LoLeakage", "knots power other_signal");
    const auto to_result = [type](core::lo_leakage leakage) {
        const double power = leakage.power();
        return type(array_or_none(std::move(leakage.knots)), power, leakage.other_signal);
    };
    py::class_<canceller>(module, "LoLeakageCanceller")
        .def(py::init<burst>(), "burst"_a)
        .def_property_readonly("usable", &canceller::usable)
        .def_property_readonly("half_width", &canceller::half_width)
        .def(
            "estimate",
            [to_result](canceller& self, const samples& body, double frequency,
                        const std::optional<floats>& blanked) {
                require_size(body, self.format().body_length);
                const core::floats shares = to_blanked(self.format(), blanked);
                return to_result(
                    unlocked([&] { return self.estimate(body.data(), frequency, shares); }));
            },
            "body"_a, "frequency"_a, "blanked"_a)
        .def(
            "interpolate",
            [to_result](canceller& self, core::number amplitude, const samples& channel) {
                require_size(channel, self.format().num_pilots);
                return to_result(
                    unlocked([&] { return self.interpolate(amplitude, channel.data()); }));
            },
            "amplitude"_a, "channel"_a)
        .def(
            "subtract",
            [](const canceller& self, writable_samples body, const samples& knots,
               const std::optional<floats>& blanked) {
                require_size(body, self.format().body_length);
                require_size(knots, self.num_knots());
                const core::floats shares = to_blanked(self.format(), blanked);
                sample* const symbols = body.mutable_data();
                unlocked([&] { self.subtract(symbols, knots.data(), shares); });
            },
            "body"_a.noconvert(), "knots"_a, "blanked"_a);
}

} // namespace

void bind_sync(py::module& module)
{
    py::class_<burst>(module, "Burst")
        .def(py::init(&to_burst), "source"_a, py::kw_only(), "sequence"_a, "phases"_a,
             "correlator"_a, "pilot_energy"_a, "pulse_bank"_a, "roll_off"_a);
    module.def("refine_carrier_offset", &refine_carrier_offset, "burst"_a, "raw"_a, "dc"_a,
               "image"_a, "frequency"_a);
    bind_preamble(module);
    bind_pilot_search(module);
    bind_timing(module);
    bind_blanking(module);
    bind_lo_leakage(module);
}

} // namespace gr::otfs::python
