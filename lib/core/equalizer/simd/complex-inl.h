// SPDX-License-Identifier: GPL-3.0-or-later
// Complex arithmetic on SIMD vectors, with the real and the imaginary parts kept apart.
//
// The kernels in this folder give each lane a separate run of rows of the frame, so one
// operation here advances all those runs by one row. T is float or double. Highway includes
// each *-inl.h file once for each instruction set, which is why its include guard toggles.
#if defined(OTFS_COMPLEX_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_COMPLEX_INL_H
#undef OTFS_COMPLEX_INL_H
#else
#define OTFS_COMPLEX_INL_H
#endif

#include "core/equalizer/geometry.h"
#include "core/support/arithmetic.h"

#include <array>
#include <hwy/cache_control.h>
#include <hwy/highway.h>
#include <type_traits>
#include <utility>

HWY_BEFORE_NAMESPACE();
// The file that includes the kernels defines OTFS_WIDTH as one of these.
namespace gr::otfs::core::HWY_NAMESPACE {
namespace bits256 {
inline constexpr size_t MAX_VECTOR_BYTES = 32;
}
namespace bits512 {
inline constexpr size_t MAX_VECTOR_BYTES = 64;
}
} // namespace gr::otfs::core::HWY_NAMESPACE

namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

namespace hn = hwy::HWY_NAMESPACE;

template <class T>
using tag = hn::CappedTag<T, MAX_VECTOR_BYTES / sizeof(T)>;
template <class T>
using vec = hn::Vec<tag<T>>;
template <class T>
inline constexpr int LANES = int(hn::MaxLanes(tag<T>()));

//! The number of vector registers, which sets the size of the kernels' tiles.
inline constexpr int REGISTERS = HWY_TARGET <= HWY_AVX3 || HWY_ARCH_ARM_A64 ? 32 : 16;

//! The place in the frame at which each lane works.
template <class T>
using lane_origins = std::array<lane_origin, LANES<T>>;

//! One complex number for each lane, in memory.
template <class T>
struct alignas(sizeof(T) * LANES<T>) cell {
    T re[LANES<T>], im[LANES<T>];

    number get(int lane) const { return {re[lane], im[lane]}; }
    void set(int lane, number value)
    {
        re[lane] = T(value.real());
        im[lane] = T(value.imag());
    }
};

//! One complex number for each lane, in registers.
template <class T>
struct cvec {
    vec<T> re, im;

    // An implicit constructor would be compiled without this instruction set, and fail on NEON.
    HWY_INLINE cvec() {}
    HWY_INLINE cvec(vec<T> real, vec<T> imaginary) : re(real), im(imaginary) {}
};

//! Returns \p value in every lane. Highway asserts on a vector of complex numbers, so overload
//! resolution must stop short of one.
template <class T, class = std::enable_if_t<std::is_floating_point_v<T>>>
HWY_INLINE vec<T> splat(T value)
{
    return hn::Set(tag<T>(), value);
}

template <class T>
HWY_INLINE cvec<T> splat(std::complex<T> value)
{
    return {splat(value.real()), splat(value.imag())};
}

template <class T>
HWY_INLINE cvec<T> zero()
{
    return {hn::Zero(tag<T>()), hn::Zero(tag<T>())};
}

template <class T>
HWY_INLINE cvec<T> load(const cell<T>& from)
{
#if HWY_ARCH_X86_64 && HWY_TARGET <= HWY_AVX2 && !HWY_COMPILER_MSVC
    // Each half has two uses. Left alone, GCC loads it for both and saturates the load ports.
    auto re = hn::Load(tag<T>(), from.re).raw, im = hn::Load(tag<T>(), from.im).raw;
    asm("" : "+v"(re));
    asm("" : "+v"(im));
    return {{re}, {im}};
#else
    return {hn::Load(tag<T>(), from.re), hn::Load(tag<T>(), from.im)};
#endif
}

