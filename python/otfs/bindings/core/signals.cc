// SPDX-License-Identifier: GPL-3.0-or-later
#include "convert.h"

#include "core/support/fourier.h"
#include "core/support/moments.h"
#include "core/support/refuse.h"
#include "core/sync/pulse.h"

namespace gr::otfs::python {
namespace {

//! Returns the samples, the energy that the limit cut off, and their peak before that.
py::tuple shape_pulses(const samples& symbols, const std::vector<float>& taps, float limit)
{
    samples result(2 * (symbols.size() + py::ssize_t(taps.size() / 2)));
    auto* const out = result.mutable_data();
    core::clipping clipped;
    {
        const py::gil_scoped_release unlocked;
        clipped = core::shape_pulses(symbols.data(), int(symbols.size()), taps, limit, out);
    }
    return py::make_tuple(result, clipped.energy, clipped.peak);
}

samples match_pulses(const samples& raw,
                     const py::array_t<float, py::array::c_style>& bank,
                     core::sample dc,
                     core::sample image,
                     double frequency,
                     int count,
                     double first,
                     double step)
{
    const core::pulse_bank pulses{bank.data(), int(bank.shape(0))};
    require_size(bank, pulses.rows * pulses.LENGTH);
    const double spare = step == 2 && first == std::floor(first) ? 0 : 1,
                 end = first + (count - 1) * step + pulses.LENGTH + 1 + spare;
    if (!(first >= spare && (count == 0 || end <= raw.size()) &&
          std::abs(step - 2) <= core::MAX_STEP_ERROR))
        throw std::invalid_argument("those symbols do not lie within these samples");
    samples result(count);
    auto* const out = result.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        core::match_pulses(raw.data(), count, pulses, {dc, image, frequency, first, step}, out);
    }
    return result;
}

samples fourier(const samples& rows, bool backward)
{
    if (rows.size() == 0 || rows.ndim() == 0)
        throw std::invalid_argument("there are no samples to transform");
    samples result(std::vector<py::ssize_t>(rows.shape(), rows.shape() + rows.ndim()));
    const int length = int(rows.shape(rows.ndim() - 1)), count = int(rows.size() / length);
    auto* const out = result.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        core::fourier(rows.data(), length, count, core::direction(backward), out);
    }
    return result;
}

//! Along axis 1 or 2 of frames by blocks by delays, in which the delays are neighbours.
void fourier_grids(const py::array_t<core::sample>& grids,
                   py::array_t<core::sample> out,
                   int axis,
                   bool backward)
{
    constexpr int SIZE = sizeof(core::sample);
    const auto fits = [&](const py::array& own) {
        return own.ndim() == 3 && std::equal(own.shape(), own.shape() + 3, grids.shape()) &&
               (own.shape(2) == 1 || own.strides(2) == SIZE);
    };
    if (!fits(grids) || !fits(out) || axis < 1 || axis > 2)
        refuse("wrong length: those are not two grids of one shape");
    const auto steps_of = [&](const py::array& own) {
        const int pitch = int(own.shape(1) == 1 ? own.shape(2) : own.strides(1) / SIZE);
        return axis == 1 ? core::steps{pitch, 1} : core::steps{1, pitch};
    };
    core::sample* const first = out.mutable_data();
    const py::gil_scoped_release unlocked;
    for (py::ssize_t frame = 0; frame < grids.shape(0); frame++)
        core::unitary_fourier(grids.data() + frame * grids.strides(0) / SIZE, steps_of(grids),
                              int(grids.shape(axis)), int(grids.shape(3 - axis)),
                              core::direction(backward), 1,
                              first + frame * out.strides(0) / SIZE, steps_of(out));
}

samples piece_moments(const samples& stream, int length)
{
    if (length <= 0 || length % 8)
        throw std::invalid_argument("a piece's length must be a multiple of 8");
    samples result({stream.size() / length, py::ssize_t(3)});
    core::piece_moments(stream.data(), int(result.shape(0)), length, result.mutable_data());
    return result;
}

array<float> powers_of_fours(const samples& stream)
{
    array<float> result(stream.size() / 4);
    core::powers_of_fours(stream.data(), int(result.size()), result.mutable_data());
    return result;
}

} // namespace

void bind_signals(py::module& module)
{
    module.def("shape_pulses", &shape_pulses);
    module.def("match_pulses", &match_pulses);
    module.def("fourier", &fourier, py::arg("rows"), py::arg("backward") = false);
    module.def("fourier_grids", &fourier_grids, py::arg("grids"), py::arg("out").noconvert(),
               py::arg("axis"), py::arg("backward"));
    module.def("piece_moments", &piece_moments);
    module.def("powers_of_fours", &powers_of_fours);
}

} // namespace gr::otfs::python
