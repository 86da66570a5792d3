// SPDX-License-Identifier: GPL-3.0-or-later
// Forms the columns of Psi by interpolation, which is far cheaper on a slow channel.
//
// Psi is then smooth along each diagonal, so it is formed at a few Chebyshev nodes and
// interpolated between them to within rounding. Rows near a wrap or near zero padding, where it
// jumps, are formed one by one.
#if defined(OTFS_SMOOTH_PSI_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_SMOOTH_PSI_INL_H
#undef OTFS_SMOOTH_PSI_INL_H
#else
#define OTFS_SMOOTH_PSI_INL_H
#endif

#include "core/channel/interpolation.h"
#include "core/equalizer/simd/psi-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Gives the same columns as psi_columns, one at a time, and interpolates those that it can.
//! Its rows and spans count samples, each of which has a column for every stream.
template <class T>
class smooth_psi_columns
{
public:
    //! Takes up a channel, as psi_columns::prepare() does.
    void
    prepare(const antennas& channel, const stream_values& noise_vars, tap_window<T>& window)
    {
        d_exact.prepare(channel, noise_vars, window);
        d_streams = channel.streams;
        d_height = channel.half_bandwidth() + 1;
        // The interpolation is good to single precision, and pays only beyond a few taps.
        const bool worthwhile = std::is_same_v<T, float> && channel.count() >= MIN_TAPS;
        d_longest_span = worthwhile ? interpolation::longest_span(channel.doppler_spread()) : 0;
        const size_t lags = d_exact.diagonals().size();
        const size_t terms = TERMS * d_streams * d_height;
        d_terms = d_memory.reserve<cell<T>>(terms + NODES * lags);
        d_nodes = d_terms + terms;
        std::fill_n(d_terms, terms, cell<T>{});
    }

    //! Makes next() give the columns of the samples in \p wanted. Psi must have no jump in \p
    //! smooth, which is cut into equal spans.
    void start(const lane_origins<T>& origins, row_range wanted, row_range smooth)
    {
        const int length = smooth.end - smooth.begin;
        d_origins = origins;
        d_remaining = d_stream = 0;
        d_row = wanted.begin;
        d_end = wanted.end;
        d_smooth_begin = smooth.begin;
        d_smooth_end = smooth.end;
        d_spans = d_longest_span ? (length + d_longest_span - 1) / d_longest_span : 0;
        if (d_spans < 1 || length < interpolation::MIN_SPAN)
            d_smooth_begin = d_smooth_end = d_end;
        else
            d_smooth_end -= length % d_spans;
        if (d_smooth_begin < d_smooth_end)
            d_weights.assign((d_smooth_end - d_smooth_begin) / d_spans);
    }

    //! Calls use(column), where column(lag) is the next column's entry that far below the
    //! diagonal.
    template <class Use>
    HWY_INLINE void next(Use&& use)
    {
        const int stream = std::exchange(d_stream, d_stream + 1 < d_streams ? d_stream + 1 : 0);
        if (stream == 0)
            next_sample();
        if (!d_interpolating)
            return use(stored_column{d_stored + stream * d_height});
        use(fitted_column{d_terms + stream * d_height * TERMS, d_position});
    }

    //! Calls use(columns) once for the next \p count columns, of which columns.later(c) gives
    //! each, if they are those of whole samples and share their cubics. Returns whether they
    //! do; if not, it has done nothing.
    template <class Use>
    HWY_INLINE bool next_several(int count, Use&& use)
    {
        const int samples = count / d_streams;
        if (!d_interpolating || d_stream > 0 || d_remaining < samples ||
            d_row_in_span % PIECE + samples > PIECE)
            return false;
        if (d_row_in_span % PIECE == 0)
            fit_piece();
        use(fitted_columns{d_terms, interpolation::position(d_row_in_span % PIECE),
                           d_streams - 1, d_height * TERMS});
        d_remaining -= samples;
        d_row += samples;
        d_row_in_span += samples;
        return true;
    }

private:
    static constexpr int NODES = interpolation::NODES, TERMS = interpolation::TERMS,
                         PIECE = interpolation::PIECE;
    static constexpr int MIN_TAPS = 4; // with fewer, forming every column is as fast

