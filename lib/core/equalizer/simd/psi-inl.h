// SPDX-License-Identifier: GPL-3.0-or-later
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

/*!
 * The columns of Psi, one after another. Psi(j + lag, j) is a sum over the pairs of taps a, c
 * with delay_a - delay_c = lag. In H H^H its terms are g_a[j + lag] conj(g_c[j]). In H^H H they
 * are g_a[t] conj(g_c[t]) at t = j + delay_a - first delay, for each antenna: column j is then
 * that of the sample which the first delay brings to row j.
 */
template <class T>
class psi_columns
{
public:
    struct diagonal {
        int lag, end;
    };

    //! Those that are not zero.
    const std::vector<diagonal>& diagonals() const { return d_lags; }

    void prepare(const antennas& channel, double noise_var, tap_window<T>& window)
    {
        d_window = &window;
        d_noise_var = T(noise_var);
        d_height = channel.span() + 1;
        d_columns = d_memory.reserve<cell<T>>(GROUP * d_height);
        std::fill_n(d_columns, GROUP * d_height, cell<T>{});
        d_pairs.clear();
        d_lags.clear();
        for (int lag = 0; lag < d_height; lag++) {
            for (int antenna = 0; antenna < channel.size(); antenna++)
                add_pairs(channel, antenna, lag);
            if (d_lags.empty() || d_lags.back().end < int(d_pairs.size()))
                d_lags.push_back({lag, int(d_pairs.size())});
        }
    }

    void start(const places<T>& where, int row, int count)
    {
        d_window->start(where, row);
        d_given = 0;
        d_count = count;
    }

    //! The next column, from its diagonal down.
    HWY_INLINE const cell<T>* next()
    {
        if (d_given % CHUNK == 0)
            d_window->advance(d_count - d_given);
        if (d_given % GROUP == 0)
            form_group(d_window->cells() + d_given % CHUNK);
        return d_columns + d_given++ % GROUP * d_height;
    }

    //! A lone column. Its entry on diagonals()[i] goes to out[i * stride].
    HWY_NOINLINE void form_one(const places<T>& where, int row, cell<T>* out, int stride)
    {
        d_window->start(where, row);
        d_window->advance(1);
        const cell<T>* const g = d_window->cells();
        const pair* next = d_pairs.data();
        for (const diagonal& line : d_lags) {
            split_sum<T> sum;
            sum.by_re.re = splat(line.lag == 0 ? d_noise_var : 0);
            for (; next != d_pairs.data() + line.end; next++)
                sum.add(load(g[next->below]), load(g[next->here]));
            store(sum.conjugated(), *out);
            out += stride;
        }
    }

private:
    struct pair {
        int below, here;
    };

    void add_pairs(const antennas& channel, int antenna, int lag)
    {
        const std::vector<int>& delays = channel.each[antenna].delays;
        const int pitch = d_window->pitch(), base = channel.first_tap(antenna) * pitch,
                  first_delay = channel.first_delay();
        for (int a = 0, c = 0; a < int(delays.size()); a++) {
            while (delays[a] - delays[c] > lag)
                c++;
            if (delays[a] - delays[c] != lag)
                continue;
            const int row = channel.joint() ? delays[a] - first_delay : lag;
            d_pairs.push_back(
                {base + a * pitch + row, base + c * pitch + (channel.joint() ? row : 0)});
        }
    }

    HWY_NOINLINE void form_group(const cell<T>* g)
    {
        cell<T>* const columns = d_columns;
        const int height = d_height;
        const pair* const pairs = d_pairs.data();
        int k = 0;

        const vec<T> noise = splat(d_noise_var);
        vec<T> power[GROUP] = {noise, noise, noise, noise};
        for (; k < d_lags[0].end; k++) {
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++)
                power[u] = add_norm(power[u], load(g[pairs[k].here + u]));
        }
        OTFS_UNROLL
        for (int u = 0; u < GROUP; u++)
            hn::Store(power[u], tag<T>(), columns[u * height].re);

        for (auto line = d_lags.begin() + 1, last = d_lags.end(); line != last; ++line) {
            const diagonal now = *line;
            cvec<T> sum[GROUP] = {zero<T>(), zero<T>(), zero<T>(), zero<T>()};
            for (; k < now.end; k++) {
                const cell<T>*below = g + pairs[k].below, *here = g + pairs[k].here;
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    sum[u] = add_product_conj(sum[u], load(below[u]), load(here[u]));
            }
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++)
                store(sum[u], columns[u * height + now.lag]);
        }
    }

    tap_window<T>* d_window = nullptr;
    std::vector<pair> d_pairs;
    std::vector<diagonal> d_lags;
    buffer d_memory;
    cell<T>* d_columns = nullptr;
    T d_noise_var = 0;
    int d_height = 0, d_count = 0;
    unsigned d_given = 0;
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
