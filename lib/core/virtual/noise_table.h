// SPDX-License-Identifier: GPL-3.0-or-later
// Cheap white Gaussian noise, from random windows of a table.
#pragma once

#include "core/support/refuse.h"
#include "core/virtual/kernels.h"

#include <random>
#include <vector>

namespace gr::otfs::core {

//! Each WINDOW of the noise is the sum of two windows of the table, from random places and at
//! random phases. So no lag has any correlation on average, and no stretch comes twice.
class noise_table
{
public:
    static constexpr int WINDOW = 256;

    //! \p table is one period of white noise of unit variance.
    noise_table(std::vector<sample> table, uint64_t seed)
        : d_table(std::move(table)), d_period(d_table.size()), d_random(seed)
    {
        if (d_period < WINDOW)
            refuse("wrong length: the table needs ", WINDOW, " samples or more");
        d_table.resize(d_period + WINDOW);
        std::copy_n(d_table.begin(), WINDOW, d_table.begin() + d_period);
    }

    //! Writes \p count samples of noise, whose RMS amplitude is \p deviation.
    void fill(sample* out, int count, double deviation)
    {
        const auto window = [&](uint64_t bits) { return &d_table[uint32_t(bits) % d_period]; };
        const auto factor = [&](uint64_t bits) {
            return std::polar(float(deviation * std::sqrt(0.5)),
                              float(bits >> 32) * float(2 * PI * 0x1p-32));
        };
        for (int i = 0; i < count; i += WINDOW) {
            const uint64_t a = d_random(), b = d_random();
            weighted_sum(window(a), factor(a), window(b), factor(b),
                         std::min(WINDOW, count - i), out + i);
        }
    }

private:
    std::vector<sample> d_table;
    size_t d_period;
    std::mt19937_64 d_random;
};

} // namespace gr::otfs::core
