// SPDX-License-Identifier: GPL-3.0-or-later
// The core's complex types, a few scalar helpers, and control of denormal numbers.
#pragma once

#include <complex>
#include <cstdint>

#if defined(__SSE__) || defined(_M_X64) // MSVC has SSE on x86-64, but does not define __SSE__
#define OTFS_HAVE_SSE
#include <xmmintrin.h>
#endif

namespace gr::otfs::core {

using sample = std::complex<float>;  //!< a signal's value, as GNU Radio's gr_complex
using number = std::complex<double>; //!< a complex value in double precision

inline constexpr double PI = 3.14159265358979323846;

//! Returns a * b, without the standard library's slow recovery of infinities: an infinite
//! factor may give NaN.
template <class T>
std::complex<T> times(std::complex<T> a, std::complex<T> b)
{
    return {a.real() * b.real() - a.imag() * b.imag(),
            a.real() * b.imag() + a.imag() * b.real()};
}

//! Returns a * b in double precision, for factors of either precision.
inline number times(number a, number b) { return times<double>(a, b); }

//! Returns exp(j 2 pi turns). Whole turns are removed first, so a large argument adds no error.
inline number phasor(double turns)
{
    return std::polar(1.0, 2 * PI * (turns - std::rint(turns)));
}

//! Returns \p value modulo \p n, in [0, n) for a negative value too.
inline int wrap(int value, int n)
{
    return value >= 0 && value < n ? value : (value % n + n) % n;
}

//! Makes this thread flush denormals to zero while the object lives, and then restores its
//! mode. The decaying fill-in of a factorisation makes denormals, and they are slow.
class flush_denormals
{
public:
    flush_denormals() : d_saved(read()) { write(d_saved | BITS); }
    ~flush_denormals() { write(d_saved); }
    flush_denormals(const flush_denormals&) = delete;
    flush_denormals& operator=(const flush_denormals&) = delete;

private:
#if defined(OTFS_HAVE_SSE)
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
