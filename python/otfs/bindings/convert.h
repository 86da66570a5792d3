// SPDX-License-Identifier: GPL-3.0-or-later
// Conversions between Python objects and the core's types, and the handling of the GIL, for
// both extension modules. Everything here is called with the GIL held.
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

//! A C-contiguous NumPy array of T. An argument of another type or layout is copied into one.
template <class T>
using array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using samples = array<std::complex<float>>;
using floats = array<float>;
using bytes = array<uint8_t>;

//! Returns the size, guard, kind and streams of an otfs.Frame. It refuses those that no frame
//! can have.
frame to_frame_without_pilot(py::handle object);

//! Returns an otfs.Frame with its pilot, if it has one.
frame to_frame(py::handle object);

//! Returns a copy of an otfs.Paths or an otfs.Taps, which is not yet validated.
channel_state to_channel(py::handle object, double noise_var = 0);

//! Returns the links as [antenna][stream], from a noise variance for each antenna, and its
//! channel or its tuple of links.
std::vector<channel_state> to_channels(py::sequence channels, py::sequence noise_vars);

//! Returns the arrays (gains, delays, dopplers), each with an entry for every path.
py::tuple from_paths(const std::vector<path>& paths);

//! Returns from_paths() for paths, and (values, step) for taps, with values as [time][delay].
py::tuple from_channel(const channel_state& channel);

/*!
 * Copies \p size bytes to \p out from the array that a Python stage returned: part number
 * \p part of its equal \p parts.
 * \throws std::runtime_error unless \p result is an array of size * parts bytes
 */
void copy_out(py::handle result, void* out, size_t size, int part = 0, int parts = 1);

//! Returns a view of the scheduler's buffer, for our own functions only: none of them keeps it.
template <class T>
array<T> borrow(const void* items, std::vector<py::ssize_t> shape)
{
    // With any owner at all, NumPy does not copy.
    return array<T>(std::move(shape), static_cast<const T*>(items), py::tuple());
}

//! Returns work(), which runs without the GIL and with denormals flushed to zero.
template <class Work>
auto unlocked(Work work)
{
    const py::gil_scoped_release released;
    const core::flush_denormals mode;
    return work();
}

//! Returns work(), a copy of \p size bytes. It releases the GIL only from 64 KiB on, where the
//! copy takes longer than passing the GIL to another thread.
template <class Work>
auto unlocked_if_large(size_t size, Work work)
{
    return size >= 1 << 16 ? unlocked(work) : work();
}

//! Refuses an array unless it has \p size elements in all.
void require_size(const py::array& values, py::ssize_t size);

//! Makes std::bad_alloc from this module a MemoryError that gives the remedy.
void translate_out_of_memory();

// Each of these adds to the module _native what the file of its name in core/ binds.
void bind_channel(py::module& module);
void bind_equalizer(py::module& module);
void bind_fec(py::module& module);
void bind_estimation(py::module& module);
void bind_sensing(py::module& module);
void bind_signals(py::module& module);
void bind_sync(py::module& module);
void bind_virtual(py::module& module);

} // namespace gr::otfs::python
