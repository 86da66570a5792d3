// SPDX-License-Identifier: GPL-3.0-or-later
// Binds the virtual radio: the ring of bursts, the path from it to a receiver, and the mixer.
// _native.pyi gives each function's contract.
#include "matrices.h"

#include "core/virtual/mixer.h"

namespace gr::otfs::python {
namespace {

using namespace pybind11::literals;

void append(core::burst_ring& ring,
            int64_t tick,
            const std::vector<samples>& streams,
            int count,
            float gain)
{
    std::vector<const core::sample*> starts;
    for (const samples& stream : streams) {
        if (count < 0 || stream.size() < count)
            refuse("wrong length: a stream of ", stream.size(), " samples cannot give ", count);
        starts.push_back(stream.data());
    }
    unlocked_if_large(starts.size() * count * sizeof(core::sample),
                      [&] { ring.append(tick, starts, count, gain); });
}

void bind_burst_ring(py::module& module)
{
    using core::burst_ring;
    using memory = py::array_t<uint8_t, py::array::c_style>;
    py::class_<burst_ring>(module, "BurstRing")
        .def(py::init([](memory shared, int streams) {
                 return burst_ring(shared.mutable_data(), size_t(shared.size()), streams);
             }),
             "memory"_a.noconvert(), "streams"_a, py::keep_alive<1, 2>())
        .def_static("bytes_for", &burst_ring::bytes_for)
        .def("append", &append)
        .def_property_readonly("max_append", &burst_ring::max_append)
        .def_property_readonly("begin", &burst_ring::begin)
        .def_property_readonly("end", &burst_ring::end)
        .def_property("held", &burst_ring::held, &burst_ring::set_held)
        .def_property("frequency", &burst_ring::frequency, &burst_ring::set_frequency);
}

void add_echo(core::target_echo& target,
              writable_samples echo,
              int64_t first,
              const samples& stream,
              int offset)
{
    const int count = int(echo.size());
    if (count % core::FIR_RUN || offset < target.history() ||
        stream.size() - offset < count + target.lookahead())
        refuse(
            "wrong length: give whole runs, and the samples that the filter reads around them");
    core::sample* const out = echo.mutable_data();
    unlocked([&] { target.add_to(first, stream.data() + offset, count, 1, out); });
}

void bind_radio_path(py::module& module)
{
    using core::radio_path, core::ray_fading, core::target_echo;
    py::class_<ray_fading>(module, "RayFading")
        .def(py::init([](const array<core::number>& weights, const array<double>& frequencies,
                         std::vector<int> delays, const floats& filters, int block) {
            return ray_fading(to_vector(weights), to_vector(frequencies), std::move(delays),
                              to_vector(filters), block);
        }));
    py::class_<target_echo>(module, "TargetEcho")
        .def(py::init([](const floats& bank, double amplitude, double carrier, double start,
                         double delay, double approach, double shortest, double longest,
                         double lag) {
                 return target_echo(
                     {amplitude, carrier, start, delay, approach, shortest, longest, lag},
                     to_vector(bank), int(bank.shape(1)));
             }),
             "bank"_a, py::kw_only(), "amplitude"_a, "carrier"_a, "start"_a, "delay"_a,
             "approach"_a, "shortest"_a, "longest"_a, "lag"_a)
        .def("add_to", &add_echo, "echo"_a.noconvert(), "first"_a, "stream"_a, "offset"_a);
    module.attr("FIR_RUN") = core::FIR_RUN;
    py::class_<radio_path, std::shared_ptr<radio_path>>(module, "RadioPath")
        .def(py::init([](const core::burst_ring& ring, const floats& bank,
                         std::vector<ray_fading> fadings, std::optional<target_echo> leak,
                         std::vector<target_echo> targets, double origin, double ratio,
                         double clock_offset, double advance, double patience, double max_drift,
                         double centre, double shift, int block) {
                 const radio_path::settings given{origin,  ratio,    clock_offset,
                                                  advance, patience, max_drift,
                                                  centre,  shift,    block};
                 return std::make_shared<radio_path>(ring, given, to_vector(bank),
                                                     int(bank.shape(1)), std::move(fadings),
                                                     std::move(leak), std::move(targets));
             }),
             "ring"_a, "bank"_a, "fadings"_a, "leak"_a, "targets"_a, py::kw_only(), "origin"_a,
             "ratio"_a, "clock_offset"_a, "advance"_a, "patience"_a, "max_drift"_a, "centre"_a,
             "shift"_a, "block"_a, py::keep_alive<1, 2>());
}

int render(core::mixer& mixer,
           std::vector<writable_samples> outputs,
           int64_t first,
           int most,
           double now)
{
    std::vector<core::sample*> antennas;
    for (writable_samples& output : outputs) {
        require_at_least(output, most);
        antennas.push_back(output.mutable_data());
    }
    for (const auto& [path, gain] : mixer.inputs)
        if (path->block() != mixer.block ||
            (path->antennas() && path->antennas() != antennas.size()))
            refuse("wrong path: give it the mixer's block, and a fading for each output");
    const int count = mixer.ready(first, most, now);
    const auto work = [&] { return count == 0 || mixer.render(first, count, antennas); };
    // Noise alone takes less time than passing the GIL to another thread.
    return (mixer.is_silent(first, count) ? work() : unlocked(work)) ? count : -1;
}

void bind_mixer(py::module& module)
{
    using core::mixer;
    py::class_<mixer>(module, "Mixer")
        .def(py::init([](const samples& noise, uint64_t seed, int block) {
            if (block < 1)
                refuse("block=", block, " is out of range: use 1 or more");
            return mixer{{to_vector(noise), seed}, block};
        }))
        .def(
            "connect",
            [](mixer& self, double deviation,
               const std::vector<std::tuple<std::shared_ptr<core::radio_path>, double, double>>&
                   paths) {
                self.deviation = deviation;
                self.inputs.clear();
                for (const auto& [path, direct, echoes] : paths)
                    self.inputs.push_back({path, {direct, echoes}});
            })
        .def("render", &render, "outputs"_a.noconvert(), "first"_a, "most"_a, "now"_a);
}

} // namespace

void bind_virtual(py::module& module)
{
    bind_burst_ring(module);
    bind_radio_path(module);
    bind_mixer(module);
}

} // namespace gr::otfs::python