    //! A column that psi_columns has formed.
    struct stored_column {
        const cell<T>* entries;

        HWY_INLINE cvec<T> operator()(int lag) const { return load(entries[lag]); }
    };

    //! A column as one cubic for each lag. It is evaluated inside the factorisation, where it
    //! fills the wait for each pivot's square root.
    struct fitted_column {
        const cell<T>* terms;
        T position;

        HWY_INLINE cvec<T> operator()(int lag) const
        {
            return cubic<T>(terms + lag * TERMS)(splat(position));
        }
    };

    //! The columns from a sample's first one on.
    struct fitted_columns {
        const cell<T>* terms;
        T position;
        int stream_bits; //!< the lowest bits of a column's index that give its stream: 0 or 1
        int pitch;       //!< from one stream's terms to the next's

        HWY_INLINE fitted_column later(int columns) const
        {
            return {terms + (columns & stream_bits) * pitch,
                    position + T(2 * (columns >> stream_bits)) / PIECE};
        }
    };

    //! Moves on to the next sample, and sets d_stored or d_position for its columns.
    HWY_INLINE void next_sample()
    {
        if (d_remaining == 0)
            begin_run();
        d_remaining--;
        d_row++;
        if (!d_interpolating) {
            d_stored = d_exact.next();
            return;
        }
        if (d_row_in_span % PIECE == 0)
            fit_piece();
        d_position = interpolation::position(d_row_in_span++ % PIECE);
    }

    //! Begins the next run of columns: one span, whose nodes it forms, or the exact columns
    //! before or after the spans.
    HWY_NOINLINE void begin_run()
    {
        d_interpolating = d_row >= d_smooth_begin && d_row < d_smooth_end;
        if (!d_interpolating) {
            d_remaining = (d_row < d_smooth_begin ? d_smooth_begin : d_end) - d_row;
            d_exact.start(d_origins, d_row, d_remaining);
            return;
        }
        d_remaining = d_weights.span();
        d_row_in_span = 0;
        for (int node = 0; node < NODES; node++)
            d_exact.form_one(d_origins, d_row + d_weights.node(node), d_nodes + node, NODES);
    }

    //! Computes each diagonal's cubic for the next PIECE rows, from its values at the nodes.
    HWY_NOINLINE void fit_piece()
    {
        const interpolation::matrix& weights = d_weights.piece(d_row_in_span / PIECE);
        for (size_t line = 0; line < d_exact.diagonals().size(); line++) {
            // Differences from one node keep the rounding small beside a constant part.
            const cvec<T> base = load(d_nodes[line * NODES]);
            cvec<T> term[TERMS] = {zero<T>(), zero<T>(), zero<T>(), zero<T>()};
            for (int node = 1; node < NODES; node++) {
                const cvec<T> value = subtract(load(d_nodes[line * NODES + node]), base);
                OTFS_UNROLL
                for (int k = 0; k < TERMS; k++)
                    term[k] = scale_add(value, splat(T(weights[node][k])), term[k]);
            }
            term[0] = add(term[0], base);
            OTFS_UNROLL
            for (int k = 0; k < TERMS; k++)
                store(term[k], d_terms[d_exact.diagonals()[line].entry * TERMS + k]);
        }
    }

    psi_columns<T> d_exact;
    interpolation d_weights;
    lane_origins<T> d_origins{};
    buffer d_memory;
    cell<T>*d_nodes = nullptr, *d_terms = nullptr; // [diagonal][node] and [stream][lag][power]
    const cell<T>* d_stored = nullptr;
    T d_position = 0;
    int d_streams = 1, d_height = 0;
    int d_stream = 0; // that of the next column
    int d_longest_span = 0, d_spans = 0;
    int d_row = 0, d_end = 0, d_smooth_begin = 0, d_smooth_end = 0;
    int d_remaining = 0; // samples left in this run
    unsigned d_row_in_span = 0;
    bool d_interpolating = false;
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
