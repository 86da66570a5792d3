// SPDX-License-Identifier: GPL-3.0-or-later
// Compiles the single-precision band engine once more, on 512-bit vectors, and says when it is
// faster than on 256-bit ones. The rules were measured on AMD cores.
#include "core/equalizer/engine.h"

#if __has_include(<unistd.h>)
#include <unistd.h>
#endif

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
    // costs more than it gains. A system that does not report the size keeps to 256 bits.
#ifdef _SC_LEVEL1_DCACHE_SIZE
    if (sysconf(_SC_LEVEL1_DCACHE_SIZE) >= 48 << 10)
        return std::unique_ptr<engine>(HWY_DYNAMIC_DISPATCH(new_engine_512)(storage));
#endif
    return nullptr;
}

// Twice the lanes also double the cuts of a lone block, each of which costs the cube of the
// band's width, and more. So the 16 lanes need a block each, or one block that is long.
bool engine_512_is_faster(const geometry& shape, const antennas& channel)
{
    const int b = channel.half_bandwidth(), rows = channel.streams * shape.length;
    return b <= 22 && (shape.blocks >= 16 || (shape.blocks == 1 && rows >= 96 * b * b));
}

} // namespace gr::otfs::core
#endif
