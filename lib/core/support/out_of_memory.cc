// SPDX-License-Identifier: GPL-3.0-or-later
// Reads the available memory from Linux's /proc and cgroup files.
#include "core/support/out_of_memory.h"

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <fstream>
#include <string>

namespace gr::otfs::core {

out_of_memory::out_of_memory(size_t bytes)
{
    std::snprintf(d_text, sizeof d_text,
                  "out of memory: this frame needs another %zu MB; use a "
                  "smaller M, N or guard, or fewer threads or workers",
                  bytes / 1000000 + 1);
}

size_t available_memory()
{
    size_t kibibytes = 0, value = 0;
    std::ifstream meminfo("/proc/meminfo");
    for (std::string name, unit; meminfo >> name >> value && std::getline(meminfo, unit);)
        if (name == "MemAvailable:" || name == "SwapFree:")
            kibibytes += value;
    const size_t machine = kibibytes ? 1024 * kibibytes : SIZE_MAX;
    // This file holds a container's limit in bytes, or "max", which fails to parse.
    return std::ifstream("/sys/fs/cgroup/memory.max") >> value ? std::min(machine, value)
                                                               : machine;
}

} // namespace gr::otfs::core
