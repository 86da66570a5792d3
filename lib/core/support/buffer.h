// SPDX-License-Identifier: GPL-3.0-or-later
// Aligned scratch memory for the kernels, on huge pages where the system has them.
#pragma once

#include "core/support/out_of_memory.h"

#include <cstdlib>
#include <memory>

#ifdef _WIN32
#include <malloc.h>
#else
#include <sys/mman.h>
#endif

namespace gr::otfs::core {

//! A block of memory that only grows, so that a steady state never allocates.
class buffer
{
public:
    /*!
     * Returns room for \p count items, aligned to a cache line. The items are not constructed.
     * If the block has to grow, its contents are lost and earlier pointers dangle.
     * \throws out_of_memory if the system does not have that much
     */
    template <class T>
    T* reserve(size_t count)
    {
        if (count * sizeof(T) > d_bytes)
            grow(count * sizeof(T));
        return static_cast<T*>(d_memory.get());
    }

private:
    static constexpr size_t CACHE_LINE = 64, HUGE_PAGE = size_t(2) << 20;
    // Requests of this many bytes or more are first compared with available_memory().
    static constexpr size_t CHECKED_FROM = size_t(64) << 20;

    void grow(size_t bytes)
    {
        const size_t alignment = bytes >= HUGE_PAGE ? HUGE_PAGE : CACHE_LINE;
        bytes = (bytes + alignment - 1) / alignment * alignment;
        d_memory.reset();
        d_bytes = 0;
        if (bytes < CHECKED_FROM || bytes <= available_memory())
            d_memory.reset(allocate(alignment, bytes));
        if (!d_memory)
            throw out_of_memory(bytes);
        d_bytes = bytes;
#ifdef MADV_HUGEPAGE
        if (alignment == HUGE_PAGE)
            madvise(d_memory.get(), bytes, MADV_HUGEPAGE);
#endif
    }

#ifdef _WIN32 // its C library has no aligned_alloc()
    static void* allocate(size_t alignment, size_t bytes)
    {
        return _aligned_malloc(bytes, alignment);
    }
    static void deallocate(void* memory) { _aligned_free(memory); }
#else
    static void* allocate(size_t alignment, size_t bytes)
    {
        return std::aligned_alloc(alignment, bytes);
    }
    static void deallocate(void* memory) { std::free(memory); }
#endif

    struct release {
        void operator()(void* memory) const { deallocate(memory); }
    };
    std::unique_ptr<void, release> d_memory;
    size_t d_bytes = 0;
};

} // namespace gr::otfs::core
