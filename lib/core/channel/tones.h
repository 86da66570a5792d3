// SPDX-License-Identifier: GPL-3.0-or-later
// A two-level look-up table of complex exponentials, in double precision.
#pragma once

#include "core/support/arithmetic.h"

#include <vector>

namespace gr::otfs::core {

//! Gives exp(j 2 pi f t) for a few frequencies f and any whole t below a bound, as the product
//! of a coarse and a fine entry. Each table has about the square root of that bound for each f.
class phasor_table
{
public:
    //! The fine table covers at least the times below this.
    static constexpr int MIN_FINE = 64;

    //! Fills the tables for \p frequencies, in cycles a sample, and for t from 0 to
    //! \p end_time.
    void assign(const std::vector<double>& frequencies, int end_time)
    {
        d_count = int(frequencies.size());
        for (d_shift = 0; (1 << d_shift) < MIN_FINE || (end_time >> d_shift) > (1 << d_shift);)
            d_shift++;
        tabulate(d_fine, frequencies, 1 << d_shift, 1);
        tabulate(d_coarse, frequencies, (end_time >> d_shift) + 1, 1 << d_shift);
    }

    //! Returns exp(j 2 pi frequencies[tone] time).
    number at(int tone, int time) const
    {
        return times(d_coarse[(time >> d_shift) * d_count + tone],
                     d_fine[(time & ((1 << d_shift) - 1)) * d_count + tone]);
    }

    //! Returns at() with no multiplication, for a time below MIN_FINE.
    number fine(int tone, int time) const { return d_fine[time * d_count + tone]; }

private:
    //! Fills table[row][tone] with the phasor at t = row * interval.
    void tabulate(std::vector<number>& table,
                  const std::vector<double>& frequencies,
                  int rows,
                  int interval) const
    {
        table.reserve(size_t(rows + 1) * frequencies.capacity());
        table.resize(size_t(rows + 1) * d_count);
        for (int tone = 0; tone < d_count; tone++) {
            table[tone] = 1;
            table[d_count + tone] = phasor(frequencies[tone] * interval);
        }
        for (int row = 2; row < rows; row++)
            for (int tone = 0; tone < d_count; tone++)
                table[row * d_count + tone] =
                    times(table[(row - 1) * d_count + tone], table[d_count + tone]);
    }

    int d_count = 0; // frequencies
    int d_shift = 0; // the fine table has 2^d_shift rows
    std::vector<number> d_fine, d_coarse;
};

} // namespace gr::otfs::core
