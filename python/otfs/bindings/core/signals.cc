// SPDX-License-Identifier: GPL-3.0-or-later
// Binds the general kernels on streams of samples: pulse shaping, FFTs, moments and robust
// statistics. _native.pyi says what each returns.
#include "matrices.h"

#include "core/support/fourier.h"
#include "core/support/moments.h"
#include "core/support/refuse.h"
#include "core/support/robust.h"
#include "core/sync/pulse.h"
#include "core/sync/signal_statistics.h"

namespace gr::otfs::python {
namespace {

using namespace py::literals;
using core::sample;

core::direction direction_of(bool backward)
{
    return backward ? core::direction::backward : core::direction::forward;
}

samples match_pulses(const samples& raw,
                     const py::array_t<float, py::array::c_style>& bank,
                     sample dc,
                     sample image,
                     double frequency,
                     int count,
                     double first,
                     double step)
{
    const core::pulse_bank pulses{bank.data(), int(bank.shape(0))};
    const core::distortion front_end{dc, image, frequency, first, step};
    require_size(bank, pulses.rows * pulses.LENGTH);
    if (!core::can_match(count, front_end, int(raw.size())))
        refuse("those symbols do not lie within these samples");
    samples result(count);
    auto* const out = result.mutable_data();
    {
        const py::gil_scoped_release released;
        core::match_pulses(raw.data(), count, pulses, front_end, out);
    }
    return result;
}

void bind_pulses(py::module& module)
{
    const py::handle shaped = define_result(module, "Shaped", "samples clipped_energy peak");
    module.def(
        "shape_pulses",
        [shaped](const samples& symbols, const std::vector<float>& taps, float limit) {
            const int count = int(symbols.size());
            samples result(core::OVERSAMPLING * (count + py::ssize_t(taps.size() / 2)));
            auto* const out = result.mutable_data();
            core::clipping clipped;
            {
                const py::gil_scoped_release released;
                clipped = core::shape_pulses(symbols.data(), count, taps, limit, out);
            }
            return shaped(result, clipped.energy, clipped.peak);
        },
        "symbols"_a, "taps"_a, "limit"_a);
    module.def("match_pulses", &match_pulses, "raw"_a, "bank"_a, "dc"_a, "image"_a,
               "frequency"_a, "count"_a, "first"_a, "step"_a);
}

samples fourier(const samples& rows, bool backward)
{
    if (rows.size() == 0 || rows.ndim() == 0)
        refuse("there are no samples to transform");
    samples result(std::vector<py::ssize_t>(rows.shape(), rows.shape() + rows.ndim()));
    const int length = int(rows.shape(rows.ndim() - 1)), count = int(rows.size() / length);
    auto* const out = result.mutable_data();
    {
        const py::gil_scoped_release released;
        core::fourier(rows.data(), length, count, direction_of(backward), out);
    }
    return result;
}

//! Writes the unitary DFT along axis 1 or 2 of [frame][block][delay]. In both arrays the delays
//! must be neighbours in memory.
void fourier_grids(const py::array_t<sample>& grids,
                   py::array_t<sample> out,
                   int axis,
                   bool backward)
{
    constexpr int SIZE = sizeof(sample);
    const auto fits = [&](const py::array& grid) {
        return grid.ndim() == 3 && std::equal(grid.shape(), grid.shape() + 3, grids.shape()) &&
               (grid.shape(2) == 1 || grid.strides(2) == SIZE);
    };
    if (!fits(grids) || !fits(out) || axis < 1 || axis > 2)
        refuse("wrong length: those are not two grids of one shape");
    const auto steps_of = [&](const py::array& grid) {
        const int pitch = int(grid.shape(1) == 1 ? grid.shape(2) : grid.strides(1) / SIZE);
        return axis == 1 ? core::steps{pitch, 1} : core::steps{1, pitch};
    };
    sample* const first = out.mutable_data();
    const py::gil_scoped_release released;
    for (py::ssize_t frame = 0; frame < grids.shape(0); frame++)
        core::unitary_fourier(grids.data() + frame * grids.strides(0) / SIZE, steps_of(grids),
                              int(grids.shape(axis)), int(grids.shape(3 - axis)),
                              direction_of(backward), 1, first + frame * out.strides(0) / SIZE,
                              steps_of(out));
}

floats piece_powers(const samples& stream, int length)
{
    if (length <= 0 || length % 8)
        refuse("a piece's length must be a multiple of 8");
    core::matrix moments(int(stream.size() / length), 3);
    core::piece_moments(stream.data(), moments.count, length, moments[0]);
    core::floats powers(moments.count);
    for (int piece = 0; piece < moments.count; piece++)
        powers[piece] = moments[piece][2].real();
    return to_array(std::move(powers));
}

floats powers_of_fours(const samples& stream)
{
    floats result(stream.size() / 4);
    core::powers_of_fours(stream.data(), int(result.size()), result.mutable_data());
    return result;
}

void to_unit_power(writable_samples stream)
{
    sample* const x = stream.mutable_data();
    const int count = int(stream.size());
    unlocked([&] {
        const double power = double(core::energy(x, count)) / count + 1e-36;
        core::scale(x, count, float(1 / std::sqrt(power)));
    });
}

int copy_finite(const samples& source, writable_samples out, float largest)
{
    const int count = int(out.size());
    require_at_least(source, count);
    sample* const first = out.mutable_data();
    return unlocked([&] { return core::copy_finite(source.data(), count, largest, first); });
}

void bind_signal_levels(py::module& module)
{
    const py::handle statistics =
        define_result(module, "SignalStatistics", "dc image power quiet_power quiet_samples");
    module.attr("MAX_IMAGE") = core::MAX_IMAGE;
    module.def(
        "signal_statistics",
        [statistics](const samples& raw) {
            require_at_least(raw, 8);
            const auto result =
                unlocked([&] { return core::measure_statistics(raw.data(), int(raw.size())); });
            return statistics(result.dc, result.image, result.power, result.quiet_power,
                              result.quiet_samples);
        },
        "raw"_a);

    const py::handle levels =
        define_result(module, "SampleLevels", "count energy clipped peak");
    module.def(
        "sample_levels",
        [levels](const samples& stream, int every, float full_scale) {
            const auto result = unlocked([&] {
                return core::measure_levels(stream.data(), int(stream.size()), every,
                                            full_scale);
            });
            return levels(result.count, result.energy, result.clipped, result.peak);
        },
        "stream"_a, "every"_a, "full_scale"_a);
    module.def("piece_powers", &piece_powers, "stream"_a, "length"_a);
    module.def("powers_of_fours", &powers_of_fours, "stream"_a);
    module.def("to_unit_power", &to_unit_power, "stream"_a.noconvert());
}

void bind_robust(py::module& module)
{
    module.def("copy_finite", &copy_finite, "source"_a, "out"_a.noconvert(), "largest"_a);
    module.def(
        "multiscale_excess",
        [](const floats& ratios, const core::floats& limits) {
            return to_array(core::multiscale_excess(to_vector(ratios), limits));
        },
        "ratios"_a, "limits"_a);
    module.def(
        "impulse_weights",
        [](const samples& rows) { return to_array(core::impulse_weights(rows_of(rows))); },
        "rows"_a);
    module.def("parabolic_peak", &core::parabolic_peak, "before"_a, "top"_a, "after"_a);
}

} // namespace

void bind_signals(py::module& module)
{
    bind_pulses(module);
    module.def("fourier", &fourier, "rows"_a, "backward"_a = false);
    module.def("fourier_grids", &fourier_grids, "grids"_a, "out"_a.noconvert(), "axis"_a,
               "backward"_a);
    bind_signal_levels(module);
    bind_robust(module);
}

} // namespace gr::otfs::python
