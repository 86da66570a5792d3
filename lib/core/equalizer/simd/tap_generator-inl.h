// SPDX-License-Identifier: GPL-3.0-or-later
#if defined(OTFS_TAP_GENERATOR_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_TAP_GENERATOR_INL_H
#undef OTFS_TAP_GENERATOR_INL_H
#else
#define OTFS_TAP_GENERATOR_INL_H
#endif

#include "core/channel/interpolation.h"
#include "core/channel/taps.h"
#include "core/channel/tones.h"
#include "core/equalizer/simd/lanes-inl.h"
#include "core/support/buffer.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Rows that the kernels treat together, to have independent sums in flight.
inline constexpr int GROUP = 4;
//! Rows of taps that are made at a time. A whole frame's would not fit in the cache.
inline constexpr int CHUNK = tones::MIN_FINE;

//! A complex cubic in each lane, in registers.
template <class T>
struct cubic {
    cvec<T> c0, c1, c2, c3;

    HWY_INLINE explicit cubic(const cell<T>* c)
        : c0(load(c[0])), c1(load(c[1])), c2(load(c[2])), c3(load(c[3]))
    {
    }

    HWY_INLINE cvec<T> operator()(vec<T> at) const
    {
        return scale_add(scale_add(scale_add(c3, at, c2), at, c1), at, c0);
    }
};

//! The taps of a stretch, whose row i is at the position (first + i) step.
template <class T>
struct tap_cubics {
    const cell<T>* coefficients;
    std::array<T, LANES<T>> first;
    T step;

    const cell<T>* of(int tap) const { return coefficients + tap * taps::CUBIC; }

    //! Of GROUP rows from \p row on.
    HWY_INLINE void positions(int row, vec<T>* at) const
    {
        const vec<T> start = hn::Add(hn::LoadU(tag<T>(), first.data()), splat(T(row)));
        OTFS_UNROLL
        for (int u = 0; u < GROUP; u++)
            at[u] = hn::Mul(hn::Add(start, splat(T(u))), splat(step));
    }
};

/*!
 * Makes the taps of any stretch of rows. Each run starts from phasors taken in double
 * precision, so rounding does not build up along a frame.
 */
template <class T>
class tap_generator
{
public:
    //! \p band is the width of the system that the channel is a part of.
    void prepare(const geometry& shape, const taps& channel, int band)
    {
        d_shape = shape;
        d_channel = &channel;
        d_seamless = true;
        if (!channel.cubics.empty()) {
            d_cubics = d_anchor_memory.reserve<cell<T>>(channel.count() * taps::CUBIC);
            d_loaded.fill(-1);
            d_has_cubics = true;
            for (int block = 0; block < shape.blocks; block++)
                d_seamless &=
                    channel.run_in_piece(block * shape.stride, shape.length) == shape.length;
            return;
        }
        d_tones.assign(channel.frequencies, (shape.blocks - 1) * shape.stride + shape.length);
        const size_t most = channel.frequencies.capacity();
        d_steps = d_step_memory.reserve<std::complex<T>>(most * CHUNK);
        d_phasors =
            d_anchor_memory.reserve<cell<T>>(most + channel.terms.capacity() * taps::CUBIC);
        d_cubics = d_phasors + most;
        for (int tone = 0; tone < int(channel.frequencies.size()); tone++)
            for (int i = 0; i < CHUNK; i++)
                d_steps[tone * CHUNK + i] = std::complex<T>(d_tones.early(tone, i));
        d_fitted_rows = CHUNK + band;
        d_has_cubics = std::is_same_v<T, float>; // they are good to single precision
        for (const double frequency : channel.frequencies)
            d_has_cubics &= interpolation::cubic_fits(frequency, d_fitted_rows);
        if (d_has_cubics)
            fit_terms();
    }

    //! Whether the taps are cubics, or slow enough to be taken for them.
    bool has_cubics() const { return d_has_cubics; }

    //! Whether no block has one cubic end, and another begin, inside it.
    bool seamless() const { return d_seamless; }

    //! For CHUNK rows from \p row on and the band's width beyond, if they have no wrap or seam.
    tap_cubics<T> cubics(const places<T>& where, int row)
    {
        return d_channel->cubics.empty() ? fit_cubics(where, row) : load_cubics(where, row);
    }

    //! out[tap * pitch + i] = that tap at row + i. It may overrun each tap by GROUP - 1 cells.
    void fill(const places<T>& where, int row, int count, cell<T>* out, int pitch)
    {
        for (int done = 0, run; done < count; done += run) {
            run = rows_before_wrap<T>(where, d_shape.length, row + done,
                                      std::min(count - done, CHUNK));
            for (int lane = 0; !d_seamless && lane < LANES<T>; lane++)
                run = d_channel->run_in_piece(time_at(where[lane], row + done), run);
            // A cubic costs as much as a tone and a half.
            const int terms = int(d_channel->terms.size());
            if (d_has_cubics && (terms == 0 || terms >= 2 * d_channel->count()))
                evaluate(cubics(where, row + done), run, out + done, pitch);
            else
                sum_tones(where, row + done, run, out + done, pitch);
            if (d_shape.active < d_shape.length)
                silence_run(where, row + done, run, out + done, pitch);
        }
    }

private:
    int time_at(const place& lane, int row) const
    {
        return lane.block * d_shape.stride + wrap(lane.first + row, d_shape.length);
    }

    void fit_terms()
    {
        const taps& channel = *d_channel;
        sample* out = d_fits =
            d_fit_memory.reserve<sample>(channel.terms.capacity() * taps::CUBIC);
        for (const taps::term& term : channel.terms)
            for (const number coefficient :
                 interpolation::cubic_of_tone(channel.frequencies[term.tone], d_fitted_rows))
                *out++ = sample(times(term.weight, coefficient));
    }

