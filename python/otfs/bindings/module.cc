// SPDX-License-Identifier: GPL-3.0-or-later
#include "convert.h"

PYBIND11_MODULE(_native, module)
{
    py::module::import("gnuradio.gr"); // registers the blocks' base classes
    gr::otfs::python::bind_arrays(module);
    gr::otfs::python::bind_blocks(module);
    gr::otfs::python::bind_message_stage(module);
    gr::otfs::python::bind_modem_arrays(module);
    gr::otfs::python::bind_pump(module);
}
