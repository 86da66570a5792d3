// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/arithmetic.h"

#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/frame.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;

namespace gr::otfs::python {

template <class T>
using array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using samples = array<std::complex<float>>;
using floats = array<float>;
using bytes = array<uint8_t>;

//! From an otfs.Frame, but for its pilot.
frame to_shape(py::handle object);
frame to_frame(py::handle object);
//! From an otfs.Paths or an otfs.Taps.
channel_state to_channel(py::handle object, double noise_var = 0);
//! From one of each for every antenna.
std::vector<channel_state> to_channels(py::sequence channels, py::sequence noise_vars);
//! The gains, delays and Dopplers, as three arrays.
py::tuple from_paths(const std::vector<path>& paths);
//! Those, or the taps' values and their step.
py::tuple from_channel(const channel_state& channel);

//! Copies an array that a Python stage returned, or one of its equal \p parts.
void copy_out(py::handle result, void* out, size_t size, int part = 0, int parts = 1);

//! A view of the scheduler's buffer, for our own functions only: none of them keeps it.
template <class T>
array<T> borrow(const void* items, std::vector<py::ssize_t> shape)
{
    // With any owner at all, NumPy does not copy.
    return array<T>(std::move(shape), static_cast<const T*>(items), py::tuple());
}

//! work(), without the GIL.
template <class Work>
auto unlocked(Work work)
{
    const py::gil_scoped_release released;
    const core::flush_denormals mode;
    return work();
}

//! The same for a copy of so many bytes, if that takes longer than to pass the GIL on.
template <class Work>
auto unlocked_if_large(size_t size, Work work)
{
    return size >= 1 << 16 ? unlocked(work) : work();
}

void require_size(const py::array& values, py::ssize_t size);

//! Makes std::bad_alloc from this module a MemoryError that gives the remedy.
void translate_out_of_memory();

void bind_equalizer(py::module& module);
void bind_blocks(py::module& module);
void bind_fec(py::module& module);
void bind_estimation(py::module& module);
void bind_messages(py::module& module);
void bind_signals(py::module& module);
void bind_sync(py::module& module);

} // namespace gr::otfs::python
