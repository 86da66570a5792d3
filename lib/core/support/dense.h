// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/fourier.h"
#include "core/support/moments.h"

#include <vector>

//! The measures that a receiver takes of every frame. This file has their small arrays.
namespace gr::otfs::core {

using floats = std::vector<float>;

//! A view of `count` stretches of `length` samples, which start `pitch` apart.
struct rows {
    const sample* first;
    int count, length, pitch;

    const sample* operator[](int row) const { return first + ptrdiff_t(row) * pitch; }
    rows columns(int from, int how_many) const
    {
        return {first + from, count, how_many, pitch};
    }
};

struct matrix {
    int count = 0, length = 0;
    std::vector<sample> values;

    matrix() = default;
    matrix(int num_rows, int row_length)
        : count(num_rows), length(row_length), values(size_t(num_rows) * row_length)
    {
    }
    explicit matrix(rows from);

    int size() const { return int(values.size()); }
    sample* operator[](int row) { return values.data() + ptrdiff_t(row) * length; }
    const sample* operator[](int row) const { return view()[row]; }
    rows view() const { return {values.data(), count, length, length}; }
    operator rows() const { return view(); }
};

//! Of each row, unscaled.
matrix fourier(const matrix& in, direction way = direction::forward);
//! The least power of two that is at least \p count.
int fourier_length(int count);

//! The sum of a conj(b).
sample dot(const sample* a, const sample* b, int count);
inline float energy(const sample* x, int count) { return dot(x, x, count).real(); }
floats powers(const sample* x, int count);
//! The sum of |x|^2 down each column.
floats column_energies(rows x);

void multiply(const sample* a, const sample* b, int count, sample* out);
void scale(sample* x, int count, float factor);
void scale(sample* x, int count, sample factor);

inline float peak(const floats& values) { return peak(values.data(), int(values.size())); }
//! The value that has this rank, from 0 up.
float ranked(floats values, size_t rank);

} // namespace gr::otfs::core
