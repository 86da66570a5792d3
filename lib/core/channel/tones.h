// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/arithmetic.h"

#include <vector>

namespace gr::otfs::core {

//! exp(j 2 pi f t) for a few f and any t below a bound, as a product of two table entries.
class tones
{
public:
    //! early() serves times below this.
    static constexpr int MIN_FINE = 64;

    void assign(const std::vector<double>& frequencies, int end_time)
    {
        d_count = int(frequencies.size());
        for (d_shift = 0; (1 << d_shift) < MIN_FINE || (end_time >> d_shift) > (1 << d_shift);)
            d_shift++;
        tabulate(d_fine, frequencies, 1 << d_shift, 1);
        tabulate(d_coarse, frequencies, (end_time >> d_shift) + 1, 1 << d_shift);
    }

    number at(int tone, int time) const
    {
        return times(d_coarse[(time >> d_shift) * d_count + tone],
                     d_fine[(time & ((1 << d_shift) - 1)) * d_count + tone]);
    }

    number early(int tone, int time) const { return d_fine[time * d_count + tone]; }

private:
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

    int d_count = 0, d_shift = 0;
    std::vector<number> d_fine, d_coarse;
};

} // namespace gr::otfs::core
