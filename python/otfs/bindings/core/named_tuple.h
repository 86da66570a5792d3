// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "convert.h"

#include <utility>

//! \file
//! Results with named fields for Python, as collections.namedtuple makes them.
namespace gr::otfs::python {

//! A tuple type that is defined once, when its module is imported, and never released.
class named_tuple
{
public:
    //! Adds the type \p name to \p module. \p fields is their names, with spaces between them.
    void define(py::module& module, const char* name, const char* fields)
    {
        const py::object make = py::module::import("collections").attr("namedtuple");
        d_type = make(name, fields, py::arg("module") = module.attr("__name__")).release();
        module.attr(name) = d_type;
    }

    //! Returns a tuple of this type. The caller must hold the GIL.
    template <class... Fields>
    py::object operator()(Fields&&... fields) const
    {
        // This is tuple.__new__(type, values). Calling the type would run Python code first.
        const py::tuple arguments =
            py::make_tuple(py::make_tuple(std::forward<Fields>(fields)...));
        auto* const type = reinterpret_cast<PyTypeObject*>(d_type.ptr());
        if (PyObject* const made = PyTuple_Type.tp_new(type, arguments.ptr(), nullptr))
            return py::reinterpret_steal<py::object>(made);
        throw py::error_already_set();
    }

private:
    py::handle d_type;
};

} // namespace gr::otfs::python
