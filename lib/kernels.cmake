# SPDX-License-Identifier: GPL-3.0-or-later

# The part of the library that needs nothing of GNU Radio. tests/native builds it too.
set(kernel_sources
    channel.cc
    frame.cc
    lmmse_solver.cc
    kernels/circulant.cc
    kernels/delay_filter.cc
    kernels/elementwise.cc
    kernels/engine.cc
    kernels/fourier.cc
    kernels/frame_solver.cc
    kernels/frozen.cc
    kernels/interpolation.cc
    kernels/ldpc.cc
    kernels/ldpc_decoder.cc
    kernels/levels.cc
    kernels/out_of_memory.cc
    kernels/pilot_canceller.cc
    kernels/pulse.cc
    kernels/skyline.cc
    kernels/soft_bits.cc
    kernels/solver.cc
    kernels/taps.cc
    kernels/viterbi.cc
    kernels/wide_engine.cc
)
list(TRANSFORM kernel_sources PREPEND ${CMAKE_CURRENT_LIST_DIR}/)

# The kernels keep vectors in structs, which the sizeless SVE and RVV types do not allow. The
# other sets that are left out would add build time and no instruction that the kernels use.
# The bit after NEON is NEON without AES, as on a Raspberry Pi 4; Highway 1.0.3 has no name for it.
set(kernel_definitions
    "HWY_DISABLED_TARGETS=(~(HWY_AVX3|HWY_AVX2|HWY_SSE4|HWY_NEON|(HWY_NEON<<1)|HWY_EMU128|HWY_SCALAR))"
)
