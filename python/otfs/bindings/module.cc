// SPDX-License-Identifier: GPL-3.0-or-later
#include "convert.h"

#include "kernels/out_of_memory.h"

PYBIND11_MODULE(_native, module)
{
    py::module::import("gnuradio.gr"); // registers the blocks' base classes
    py::register_local_exception_translator([](std::exception_ptr thrown) {
        try {
            std::rethrow_exception(thrown);
        } catch (const std::bad_alloc& error) {
            PyErr_SetString(PyExc_MemoryError, gr::otfs::kernels::explain(error));
        }
    });
    gr::otfs::python::bind_arrays(module);
    gr::otfs::python::bind_blocks(module);
    gr::otfs::python::bind_codes(module);
    gr::otfs::python::bind_estimator(module);
    gr::otfs::python::bind_messages(module);
    gr::otfs::python::bind_modem_arrays(module);
    gr::otfs::python::bind_synchronizer(module);
}
