// SPDX-License-Identifier: GPL-3.0-or-later
// The band engine once more, on 512-bit vectors.
#include "core/equalizer/engine.h"

#include <unistd.h>

#define OTFS_WIDTH bits512

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/equalizer/engine_512.cc"
#include <hwy/foreach_target.h>

#include "core/equalizer/simd/band_engine-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE {

engine* new_engine_512([[maybe_unused]] buffer& storage)
{
#if HWY_TARGET == HWY_AVX3
    return new bits512::band_engine<float>(storage);
#else
    return nullptr;
#endif
}

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {

HWY_EXPORT(new_engine_512);

std::unique_ptr<engine> make_engine_512(buffer& storage)
{
    // Twice the lanes double the factor's working set. With a level 1 cache of 32 KiB, that
    // costs more than it gains.
#ifdef _SC_LEVEL1_DCACHE_SIZE
    if (sysconf(_SC_LEVEL1_DCACHE_SIZE) >= 48 << 10)
        return std::unique_ptr<engine>(HWY_DYNAMIC_DISPATCH(new_engine_512)(storage));
#endif
    return nullptr;
}

// They also double the cuts, each of which costs the cube of the span, and more.
bool engine_512_gains(const geometry& shape, int span)
{
    return span <= 22 &&
           (shape.blocks >= 16 || (shape.blocks == 1 && shape.length >= 96 * span * span));
}

} // namespace gr::otfs::core
#endif