template <class T>
HWY_INLINE void prefetch(const cell<T>* which)
{
    hwy::Prefetch(which->re);
    if constexpr (sizeof(cell<T>) > 64) // two cache lines
        hwy::Prefetch(which->im);
}

template <class T>
HWY_INLINE void store(cvec<T> value, cell<T>& to)
{
    hn::Store(value.re, tag<T>(), to.re);
    hn::Store(value.im, tag<T>(), to.im);
}

template <class T>
HWY_INLINE cvec<T> add(cvec<T> a, cvec<T> b)
{
    return {hn::Add(a.re, b.re), hn::Add(a.im, b.im)};
}

template <class T>
HWY_INLINE cvec<T> subtract(cvec<T> a, cvec<T> b)
{
    return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)};
}

template <class T>
HWY_INLINE cvec<T> scaled(cvec<T> a, vec<T> factor)
{
    return {hn::Mul(a.re, factor), hn::Mul(a.im, factor)};
}

//! Returns a * factor + b.
template <class T>
HWY_INLINE cvec<T> scale_add(cvec<T> a, vec<T> factor, cvec<T> b)
{
    return {hn::MulAdd(a.re, factor, b.re), hn::MulAdd(a.im, factor, b.im)};
}

//! Returns sum + a * b.
template <class T>
HWY_INLINE cvec<T> add_product(cvec<T> sum, cvec<T> a, cvec<T> b)
{
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

//! Returns sum + a * conj(b).
template <class T>
HWY_INLINE cvec<T> add_product_conj(cvec<T> sum, cvec<T> a, cvec<T> b)
{
    return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im))};
}

//! Returns sum + |a|^2.
template <class T>
HWY_INLINE vec<T> add_norm(vec<T> sum, cvec<T> a)
{
    return hn::MulAdd(a.im, a.im, hn::MulAdd(a.re, a.re, sum));
}

//! A sum of complex products, for a loop that has only one or two. It is kept as four real
//! sums, so that each waits for only one instruction a term.
template <class T>
struct split_sum {
    cvec<T> by_re, by_im; //!< the sums of a * Re(b) and of a * Im(b)

    HWY_INLINE split_sum() : by_re(zero<T>()), by_im(zero<T>()) {}

    HWY_INLINE void add(cvec<T> a, cvec<T> b)
    {
        by_re = {hn::MulAdd(a.re, b.re, by_re.re), hn::MulAdd(a.im, b.re, by_re.im)};
        by_im = {hn::MulAdd(a.re, b.im, by_im.re), hn::MulAdd(a.im, b.im, by_im.im)};
    }

    //! Returns the sum of a * b.
    HWY_INLINE cvec<T> plain() const
    {
        return {hn::Sub(by_re.re, by_im.im), hn::Add(by_re.im, by_im.re)};
    }

    //! Returns the sum of a * conj(b).
    HWY_INLINE cvec<T> conjugated() const
    {
        return {hn::Add(by_re.re, by_im.im), hn::Sub(by_re.im, by_im.re)};
    }
};

//! Returns the sum of |value|^2 over all lanes of \p count cells.
template <class T>
double energy(const cell<T>* cells, int count)
{
    vec<T> even = splat(T(0)), odd = even;
    for (int i = 0; i + 1 < count; i += 2) {
        even = add_norm(even, load(cells[i]));
        odd = add_norm(odd, load(cells[i + 1]));
    }
    if (count % 2)
        even = add_norm(even, load(cells[count - 1]));
    return hn::GetLane(hn::SumOfLanes(tag<T>(), hn::Add(even, odd)));
}

#ifndef OTFS_UNROLL
// Marks a loop over an array of registers, which must be unrolled to stay out of memory.
#if HWY_COMPILER_MSVC
#define OTFS_UNROLL
#else
#define OTFS_UNROLL _Pragma("GCC unroll 16")
#endif
#endif

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
