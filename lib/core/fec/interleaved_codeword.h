// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/fec/ldpc.h"
#include "core/waveform/soft_bits.h"

#include <vector>

/*!
 * \file
 * The receiver of bit-interleaved coded modulation for one LDPC codeword: deinterleaving, soft
 * demapping, descrambling and decoding. They are done together so that the values stay in the
 * cache. A "value" is the real or the imaginary part of a symbol.
 */
namespace gr::otfs::core {

//! A codeword's place in a frame. Its n bits are in the order [bit of a value][value].
struct interleaved_codeword {
    const int32_t* places;    //!< the index, among the frame's values, of each of its values
    const uint8_t* scrambler; //!< n flags: 1 where a bit was inverted

    /*!
     * Decodes the codeword from the values of \p frame, and returns what ldpc::decode() does.
     * The other arguments are as there. The extrinsic LLRs are those of the scrambled bits.
     */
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
    //! Negates the LLR of each inverted bit. Doing so twice restores it.
    void unscramble(float* __restrict llrs, int count) const
    {
        for (int i = 0; i < count; i++)
            llrs[i] *= float(1 - 2 * scrambler[i]);
    }
};

} // namespace gr::otfs::core
