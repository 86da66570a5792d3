// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "convert.h"

#include "core/support/dense.h"
#include "core/support/refuse.h"

namespace gr::otfs::python {

//! Of an array with one row, or several.
inline core::rows rows_of(const samples& values)
{
    const int length = values.ndim() ? int(values.shape(values.ndim() - 1)) : 0;
    if (values.size() == 0 || length == 0)
        refuse("wrong length: there are no samples");
    return {values.data(), int(values.size() / length), length, length};
}

inline core::matrix to_matrix(py::handle values)
{
    return core::matrix(rows_of(py::reinterpret_borrow<py::object>(values)));
}

template <class T>
std::vector<T> to_vector(const array<T>& values)
{
    return {values.data(), values.data() + values.size()};
}

//! The array takes the values over.
template <class T>
array<T> to_array(std::vector<T> values, std::vector<py::ssize_t> shape = {})
{
    if (shape.empty())
        shape = {py::ssize_t(values.size())};
    auto* const kept = new std::vector<T>(std::move(values));
    const py::capsule owner(kept, [](void* own) { delete static_cast<std::vector<T>*>(own); });
    return array<T>(std::move(shape), kept->data(), owner);
}

inline py::array to_array(core::matrix values)
{
    return to_array(std::move(values.values), {values.count, values.length});
}

inline void require_at_least(const py::array& values, py::ssize_t size)
{
    if (values.size() < size)
        require_size(values, size);
}

} // namespace gr::otfs::python
