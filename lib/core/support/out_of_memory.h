// SPDX-License-Identifier: GPL-3.0-or-later
// Turns a lack of memory into an error with a remedy, before the system kills the process.
#pragma once

#include <cstddef>
#include <new>

namespace gr::otfs::core {

//! A std::bad_alloc that gives the amount and the remedy.
class out_of_memory : public std::bad_alloc
{
public:
    explicit out_of_memory(size_t bytes);
    const char* what() const noexcept override { return d_text; }

private:
    char d_text[160];
};

//! Returns the bytes of free memory and swap, or a container's limit if that is lower. Linux
//! grants more than this, and then kills the process that uses it. Other systems give SIZE_MAX.
size_t available_memory();

//! Returns the message to show for an exception: its what(), or advice for a bare
//! std::bad_alloc.
inline const char* explain(const std::exception& error)
{
    const bool bare = dynamic_cast<const std::bad_alloc*>(&error) &&
                      !dynamic_cast<const out_of_memory*>(&error);
    return bare ? "out of memory: use a smaller M, N or guard, or fewer threads or workers"
                : error.what();
}

} // namespace gr::otfs::core
