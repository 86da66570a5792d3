// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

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

//! From an otfs.Frame.
frame to_frame(py::handle object);
//! From an otfs.Paths.
std::vector<path> to_paths(py::handle object);
//! The gains, delays and Dopplers, as three arrays.
py::tuple from_paths(const std::vector<path>& paths);

//! Copies an array that a Python stage returned.
void copy_out(py::handle result, void* out, size_t bytes);

//! A view of the scheduler's buffer, for our own functions only: none of them keeps it.
template <class T>
array<T> borrow(const void* items, std::vector<py::ssize_t> shape)
{
    // With any owner at all, NumPy does not copy.
    return array<T>(std::move(shape), static_cast<const T*>(items), py::tuple());
}

void require_size(const py::array& values, py::ssize_t size);
//! Checks an array of blocks by taps by 4 coefficients, and returns the number of blocks.
int require_cubics(const std::vector<int>& delays, const py::array& cubics);

void bind_arrays(py::module& module);
void bind_blocks(py::module& module);
void bind_message_stage(py::module& module);
void bind_modem_arrays(py::module& module);
void bind_pump(py::module& module);

} // namespace gr::otfs::python
