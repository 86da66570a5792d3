// SPDX-License-Identifier: GPL-3.0-or-later
// Forms the band of Psi = H H^H + noise_var I from the taps, column by column. With several
// antennas, Psi is the sum of their H^H H, plus noise_var I.
//
// Psi(j + lag, j) is a sum over the pairs of taps a, c with delay_a - delay_c = lag. In H H^H
// its terms are g_a[j + lag] conj(g_c[j]). In H^H H they are g_a[t] conj(g_c[t]) at
// t = j + delay_a - first delay, for each antenna: column j is then that of the sample which
// the first delay brings to row j.
//
// With two streams, sample j has two columns, 2 j and 2 j + 1, which are formed together. In
// Psi(2 (j + lag) + u, 2 j + s), tap a is of stream s and tap c of stream u.
#if defined(OTFS_PSI_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_PSI_INL_H
#undef OTFS_PSI_INL_H
#else
#define OTFS_PSI_INL_H
#endif

#include "core/equalizer/simd/tap_window-inl.h"

#include <vector>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Gives the columns of Psi one after another, in SIMD lanes. The whole matrix is never stored.
template <class T>
class psi_columns
{
public:
    //! One diagonal, in the columns of one stream.
    struct diagonal {
        int entry;   //!< its index in a sample's columns, which are [stream][lag]
        int end;     //!< where its pairs of taps end in their list, and the next one's begin
        T noise_var; //!< zero except on the main diagonal
    };

    //! Returns each stream's diagonals that are not zero, from the main one down.
    const std::vector<diagonal>& diagonals() const { return d_diagonals; }

    //! Lists the pairs of taps. \p window must be prepared for the same channel, and outlive
    //! its use here.
    void
    prepare(const antennas& channel, const stream_values& noise_vars, tap_window<T>& window)
    {
        d_window = &window;
        const int lags = channel.half_bandwidth() + 1;
        d_height = channel.streams * lags;
        d_columns = d_memory.reserve<cell<T>>(GROUP * d_height);
        std::fill_n(d_columns, GROUP * d_height, cell<T>{});
        d_pairs.clear();
        d_diagonals.clear();
        for (int entry = 0; entry < d_height; entry++) {
            const int stream = entry / lags, lag = entry % lags, row = stream + lag;
            for (int antenna = 0; antenna < channel.size(); antenna++)
                add_pairs(channel, channel.link(antenna, stream),
                          channel.link(antenna, row % channel.streams), row / channel.streams);
            if (d_diagonals.empty() || d_diagonals.back().end < int(d_pairs.size()))
                d_diagonals.push_back(
                    {entry, int(d_pairs.size()), T(lag == 0 ? noise_vars[stream] : 0)});
        }
    }

    //! Makes next() give the columns of the \p count samples from \p row on.
    void start(const lane_origins<T>& origins, int row, int count)
    {
        d_window->start(origins, row);
        d_next_column = 0;
        d_count = count;
    }

    //! Returns the next sample's columns, as [stream][lag] for lags from 0 to the
    //! half-bandwidth. They are valid until the next call.
    HWY_INLINE const cell<T>* next()
    {
        if (d_next_column % CHUNK == 0)
            d_window->advance(d_count - d_next_column);
        if (d_next_column % GROUP == 0)
            form_group(d_window->cells() + d_next_column % CHUNK);
        return d_columns + d_next_column++ % GROUP * d_height;
    }

    //! Forms the columns of the sample \p row, and writes the entry on diagonals()[i] to
    //! out[i * stride]. It moves the window, so start() must come before any further next().
    HWY_NOINLINE void
    form_one(const lane_origins<T>& origins, int row, cell<T>* out, int stride)
    {
        d_window->start(origins, row);
        d_window->advance(1);
        const cell<T>* const g = d_window->cells();
        const tap_pair* next = d_pairs.data();
        for (const diagonal& line : d_diagonals) {
            split_sum<T> sum;
            sum.by_re.re = splat(line.noise_var);
            for (; next != d_pairs.data() + line.end; next++)
                sum.add(load(g[next->offset_a]), load(g[next->offset_c]));
            store(sum.conjugated(), *out);
            out += stride;
        }
    }

private:
    //! Where the two factors of a term lie in the window, for the window's first column.
    struct tap_pair {
        int offset_a, offset_c;
    };

    //! Appends the pairs of a tap of one link and a tap of another, or of the same, whose delay
    //! is \p lag samples shorter.
    void add_pairs(const antennas& channel, int link_a, int link_c, int lag)
    {
        const std::vector<int>&delays_a = channel.links[link_a].delays,
              &delays_c = channel.links[link_c].delays;
        const int pitch = d_window->pitch(), first_a = channel.first_tap(link_a),
                  first_c = channel.first_tap(link_c), first_delay = channel.first_delay(),
                  last_c = int(delays_c.size()) - 1;
        for (int a = 0, c = 0; a < int(delays_a.size()); a++) {
            while (c < last_c && delays_a[a] - delays_c[c] > lag)
                c++;
            if (delays_a[a] - delays_c[c] != lag)
                continue;
            const int row = channel.joint() ? delays_a[a] - first_delay : lag;
            d_pairs.push_back({(first_a + a) * pitch + row,
                               (first_c + c) * pitch + (channel.joint() ? row : 0)});
        }
    }

    //! Forms GROUP samples' columns in d_columns. \p g points to the first one's row in the
    //! window.
    HWY_NOINLINE void form_group(const cell<T>* g)
    {
        cell<T>* const columns = d_columns;
        const int height = d_height;
        const tap_pair* const pairs = d_pairs.data();
        int k = 0;

        const vec<T> noise = splat(d_diagonals[0].noise_var);
        vec<T> power[GROUP] = {noise, noise, noise, noise};
        for (; k < d_diagonals[0].end; k++) {
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++)
                power[u] = add_norm(power[u], load(g[pairs[k].offset_c + u]));
        }
        OTFS_UNROLL
        for (int u = 0; u < GROUP; u++)
            hn::Store(power[u], tag<T>(), columns[u * height].re);

        for (auto line = d_diagonals.begin() + 1, last = d_diagonals.end(); line != last;
             ++line) {
            const diagonal current = *line;
            const cvec<T> first{splat(current.noise_var), splat(T(0))};
            cvec<T> sum[GROUP] = {first, first, first, first};
            for (; k < current.end; k++) {
                const cell<T>*offset_a = g + pairs[k].offset_a,
                      *offset_c = g + pairs[k].offset_c;
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    sum[u] = add_product_conj(sum[u], load(offset_a[u]), load(offset_c[u]));
            }
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++)
                store(sum[u], columns[u * height + current.entry]);
        }
    }

    tap_window<T>* d_window = nullptr;
    std::vector<tap_pair> d_pairs;
    std::vector<diagonal> d_diagonals;
    buffer d_memory;
    cell<T>* d_columns = nullptr;
    int d_height = 0, d_count = 0;
    unsigned d_next_column = 0;
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
