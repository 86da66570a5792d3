// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/repetition.h"

#include "core/support/robust.h"

#include <volk/volk.h>

#include <numeric>

namespace gr::otfs::core {

repetition
measure_repetition(const sample* symbols, int blocks, int stride, int period, int run)
{
    const floats weights = impulse_weights({symbols, blocks, stride, stride});
    std::vector<sample> products(stride), folded(stride), sums(stride);
    double product_energy = 0;
    for (int block = 0; block < blocks; block++, symbols += stride) {
        const float weight = weights[block] * weights[block];
        volk_32fc_x2_multiply_conjugate_32fc(products.data(), symbols + period, symbols,
                                             stride);
        product_energy += weight * weight * energy(products.data(), stride);
        for (int i = 0; i < stride; i++)
            folded[i] += weight * products[i];
    }
    const number tone = std::accumulate(folded.begin(), folded.end(), sample()) / float(stride);
    number sum = std::accumulate(folded.begin(), folded.begin() + run, sample());
    for (int i = 0; i < stride; i++) {
        sums[i] = sample(sum - double(run) * tone);
        sum += folded[wrap(i + run, stride)] - folded[i];
    }
    return {std::move(sums), product_energy * run / stride};
}

} // namespace gr::otfs::core
