// SPDX-License-Identifier: GPL-3.0-or-later
// The steps on either side of Psi^-1 in the band engine: from the received samples to the
// right-hand side, and from the solution to the equalized samples z. The matched filter H^H
// comes after Psi^-1 for one link, and before it in a joint solve.
#if defined(OTFS_BATCH_IO_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_BATCH_IO_INL_H
#undef OTFS_BATCH_IO_INL_H
#else
#define OTFS_BATCH_IO_INL_H
#endif

#include "core/equalizer/simd/adjoint-inl.h"
#include "core/equalizer/simd/band-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Two sums of squares, whose ratio tells how far rounding is amplified.
struct energies {
    double amplified = 0; //!< |y|^2, or in a joint solve that of a probe after Psi^-1
    double reference = 0; //!< |z|^2
};

//! Reads and writes the rows of one batch of segments, one in each lane. Rows count samples
//! here, and the engine's vectors x are [row][stream].
template <class T>
struct batch_io {
    const geometry& shape;
    const antennas& channel;
    tap_window<T>& window;
    const lane_origins<T>& origins;
    row_range rows; //!< the separator's, which are negative, and the interior's
    buffer& scratch;

    /*!
     * Returns the rows on which the columns of Psi vary smoothly in every lane. They jump where
     * the samples that they are made of start or stop being sent, and where the band's rows
     * wrap.
     */
    row_range smooth_rows() const
    {
        if (!window.smooth_in_blocks())
            return {0, 0};
        const bool zero_padded = shape.active < shape.length;
        const int band = channel.span(), lookahead = channel.joint() ? band : 0;
        const int start = channel.last_delay() - lookahead,
                  jump = std::min(shape.active + channel.first_delay() - lookahead,
                                  shape.length - band);
        row_range smooth{0, rows.end};
        for (const lane_origin& lane : origins) {
            if (zero_padded)
                smooth.begin = std::max(smooth.begin, start - lane.first);
            smooth.end = std::min(smooth.end, jump - lane.first);
        }
        return smooth;
    }

    //! Sets x to the right-hand side on all `rows`: r, or in a joint solve the sum of
    //! H_a^H r_a.
    void read(const scaled_samples* received, cell<T>* x) const
    {
        if (!channel.joint())
            return gather(*received, rows.end, x);
        const int pitch = rows.end - rows.begin + channel.span() + GROUP;
        cell<T>* const r =
            scratch.reserve<cell<T>>(size_t(pitch) * channel.size()) - rows.begin;
        for (int antenna = 0; antenna < channel.size(); antenna++)
            gather(received[antenna], rows.begin + pitch, r + antenna * pitch);
        adjoint<T>{channel, window, origins, r, pitch}.apply(
            rows, smooth_rows(),
            [&](int stream, const cell<T>* z, int row, int count) HWY_ATTR {
                for (int i = 0, streams = channel.streams; i < count; i++)
                    store(load(z[i]), x[(row + i) * streams + stream]);
            });
    }

    //! Turns the solution \p x into z, writes that to \p out as [stream][block][row], and adds
    //! to \p total.
    void write(const cell<T>* x, sample* out, energies& total) const
    {
        if (channel.joint()) {
            const int streams = channel.streams, count = rows.end - rows.begin;
            total.reference += energy(x + streams * rows.begin, streams * count);
            return streams > 1 ? scatter_streams(x, out)
                               : scatter(x + rows.begin, rows.begin, count, out);
        }
        adjoint<T>{channel, window, origins, x, 0}.apply(
            rows, smooth_rows(), [&](int, const cell<T>* z, int row, int count) HWY_ATTR {
                total.amplified += energy(x + row, count);
                total.reference += energy(z, count);
                scatter(z, row, count, out);
            });
    }

    /*!
     * Sends a model of the rounding errors through Psi^-1, and adds the energy that comes out
     * to total.amplified. Those errors scale with z, and are partly white and partly like z. So
     * is the probe: z plus z with its signs scrambled.
     */
    void probe(const band<T>& factor, const cell<T>* z, energies& total) const
    {
        const int b = factor.width, size = channel.streams * rows.end;
        cell<T>* const v = scratch.reserve<cell<T>>(size + 2 * b) + b;
        std::fill_n(v - b, b, cell<T>{});
        std::fill_n(v + size, b, cell<T>{});
        uint32_t state = 0;
        for (int i = 0; i < size; i++) {
            state = 1664525 * state + 1013904223; // a full-period congruential generator
            store(scaled(load(z[i]), splat(T(state >> 31 ? 2 : 0))), v[i]);
        }
        factor.forward(v, 0, size);
        factor.backward(v, 0, size);
        total.amplified += energy(v, size);
    }

private:
    //! Loads one antenna's rows, from rows.begin up to \p end, into x[row].
    void gather(scaled_samples from, int end, cell<T>* x) const
    {
        for_each_run<T>(origins, shape.length, from.samples, rows.begin, end - rows.begin,
                        [&](int done, int run, const auto& starts) HWY_ATTR {
                            transposer<T>::gather(starts, run, from.scale,
                                                  x + rows.begin + done);
                        });
    }

    //! Stores \p count rows of z. Row j holds the sample that was sent at j - first delay.
    void scatter(const cell<T>* z, int row, int count, sample* out) const
    {
        for_each_run<T>(origins, shape.length, out, row - channel.first_delay(), count,
                        [&](int done, int run, const auto& starts)
                            HWY_ATTR { transposer<T>::scatter(z + done, run, starts); });
    }

    //! Takes the interleaved streams of \p x apart, and stores all their `rows`.
    void scatter_streams(const cell<T>* x, sample* out) const
    {
        cell<T> z[CHUNK];
        for (int row = rows.begin, streams = channel.streams; row < rows.end; row += CHUNK)
            for (int stream = 0; stream < streams; stream++) {
                const int count = std::min(CHUNK, rows.end - row);
                for (int i = 0; i < count; i++)
                    store(load(x[(row + i) * streams + stream]), z[i]);
                scatter(z, row, count, out + stream * shape.blocks * shape.length);
            }
    }
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
