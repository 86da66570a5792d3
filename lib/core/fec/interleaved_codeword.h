// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/fec/ldpc.h"
#include "core/waveform/soft_bits.h"

#include <vector>

namespace gr::otfs::core {

//! Where an LDPC word lies among a frame's values. Its bits are [bit of a value][value].
struct interleaved_codeword {
    const int32_t* places;
    const uint8_t* scrambler; //!< 1 where a bit was inverted

    //! ldpc::decode() from the values, which stay in the cache on their way to it.
    int decode(const ldpc& code,
               const noisy_levels& frame,
               uint8_t* message,
               float* extrinsic,
               bool early_termination) const
    {
        const size_t count = code.n / frame.bits;
        thread_local std::vector<float> scratch;
        scratch.resize(2 * count + code.n);
        float *const values = scratch.data(), *const precisions = values + count,
                     *const llrs = precisions + count;
        for (size_t i = 0; i < count; i++)
            values[i] = frame.values[places[i]];
        for (size_t i = 0; i < (frame.shared_precision ? 1 : count); i++)
            precisions[i] = frame.precisions[frame.shared_precision ? 0 : places[i]];
        bit_llrs({frame.bits, frame.spacing, values, precisions, count, frame.shared_precision},
                 llrs);
        unscramble(llrs, code.n);
        const int iterations = code.decode(llrs, message, extrinsic, early_termination);
        if (extrinsic)
            unscramble(extrinsic, code.n);
        return iterations;
    }

private:
    void unscramble(float* __restrict llrs, int count) const
    {
        for (int i = 0; i < count; i++)
            llrs[i] *= float(1 - 2 * scrambler[i]);
    }
};

} // namespace gr::otfs::core