    HWY_INLINE void take_phasors(const places<T>& where, int row)
    {
        for (int lane = 0; lane < LANES<T>; lane++) {
            const int time = time_at(where[lane], row);
            for (int tone = 0; tone < int(d_channel->frequencies.size()); tone++)
                d_phasors[tone].set(lane, d_tones.at(tone, time));
        }
    }

    HWY_NOINLINE void
    sum_tones(const places<T>& where, int row, int count, cell<T>* out, int pitch)
    {
        const taps& channel = *d_channel;
        take_phasors(where, row);
        cell<T>* const anchors = d_phasors + channel.frequencies.size();
        const taps::term* const terms = channel.terms.data();
        for (size_t k = 0; k < channel.terms.size(); k++)
            store(add_product(zero<T>(), load(d_phasors[terms[k].tone]),
                              splat(std::complex<T>(terms[k].weight))),
                  anchors[k]);

        const std::complex<T>* const steps = d_steps;
        for (int tap = 0; tap < channel.count(); tap++, out += pitch) {
            const int begin = channel.first_term[tap], end = channel.first_term[tap + 1];
            const cvec<T> first = load(anchors[begin]);
            const std::complex<T>* const first_step = steps + terms[begin].tone * CHUNK;
            for (int i = 0; i < count; i += GROUP) {
                cvec<T> sum[GROUP];
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    sum[u] = add_product(zero<T>(), first, splat(first_step[i + u]));
                for (int k = begin + 1; k < end; k++) {
                    const cvec<T> anchor = load(anchors[k]);
                    const std::complex<T>* step = steps + terms[k].tone * CHUNK + i;
                    OTFS_UNROLL
                    for (int u = 0; u < GROUP; u++)
                        sum[u] = add_product(sum[u], anchor, splat(step[u]));
                }
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    store(sum[u], out[i + u]);
            }
        }
    }

    HWY_NOINLINE tap_cubics<T> fit_cubics(const places<T>& where, int row)
    {
        const taps& channel = *d_channel;
        take_phasors(where, row);
        for (int tap = 0; tap < channel.count(); tap++) {
            cvec<T> sum[taps::CUBIC] = {zero<T>(), zero<T>(), zero<T>(), zero<T>()};
            for (int k = channel.first_term[tap]; k < channel.first_term[tap + 1]; k++) {
                const cvec<T> turn = load(d_phasors[channel.terms[k].tone]);
                OTFS_UNROLL
                for (int u = 0; u < taps::CUBIC; u++)
                    sum[u] = add_product(sum[u], turn,
                                         splat(std::complex<T>(d_fits[k * taps::CUBIC + u])));
            }
            OTFS_UNROLL
            for (int u = 0; u < taps::CUBIC; u++)
                store(sum[u], d_cubics[tap * taps::CUBIC + u]);
        }
        tap_cubics<T> found{d_cubics, {}, T(2.0 / d_fitted_rows)};
        found.first.fill(T(1 - d_fitted_rows) / 2);
        return found;
    }

    HWY_NOINLINE tap_cubics<T> load_cubics(const places<T>& where, int row)
    {
        const taps& channel = *d_channel;
        const int size = channel.count() * taps::CUBIC;
        tap_cubics<T> found{d_cubics, {}, T(2 / channel.piece_length)};
        for (int lane = 0; lane < LANES<T>; lane++) {
            const int time = time_at(where[lane], row), piece = channel.piece_at(time);
            if (std::exchange(d_loaded[lane], piece) != piece)
                for (int k = 0; k < size; k++)
                    d_cubics[k].set(lane, channel.cubics[size_t(piece) * size + k]);
            found.first[lane] = T(time - channel.start - (piece + 0.5) * channel.piece_length);
        }
        return found;
    }

    HWY_NOINLINE void
    evaluate(const tap_cubics<T> taps, int count, cell<T>* out, int pitch) const
    {
        const int tap_count = d_channel->count();
        for (int i = 0; i < count; i += GROUP) {
            vec<T> at[GROUP];
            taps.positions(i, at);
            for (int tap = 0; tap < tap_count; tap++) {
                const cubic<T> value(taps.of(tap));
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    store(value(at[u]), out[tap * pitch + i + u]);
            }
        }
    }

    //! Zeroes each tap where it would carry a sample that was not sent.
    void silence_run(const places<T>& where, int row, int count, cell<T>* out, int pitch) const
    {
        for (int lane = 0; lane < LANES<T>; lane++) {
            const int first = wrap(where[lane].first + row, d_shape.length);
            for (int tap = 0; tap < d_channel->count(); tap++) {
                const int source = first - d_channel->delays[tap];
                for (int i = 0; i < std::min(count, -source); i++)
                    out[tap * pitch + i].set(lane, 0);
                for (int i = std::max(0, d_shape.active - source); i < count; i++)
                    out[tap * pitch + i].set(lane, 0);
            }
        }
    }

    geometry d_shape{};
    const taps* d_channel = nullptr;
    tones d_tones;
    buffer d_step_memory, d_anchor_memory, d_fit_memory;
    sample* d_fits = nullptr; // [term][power]
    int d_fitted_rows = 0;
    bool d_has_cubics = false, d_seamless = true;
    std::complex<T>* d_steps = nullptr;
    cell<T>*d_phasors = nullptr, *d_cubics = nullptr;
    std::array<int, LANES<T>> d_loaded{}; // the piece whose cubics each lane holds
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
