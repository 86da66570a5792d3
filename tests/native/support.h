// SPDX-License-Identifier: GPL-3.0-or-later
// Seeded inputs and a count of checks. The programs that use it need no GNU Radio library, so
// they also run under sanitizers and, cross-compiled, under an emulator.
#pragma once

#include "core/equalizer/engine.h"

#include <complex>
#include <iostream>
#include <random>
#include <string>

namespace gr::otfs {

using number = std::complex<double>;
using sample = std::complex<float>;

inline std::mt19937 generator(1);

inline int below(int limit) { return int(generator() % limit); }

inline number gaussian()
{
    std::normal_distribution<double> normal(0, std::sqrt(0.5));
    return {normal(generator), normal(generator)};
}

inline int passed = 0, failed = 0;

inline void check(bool holds, const std::string& what)
{
    (holds ? passed : failed)++;
    if (!holds)
        std::cout << "FAILED on " << core::instruction_set() << ": " << what << "\n";
}

template <class Test>
void on_each_instruction_set(Test test)
{
    for (const std::string& name : core::instruction_sets()) {
        core::select_instruction_set(name);
        test();
    }
}

//! Returns the exit status.
inline int report()
{
    for (const std::string& name : core::instruction_sets())
        std::cout << name << " ";
    std::cout << "checked\n" << passed << " passed, " << failed << " failed\n";
    return failed > 0;
}

} // namespace gr::otfs
