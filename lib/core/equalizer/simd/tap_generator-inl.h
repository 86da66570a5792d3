// SPDX-License-Identifier: GPL-3.0-or-later
// Evaluates the time-varying tap gains g_i[t] in SIMD lanes, a few rows at a time, either as
// sums of complex exponentials or as cubics.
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

//! The number of rows that the kernels treat together, to have independent sums in flight.
inline constexpr int GROUP = 4;

//! The number of rows of taps made at a time. A whole frame's would not fit in the cache.
inline constexpr int CHUNK = phasor_table::MIN_FINE;

//! A complex cubic in each lane, in registers.
template <class T>
struct cubic {
    cvec<T> c0, c1, c2, c3;

    HWY_INLINE explicit cubic(const cell<T>* c)
        : c0(load(c[0])), c1(load(c[1])), c2(load(c[2])), c3(load(c[3]))
    {
    }

    //! Returns the cubic's value at a position, by Horner's rule.
    HWY_INLINE cvec<T> operator()(vec<T> at) const
    {
        return scale_add(scale_add(scale_add(c3, at, c2), at, c1), at, c0);
    }
};

//! The cubics of all taps on a run of rows, whose row i is at the position (first + i) * step.
template <class T>
struct tap_cubics {
    const cell<T>* coefficients;   //!< [tap][power]
    std::array<T, LANES<T>> first; //!< [lane]
    T step;

    //! Returns the coefficients of one tap.
    const cell<T>* of(int tap) const { return coefficients + tap * taps::CUBIC; }

    //! Writes the positions of the GROUP rows from \p row on to \p at.
    HWY_INLINE void positions(int row, vec<T>* at) const
    {
        const vec<T> start = hn::Add(hn::LoadU(tag<T>(), first.data()), splat(T(row)));
        OTFS_UNROLL
        for (int u = 0; u < GROUP; u++)
            at[u] = hn::Mul(hn::Add(start, splat(T(u))), splat(step));
    }
};

//! Makes one link's taps on any run of rows. Each run starts from phasors taken in double
//! precision, so rounding does not build up along a frame.
template <class T>
class tap_generator
{
public:
    //! Takes up a channel, which must outlive its use here. \p band is the delay span of
    //! the system that the channel is a part of.
    void prepare(const geometry& shape, const taps& channel, int band)
    {
        d_shape = shape;
        d_channel = &channel;
        d_smooth_in_blocks = true;
        if (!channel.cubics.empty()) {
            d_cubics = d_cell_memory.reserve<cell<T>>(channel.count() * taps::CUBIC);
            d_loaded.fill(-1);
            d_has_cubics = true;
            for (int block = 0; block < shape.blocks; block++)
                d_smooth_in_blocks &=
                    channel.run_in_piece(block * shape.stride, shape.length) == shape.length;
            return;
        }
        d_phasor_table.assign(channel.frequencies,
                              (shape.blocks - 1) * shape.stride + shape.length);
        const size_t max_tones = channel.frequencies.capacity();
        d_steps = d_step_memory.reserve<std::complex<T>>(max_tones * CHUNK);
        d_phasors =
            d_cell_memory.reserve<cell<T>>(max_tones + channel.terms.capacity() * taps::CUBIC);
        d_cubics = d_phasors + max_tones;
        for (int tone = 0; tone < int(channel.frequencies.size()); tone++)
            for (int i = 0; i < CHUNK; i++)
                d_steps[tone * CHUNK + i] = std::complex<T>(d_phasor_table.fine(tone, i));
        d_fitted_rows = CHUNK + band;
        d_has_cubics = std::is_same_v<T, float>; // they are good to single precision
        for (const double frequency : channel.frequencies)
            d_has_cubics &= interpolation::cubic_fits(frequency, d_fitted_rows);
        if (d_has_cubics)
            fit_terms();
    }

    //! Returns whether the taps are cubics, or slow enough to be taken for them.
    bool has_cubics() const { return d_has_cubics; }

    //! Returns whether no block has one cubic end, and another begin, inside it.
    bool smooth_in_blocks() const { return d_smooth_in_blocks; }

    /*!
     * Returns the cubics for CHUNK rows from \p row on and the band's width beyond. It needs
     * has_cubics(), and rows in which no lane wraps or passes from one cubic to the next. The
     * result is valid until the next call.
     */
    tap_cubics<T> cubics(const lane_origins<T>& origins, int row)
    {
        return d_channel->cubics.empty() ? fit_cubics(origins, row) : load_cubics(origins, row);
    }

    /*!
     * Sets out[tap * pitch + i] to that tap's gain at row + i, for i below \p count, or to zero
     * where the tap would carry a sample that was not sent. It may write GROUP - 1 cells more
     * for each tap.
     */
    void fill(const lane_origins<T>& origins, int row, int count, cell<T>* out, int pitch)
    {
        for (int done = 0, run; done < count; done += run) {
            run = rows_before_wrap<T>(origins, d_shape.length, row + done,
                                      std::min(count - done, CHUNK));
            for (int lane = 0; !d_smooth_in_blocks && lane < LANES<T>; lane++)
                run = d_channel->run_in_piece(time_at(origins[lane], row + done), run);
            // A cubic costs as much as a tone and a half.
            const int terms = int(d_channel->terms.size());
            if (d_has_cubics && (terms == 0 || terms >= 2 * d_channel->count()))
                evaluate(cubics(origins, row + done), run, out + done, pitch);
            else
                sum_tones(origins, row + done, run, out + done, pitch);
            if (d_shape.active < d_shape.length)
                zero_unsent(origins, row + done, run, out + done, pitch);
        }
    }

private:
    //! Returns the time t of a lane's row.
    int time_at(const lane_origin& lane, int row) const
    {
        return lane.block * d_shape.stride + wrap(lane.first + row, d_shape.length);
    }

