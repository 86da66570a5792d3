// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/equalizer/pilot_canceller.h"

#include "core/equalizer/engine.h"

#include <algorithm>

namespace gr::otfs::core {
namespace {

//! The factor of the pilot that is sent just before a block.
sample factor_before(const frame& f, int block)
{
    const std::vector<sample>& factors = f.pilot().factors;
    if (f.kind() == frame_kind::cp)
        return factors[block];
    if (block > 0)
        return factors[block - 1];
    return f.kind() == frame_kind::rcp ? factors.back() : 0;
}

} // namespace

void pilot_canceller::prepare(const frame& f, const taps& channel)
{
    const pilot& p = f.pilot();
    const int guard = d_guard = f.guard(), blocks = d_blocks = f.N();
    d_pitch = f.M();
    d_data = p.first_row;
    if (guard == 0)
        return;
    d_opening = d_memory.reserve<sample>(size_t(2 * blocks + 2) * guard);
    d_closing = d_opening + blocks * guard;
    sample* const sent = d_closing + blocks * guard + guard; // with `guard` of the past
    const auto at_row = [&](int row) {
        return size_t(row - d_data) < p.sequence.size() ? p.sequence[row - d_data] : 0;
    };

    for (int i = -guard; i < guard; i++)
        sent[i] = i < 0 ? at_row(f.M() + i) : 0;
    convolve(channel, {blocks, 0, guard, f.stride()}, sent, 0, d_opening);
    for (int i = -guard; i < guard; i++)
        sent[i] = at_row(d_data + i);
    convolve(channel, {blocks, d_data, guard, f.stride()}, sent, 0, d_closing);

    for (int block = 0; block < blocks; block++) {
        const number before = factor_before(f, block), own = p.factors[block];
        for (int i = block * guard; i < (block + 1) * guard; i++) {
            d_opening[i] = sample(times(d_opening[i], before));
            d_closing[i] = sample(times(d_closing[i], own));
        }
    }
}

void pilot_canceller::cancel(const sample* received, sample* blocks) const
{
    for (int block = 0; block < d_blocks; block++, blocks += d_data + d_guard) {
        std::copy_n(received + block * d_pitch, d_data + d_guard, blocks);
        for (int i = 0; i < d_guard; i++) {
            blocks[i] -= d_opening[block * d_guard + i];
            blocks[d_data + i] -= d_closing[block * d_guard + i];
        }
    }
}

} // namespace gr::otfs::core
