// SPDX-License-Identifier: GPL-3.0-or-later
// Conversions between NumPy's arrays and the core's matrices and vectors, and named results.
#pragma once

#include "convert.h"

#include "core/support/dense.h"
#include "core/support/refuse.h"

namespace gr::otfs::python {

//! An array that is changed in place. Its argument must be noconvert(), or a copy would be.
using writable_samples = py::array_t<core::sample, py::array::c_style>;

//! Returns a view of an array whose last axis is a row. Throws if the array is empty.
inline core::rows rows_of(const samples& values)
{
    const int length = values.ndim() ? int(values.shape(values.ndim() - 1)) : 0;
    if (values.size() == 0 || length == 0)
        refuse("wrong length: there are no samples");
    return {values.data(), int(values.size() / length), length, length};
}

//! Returns a copy of an array whose last axis is a row.
inline core::matrix to_matrix(py::handle values)
{
    return core::matrix(rows_of(py::reinterpret_borrow<py::object>(values)));
}

//! Returns a copy of all of an array's values.
template <class T>
std::vector<T> to_vector(const array<T>& values)
{
    return {values.data(), values.data() + values.size()};
}

//! Returns an array that takes the values over, with no copy. By default it has one axis.
template <class T>
array<T> to_array(std::vector<T> values, std::vector<py::ssize_t> shape = {})
{
    if (shape.empty())
        shape = {py::ssize_t(values.size())};
    auto* const kept = new std::vector<T>(std::move(values));
    const py::capsule owner(kept,
                            [](void* held) { delete static_cast<std::vector<T>*>(held); });
    return array<T>(std::move(shape), kept->data(), owner);
}

//! Returns an array of rows by columns that takes the matrix's values over.
inline py::array to_array(core::matrix values)
{
    return to_array(std::move(values.values), {values.count, values.length});
}

/*!
 * Adds a collections.namedtuple type to the module, and returns it. Calling it makes a result.
 * The handle stays valid for as long as the process runs.
 *
 * \param fields their names, with spaces between them
 */
inline py::handle define_result(py::module& module, const char* name, const char* fields)
{
    py::object type =
        py::module::import("collections")
            .attr("namedtuple")(name, fields, py::arg("module") = module.attr("__name__"));
    module.attr(name) = type;
    return type.release();
}

//! Throws std::invalid_argument unless the array has \p size values or more.
inline void require_at_least(const py::array& values, py::ssize_t size)
{
    if (values.size() < size)
        require_size(values, size);
}

} // namespace gr::otfs::python
