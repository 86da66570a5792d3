// SPDX-License-Identifier: GPL-3.0-or-later
// Small dense complex matrices, stored by rows, and the vector operations on them, by VOLK.
// The synchronizer and the channel estimators work on these.
#pragma once

#include "core/support/fourier.h"
#include "core/support/moments.h"

#include <vector>

namespace gr::otfs::core {

using floats = std::vector<float>;

//! A view of `count` rows of `length` samples, which start `pitch` samples apart.
struct rows {
    const sample* first;
    int count, length, pitch;

    const sample* operator[](int row) const { return first + ptrdiff_t(row) * pitch; }

    //! Returns a view of \p how_many samples of each row, beginning at the column \p from.
    rows columns(int from, int how_many) const
    {
        return {first + from, count, how_many, pitch};
    }
};

//! A matrix that owns its `count` rows of `length` samples, which follow each other in memory.
struct matrix {
    int count = 0, length = 0;
    std::vector<sample> values;

    matrix() = default;
    //! Makes a matrix of zeros.
    matrix(int num_rows, int row_length)
        : count(num_rows), length(row_length), values(size_t(num_rows) * row_length)
    {
    }
    //! Copies the rows of a view.
    explicit matrix(rows from);

    //! Returns the number of samples in all rows together.
    int size() const { return int(values.size()); }
    sample* operator[](int row) { return values.data() + ptrdiff_t(row) * length; }
    const sample* operator[](int row) const { return view()[row]; }
    rows view() const { return {values.data(), count, length, length}; }
    operator rows() const { return view(); }
};

//! Returns the unscaled DFT of each row.
matrix fourier(const matrix& in, direction way = direction::forward);
//! Returns the least power of two that is at least \p count.
int fourier_length(int count);

//! Returns the sum of a conj(b).
sample dot(const sample* a, const sample* b, int count);
//! Returns the sum of |x|^2.
inline float energy(const sample* x, int count) { return dot(x, x, count).real(); }
//! Returns |x|^2 for each sample.
floats powers(const sample* x, int count);
//! Returns the sum of |x|^2 down each column.
floats column_energies(rows x);

//! Writes a times b, sample by sample. \p out may be either of them.
void multiply(const sample* a, const sample* b, int count, sample* out);
//! Multiplies the samples by a factor, in place.
void scale(sample* x, int count, float factor);
void scale(sample* x, int count, sample factor);

//! Returns the greatest magnitude among the values, or 0 if there are none.
inline float peak(const floats& values) { return peak(values.data(), int(values.size())); }
//! Returns the order statistic of this rank: the least value has the rank 0.
float ranked(floats values, size_t rank);

} // namespace gr::otfs::core
