// SPDX-License-Identifier: GPL-3.0-or-later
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

/*!
 * The same columns as psi_columns, far cheaper where the channel changes slowly. Psi is then
 * smooth along each diagonal, so it is formed at a few nodes and interpolated between them to
 * within rounding. Rows near a wrap or a silent stretch, where it jumps, are formed one by one.
 */
template <class T>
class smooth_psi_columns
{
public:
    void prepare(const antennas& channel, double noise_var, tap_window<T>& window)
    {
        d_exact.prepare(channel, noise_var, window);
        // The interpolation is good to single precision, and pays only beyond a few taps.
        const bool worthwhile = std::is_same_v<T, float> && channel.count() >= MIN_TAPS;
        d_longest = worthwhile ? interpolation::longest_span(channel.doppler_spread()) : 0;
        const size_t lags = d_exact.diagonals().size();
        const size_t terms = TERMS * (channel.span() + 1);
        d_terms = d_memory.reserve<cell<T>>(terms + NODES * lags);
        d_nodes = d_terms + terms;
        std::fill_n(d_terms, terms, cell<T>{});
    }

    //! The columns in \p wanted will be asked for. Psi has no jump in \p smooth.
    void start(const places<T>& where, row_range wanted, row_range smooth)
    {
        const int length = smooth.end - smooth.begin;
        d_where = where;
        d_left = 0;
        d_row = wanted.begin;
        d_end = wanted.end;
        d_smooth_begin = smooth.begin;
        d_smooth_end = smooth.end;
        d_spans = d_longest ? (length + d_longest - 1) / d_longest : 0;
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
        if (d_left == 0)
            begin_stretch();
        d_left--;
        d_row++;
        if (!d_interpolating)
            return use(stored{d_exact.next()});
        if (d_given % PIECE == 0)
            fit_piece();
        use(fitted{d_terms, interpolation::position(d_given++ % PIECE)});
    }

    //! Calls use(column) for the next \p count at once, if they share their cubics.
    template <class Use>
    HWY_INLINE bool next_several(int count, Use&& use)
    {
        if (!d_interpolating || d_left < count || d_given % PIECE + count > PIECE)
            return false;
        if (d_given % PIECE == 0)
            fit_piece();
        use(fitted{d_terms, interpolation::position(d_given % PIECE)});
        d_left -= count;
        d_row += count;
        d_given += count;
        return true;
    }

private:
    static constexpr int NODES = interpolation::NODES, TERMS = interpolation::TERMS,
                         PIECE = interpolation::PIECE, MIN_TAPS = 4;

    struct stored {
        const cell<T>* entries;

        HWY_INLINE cvec<T> operator()(int lag) const { return load(entries[lag]); }
    };

    //! Evaluated inside the factorisation, it fills the wait for each pivot's square root.
    struct fitted {
        const cell<T>* terms;
        T position;

        HWY_INLINE cvec<T> operator()(int lag) const
        {
            return cubic<T>(terms + lag * TERMS)(splat(position));
        }

        HWY_INLINE fitted later(int columns) const
        {
            return {terms, position + T(2 * columns) / PIECE};
        }
    };

    HWY_NOINLINE void begin_stretch()
    {
        d_interpolating = d_row >= d_smooth_begin && d_row < d_smooth_end;
        if (!d_interpolating) {
            d_left = (d_row < d_smooth_begin ? d_smooth_begin : d_end) - d_row;
            d_exact.start(d_where, d_row, d_left);
            return;
        }
        d_left = d_weights.span();
        d_given = 0;
        for (int node = 0; node < NODES; node++)
            d_exact.form_one(d_where, d_row + d_weights.node(node), d_nodes + node, NODES);
    }

    HWY_NOINLINE void fit_piece()
    {
        const interpolation::matrix& weights = d_weights.piece(d_given / PIECE);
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
                store(term[k], d_terms[d_exact.diagonals()[line].lag * TERMS + k]);
        }
    }

    psi_columns<T> d_exact;
    interpolation d_weights;
    places<T> d_where{};
    buffer d_memory;
    cell<T>*d_nodes = nullptr, *d_terms = nullptr;
    int d_longest = 0, d_spans = 0;
    int d_row = 0, d_end = 0, d_smooth_begin = 0, d_smooth_end = 0;
    int d_left = 0; // columns left in this stretch
    unsigned d_given = 0;
    bool d_interpolating = false;
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
