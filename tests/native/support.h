// SPDX-License-Identifier: GPL-3.0-or-later
// What the native tests share: seeded random numbers, a tally of checks, and a loop over the
// instruction sets.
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

//! Returns a random whole number from 0 to limit - 1.
inline int below(int limit) { return int(generator() % limit); }

//! Returns a circular complex Gaussian number of unit variance.
inline number gaussian()
{
    std::normal_distribution<double> normal(0, std::sqrt(0.5));
    return {normal(generator), normal(generator)};
}

inline int passed = 0, failed = 0;

//! Counts a check, and prints \p what if it failed.
inline void check(bool condition, const std::string& what)
{
    (condition ? passed : failed)++;
    if (!condition)
        std::cout << "FAILED on " << core::instruction_set() << ": " << what << "\n";
}

//! Calls test() once for each instruction set that this machine can run.
template <class Test>
void on_each_instruction_set(Test test)
{
    for (const std::string& name : core::instruction_sets()) {
        core::select_instruction_set(name);
        test();
    }
}

//! Prints the tally, and returns the exit status.
inline int report()
{
    for (const std::string& name : core::instruction_sets())
        std::cout << name << " ";
    std::cout << "checked\n" << passed << " passed, " << failed << " failed\n";
    return failed > 0;
}

} // namespace gr::otfs
