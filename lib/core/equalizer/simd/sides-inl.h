// SPDX-License-Identifier: GPL-3.0-or-later
#if defined(OTFS_SIDES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_SIDES_INL_H
#undef OTFS_SIDES_INL_H
#else
#define OTFS_SIDES_INL_H
#endif

#include "core/equalizer/simd/adjoint-inl.h"
#include "core/equalizer/simd/band-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Sums of squares: |y|^2 and |z|^2, or those of a probe after and before Psi^-1.
struct energies {
    double amplified = 0, plain = 0;
};

/*!
 * What stands on either side of Psi^-1 for a batch of lanes: H^H comes after it for one
 * antenna, and before it for several.
 */
template <class T>
struct sides {
    const geometry& shape;
    const antennas& channel;
    tap_window<T>& window;
    const places<T>& where;
    row_range rows; //!< the separator's, which are negative, and the interior's
    buffer& scratch;

    /*!
     * The rows whose columns of Psi have no jump. They jump where the samples that they are
     * made of start or stop being sent, and where the band's rows wrap.
     */
    row_range smooth_rows() const
    {
        if (!window.seamless())
            return {0, 0};
        const bool silent = shape.active < shape.length;
        const int band = channel.span(), early = channel.joint() ? band : 0;
        const int start = channel.last_delay() - early,
                  jump = std::min(shape.active + channel.first_delay() - early,
                                  shape.length - band);
        row_range smooth{0, rows.end};
        for (const place& lane : where) {
            if (silent)
                smooth.begin = std::max(smooth.begin, start - lane.first);
            smooth.end = std::min(smooth.end, jump - lane.first);
        }
        return smooth;
    }

    //! x = the right-hand side.
    void read(const signal* received, cell<T>* x) const
    {
        if (!channel.joint())
            return gather(*received, rows.end, x);
        const int pitch = rows.end - rows.begin + channel.span() + GROUP;
        cell<T>* const r =
            scratch.reserve<cell<T>>(size_t(pitch) * channel.size()) - rows.begin;
        for (int antenna = 0; antenna < channel.size(); antenna++)
            gather(received[antenna], rows.begin + pitch, r + antenna * pitch);
        adjoint<T>{channel, window, where, r, pitch}.apply(
            rows, smooth_rows(),
            [&](const cell<T>* z, int row, int count) { std::copy_n(z, count, x + row); });
    }

    //! From the solution x to z, in its natural order.
    void write(const cell<T>* x, sample* out, energies& total) const
    {
        if (channel.joint()) {
            total.plain += energy(x + rows.begin, rows.end - rows.begin);
            return scatter(x + rows.begin, rows.begin, rows.end - rows.begin, out);
        }
        adjoint<T>{channel, window, where, x, 0}.apply(
            rows, smooth_rows(), [&](const cell<T>* z, int row, int count) HWY_ATTR {
                total.amplified += energy(x + row, count);
                total.plain += energy(z, count);
                scatter(z, row, count, out);
            });
    }

    //! Rounding errors are as large as z, and partly white and partly like z. So is this probe:
    //! z plus z with its signs scrambled.
    void probe(const band<T>& factor, const cell<T>* z, energies& total) const
    {
        const int b = factor.width;
        cell<T>* const v = scratch.reserve<cell<T>>(rows.end + 2 * b) + b;
        std::fill_n(v - b, b, cell<T>{});
        std::fill_n(v + rows.end, b, cell<T>{});
        uint32_t state = 0;
        for (int row = 0; row < rows.end; row++) {
            state = 1664525 * state + 1013904223; // a full-period congruential generator
            store(scaled(load(z[row]), splat(T(state >> 31 ? 2 : 0))), v[row]);
        }
        factor.forward(v, 0, rows.end);
        factor.backward(v, 0, rows.end);
        total.amplified += energy(v, rows.end);
    }

private:
    void gather(signal from, int end, cell<T>* x) const
    {
        each_run<T>(where, shape.length, from.samples, rows.begin, end - rows.begin,
                    [&](int done, int run, const auto& starts) HWY_ATTR {
                        transposer<T>::gather(starts, run, from.scale, x + rows.begin + done);
                    });
    }

    void scatter(const cell<T>* z, int row, int count, sample* out) const
    {
        each_run<T>(where, shape.length, out, row - channel.first_delay(), count,
                    [&](int done, int run, const auto& starts)
                        HWY_ATTR { transposer<T>::scatter(z + done, run, starts); });
    }
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