    //! Fits a cubic to each term on the d_fitted_rows rows from t = 0. At any later time the
    //! term is that cubic times a phasor.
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

    //! Sets d_phasors[tone] to each frequency's phasor at \p row.
    HWY_INLINE void load_phasors(const lane_origins<T>& origins, int row)
    {
        for (int lane = 0; lane < LANES<T>; lane++) {
            const int time = time_at(origins[lane], row);
            for (int tone = 0; tone < int(d_channel->frequencies.size()); tone++)
                d_phasors[tone].set(lane, d_phasor_table.at(tone, time));
        }
    }

    //! Does the work of fill() for one run, by summing each tap's complex exponentials.
    HWY_NOINLINE void
    sum_tones(const lane_origins<T>& origins, int row, int count, cell<T>* out, int pitch)
    {
        const taps& channel = *d_channel;
        load_phasors(origins, row);
        cell<T>* const initial_values = d_phasors + channel.frequencies.size();
        const taps::term* const terms = channel.terms.data();
        for (size_t k = 0; k < channel.terms.size(); k++)
            store(add_product(zero<T>(), load(d_phasors[terms[k].tone]),
                              splat(std::complex<T>(terms[k].weight))),
                  initial_values[k]);

        const std::complex<T>* const steps = d_steps;
        for (int tap = 0; tap < channel.count(); tap++, out += pitch) {
            const int begin = channel.first_term[tap], end = channel.first_term[tap + 1];
            const cvec<T> first = load(initial_values[begin]);
            const std::complex<T>* const first_step = steps + terms[begin].tone * CHUNK;
            for (int i = 0; i < count; i += GROUP) {
                cvec<T> sum[GROUP];
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    sum[u] = add_product(zero<T>(), first, splat(first_step[i + u]));
                for (int k = begin + 1; k < end; k++) {
                    const cvec<T> initial = load(initial_values[k]);
                    const std::complex<T>* step = steps + terms[k].tone * CHUNK + i;
                    OTFS_UNROLL
                    for (int u = 0; u < GROUP; u++)
                        sum[u] = add_product(sum[u], initial, splat(step[u]));
                }
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    store(sum[u], out[i + u]);
            }
        }
    }

    //! Returns cubics() for a channel of paths: each tap's is the sum of its terms' fits,
    //! rotated to \p row.
    HWY_NOINLINE tap_cubics<T> fit_cubics(const lane_origins<T>& origins, int row)
    {
        const taps& channel = *d_channel;
        load_phasors(origins, row);
        for (int tap = 0; tap < channel.count(); tap++) {
            cvec<T> sum[taps::CUBIC] = {zero<T>(), zero<T>(), zero<T>(), zero<T>()};
            for (int k = channel.first_term[tap]; k < channel.first_term[tap + 1]; k++) {
                const cvec<T> rotation = load(d_phasors[channel.terms[k].tone]);
                OTFS_UNROLL
                for (int u = 0; u < taps::CUBIC; u++)
                    sum[u] = add_product(sum[u], rotation,
                                         splat(std::complex<T>(d_fits[k * taps::CUBIC + u])));
            }
            OTFS_UNROLL
            for (int u = 0; u < taps::CUBIC; u++)
                store(sum[u], d_cubics[tap * taps::CUBIC + u]);
        }
        tap_cubics<T> result{d_cubics, {}, T(2.0 / d_fitted_rows)};
        result.first.fill(T(1 - d_fitted_rows) / 2);
        return result;
    }

    //! Returns cubics() for a channel of cubics, and copies only those of lanes that have
    //! changed piece.
    HWY_NOINLINE tap_cubics<T> load_cubics(const lane_origins<T>& origins, int row)
    {
        const taps& channel = *d_channel;
        const int size = channel.count() * taps::CUBIC;
        tap_cubics<T> result{d_cubics, {}, T(2 / channel.piece_length)};
        for (int lane = 0; lane < LANES<T>; lane++) {
            const int time = time_at(origins[lane], row), piece = channel.piece_at(time);
            if (std::exchange(d_loaded[lane], piece) != piece)
                for (int k = 0; k < size; k++)
                    d_cubics[k].set(lane, channel.cubics[size_t(piece) * size + k]);
            result.first[lane] = T(time - channel.start - (piece + 0.5) * channel.piece_length);
        }
        return result;
    }

    //! Does the work of fill() for one run, by evaluating each tap's cubic.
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
    void zero_unsent(
        const lane_origins<T>& origins, int row, int count, cell<T>* out, int pitch) const
    {
        for (int lane = 0; lane < LANES<T>; lane++) {
            const int first = wrap(origins[lane].first + row, d_shape.length);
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
    phasor_table d_phasor_table;
    buffer d_step_memory, d_cell_memory, d_fit_memory;
    sample* d_fits = nullptr; // [term][power]
    int d_fitted_rows = 0;
    bool d_has_cubics = false, d_smooth_in_blocks = true;
    std::complex<T>* d_steps = nullptr; // [tone][i < CHUNK]: the rotation over i rows
    cell<T>*d_phasors = nullptr, *d_cubics = nullptr;
    std::array<int, LANES<T>> d_loaded{}; // the piece whose cubics each lane holds
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
