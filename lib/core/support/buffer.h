// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/out_of_memory.h"

#include <cstdlib>
#include <memory>

#include <sys/mman.h>

namespace gr::otfs::core {

//! Aligned scratch memory that only grows, so that a steady state never allocates.
class buffer
{
public:
    //! Room for \p count items. The contents are undefined after it grows.
    template <class T>
    T* reserve(size_t count)
    {
        if (count * sizeof(T) > d_bytes)
            grow(count * sizeof(T));
        return static_cast<T*>(d_memory.get());
    }

private:
    static constexpr size_t CACHE_LINE = 64, HUGE_PAGE = size_t(2) << 20;
    static constexpr size_t WORTH_CHECKING = size_t(64) << 20;

    void grow(size_t bytes)
    {
        const size_t alignment = bytes >= HUGE_PAGE ? HUGE_PAGE : CACHE_LINE;
        bytes = (bytes + alignment - 1) / alignment * alignment;
        d_memory.reset();
        d_bytes = 0;
        if (bytes < WORTH_CHECKING || bytes <= available_memory())
            d_memory.reset(std::aligned_alloc(alignment, bytes));
        if (!d_memory)
            throw out_of_memory(bytes);
        d_bytes = bytes;
#ifdef MADV_HUGEPAGE
        if (alignment == HUGE_PAGE)
            madvise(d_memory.get(), bytes, MADV_HUGEPAGE);
#endif
    }

    struct release {
        void operator()(void* memory) const { std::free(memory); }
    };
    std::unique_ptr<void, release> d_memory;
    size_t d_bytes = 0;
};

} // namespace gr::otfs::core
