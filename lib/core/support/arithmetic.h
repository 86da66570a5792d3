// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstdint>

#if defined(__SSE__)
#include <xmmintrin.h>
#endif

namespace gr::otfs::core {

using sample = std::complex<float>;
using number = std::complex<double>;

inline constexpr double PI = 3.14159265358979323846;

//! a * b, without the library's slow recovery of infinities.
template <class T>
std::complex<T> times(std::complex<T> a, std::complex<T> b)
{
    return {a.real() * b.real() - a.imag() * b.imag(),
            a.real() * b.imag() + a.imag() * b.real()};
}

//! The same for factors of mixed precision, in double.
inline number times(number a, number b) { return times<double>(a, b); }

//! exp(j 2 pi turns)
inline number phasor(double turns)
{
    return std::polar(1.0, 2 * PI * (turns - std::rint(turns)));
}

//! The remainder in [0, n).
inline int wrap(int value, int n)
{
    return value >= 0 && value < n ? value : (value % n + n) % n;
}

//! Flushes denormals to zero while it lives. Decaying fill-in makes them, and they are slow.
class flush_denormals
{
public:
    flush_denormals() : d_saved(read()) { write(d_saved | BITS); }
    ~flush_denormals() { write(d_saved); }
    flush_denormals(const flush_denormals&) = delete;
    flush_denormals& operator=(const flush_denormals&) = delete;

private:
#if defined(__SSE__)
    static constexpr uint64_t BITS = 0x8040; // MXCSR: flush to zero, denormals are zero
    static uint64_t read() { return _mm_getcsr(); }
    static void write(uint64_t mode) { _mm_setcsr(unsigned(mode)); }
#elif defined(__aarch64__)
    static constexpr uint64_t BITS = 1 << 24; // FPCR.FZ
    static uint64_t read()
    {
        uint64_t mode;
        asm volatile("mrs %0, fpcr" : "=r"(mode));
        return mode;
    }
    static void write(uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode)); }
#else
    static constexpr uint64_t BITS = 0;
    static uint64_t read() { return 0; }
    static void write(uint64_t) {}
#endif
    const uint64_t d_saved;
};

} // namespace gr::otfs::core
