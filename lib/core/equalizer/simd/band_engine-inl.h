// SPDX-License-Identifier: GPL-3.0-or-later
#if defined(OTFS_BAND_ENGINE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_BAND_ENGINE_INL_H
#undef OTFS_BAND_ENGINE_INL_H
#else
#define OTFS_BAND_ENGINE_INL_H
#endif

#include "core/equalizer/engine.h"
#include "core/equalizer/partition.h"
#include "core/equalizer/simd/sides-inl.h"
#include "core/equalizer/simd/smooth_psi-inl.h"
#include "core/equalizer/simd/spike-inl.h"
#include "core/support/skyline.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

/*!
 * The paper's partitioned factorisation, applied at every cut of a partition. Interiors are
 * factored and solved in SIMD lanes; the Schur complement on the separators is a small scalar
 * system in double precision.
 */
template <class T>
class band_engine final : public engine
{
public:
    explicit band_engine(buffer& storage) : d_storage(storage) {}

    void prepare(const geometry& shape, const antennas& channel, double noise_var) override
    {
        d_shape = shape;
        d_channel = &channel;
        d_noise_var = noise_var;
        const int b = d_width = channel.span();
        d_cut = partition(shape, b, LANES<T>);
        d_window.prepare(shape, channel);
        d_psi.prepare(channel, noise_var, d_window);

        const int rows = d_cut.interior(), lead = std::max(b, d_cut.longest_separator());
        const size_t factor_cells = size_t(b + rows + d_cut.longest_separator()) * (b + 1);
        const size_t vector_cells = lead + rows + b + GROUP;
        d_batches.resize((d_cut.segments() + LANES<T> - 1) / LANES<T>);
        // With no separators a batch needs nothing of the others. Each is then finished while
        // its factor is in the cache, and the next takes its place.
        d_in_turn = d_cut.reduced_size() == 0 && d_batches.size() > 1;
        const size_t stride = d_in_turn ? 0 : factor_cells + vector_cells;
        cell<T>* next = d_storage.reserve<cell<T>>((d_batches.size() - 1) * stride +
                                                   factor_cells + 2 * vector_cells);
        d_scratch = next + (d_batches.size() - 1) * stride + factor_cells + vector_cells + lead;
        int segment = 0;
        for (batch& group : d_batches) {
            group.first_segment = segment;
            group.lanes = std::min(LANES<T>, d_cut.segments() - segment);
            // Spare lanes repeat the last one, so that they compute nothing harmful.
            for (int lane = 0; lane < LANES<T>; lane++)
                group.where[lane] = d_cut.locate(segment + std::min(lane, group.lanes - 1));
            group.edge = next + d_cut.longest_separator() * (b + 1);
            group.factor = {group.edge + b * (b + 1), b};
            group.x = next + factor_cells + lead;
            next += stride;
            segment += LANES<T>;
        }
        d_reduced.reset(d_cut.reduced_size(),
                        [&](int index) { return d_cut.first_coupled_index(index); });
        d_factored = false;
    }

    double solve(const signal* received, sample* equalized) override
    {
        const bool probing = d_channel->joint() && std::is_same_v<T, float> &&
                             d_channel->peak() > MAX_JOINT_AMPLIFICATION * d_noise_var &&
                             (d_cut.reduced_size() == 0 || d_cut.interior() >= TELLING_ROWS);
        energies total;
        const auto finish = [&](const batch& group) HWY_ATTR {
            substitute_back(group);
            sides_of(group).write(group.x, equalized, total);
            if (probing)
                sides_of(group).probe(group.factor, group.x, total);
        };

        d_separators.assign(d_cut.reduced_size(), 0);
        for (batch& group : d_batches) {
            read(group, received);
            if (d_factored)
                group.factor.forward(group.x, 0, d_cut.interior());
            else
                factor(group);
            if (d_cut.coupled())
                reduce_right_hand_side(group);
            if (d_in_turn)
                finish(group);
        }
        if (!d_in_turn) {
            if (!std::exchange(d_factored, true))
                d_reduced.factor();
            d_reduced.solve(d_separators.data());
            for (const batch& group : d_batches)
                finish(group);
        }
        if (!std::isfinite(total.plain))
            return NAN;
        if (d_channel->joint() && !probing)
            return 1 / d_noise_var; // the worst
        return std::sqrt(total.amplified / (total.plain + 1e-300));
    }

    double log_determinant() override
    {
        double sum = 0;
        for (batch& group : d_batches) {
            if (!d_factored) {
                std::fill(group.x - d_width, group.x + d_cut.interior(), cell<T>{});
                factor(group);
            }
            sum += group.factor.log_determinant(d_cut.interior(), group.lanes);
        }
        if (!d_in_turn && !std::exchange(d_factored, true))
            d_reduced.factor();
        return sum + d_reduced.log_determinant();
    }

private:
    //! Shorter interiors miss the narrow nulls of the whole system.
    static constexpr int TELLING_ROWS = 256;

    //! The segments that share a set of lanes.
    struct batch {
        int first_segment, lanes;
        places<T> where;
        cell<T>* edge;  //!< the separator's columns of Psi end here
        band<T> factor; //!< its last columns reach into the next separator: the paper's V
        cell<T>* x;     //!< r, then L^-1 r, then y
        int reach;      //!< the row from which the spike is negligible
    };

    //! Psi(column + lag, column) for a column of the separator.
    const cell<T>& edge(const batch& group, int column, int lag) const
    {
        return group.edge[column * (d_width + 1) + lag];
    }

    //! The reduced index of a lane's row.
    int index(const batch& group, int lane, int row) const
    {
        return d_cut.reduced_index(group.first_segment + lane, row);
    }

    sides<T> sides_of(const batch& group)
    {
        const row_range rows{-d_cut.longest_separator(), d_cut.interior()};
        return {d_shape, *d_channel, d_window, group.where, rows, d_side_memory};
    }

    void read(const batch& group, const signal* received)
    {
        sides_of(group).read(received, group.x);
        for (int lane = 0; lane < group.lanes; lane++)
            for (int row = -d_cut.separator(group.first_segment + lane); row < 0; row++)
                d_separators[index(group, lane, row)] += group.x[row].get(lane);
        std::fill_n(group.x - d_width, d_width, cell<T>{});
        std::fill_n(group.x + d_cut.interior(), d_width + GROUP, cell<T>{});
    }

    void factor(batch& group)
    {
        const int b = d_width, rows = d_cut.interior(), lead = d_cut.longest_separator();
        const band<T> factor = group.factor;
        d_psi.start(group.where, {-lead, rows}, sides_of(group).smooth_rows());
        for (int j = -lead; j < 0; j++)
            d_psi.next([&](const auto& psi) HWY_ATTR {
                for (int lag = 0; lag <= b; lag++)
                    store(psi(lag), group.edge[j * (b + 1) + lag]);
            });
        std::fill(factor.column(-b), factor.column(0), cell<T>{});
        for (int j = 0; j < rows; j++) {
            const auto panel = [&](const auto& psi)
                                   HWY_ATTR { factor.factor_panel(j, psi, group.x); };
            if (factor.wants_panels() && d_psi.next_several(factor.PANEL, panel))
                j += factor.PANEL - 1;
            else
                d_psi.next([&](const auto& psi)
                               HWY_ATTR { factor.factor_column(j, psi, group.x); });
        }

        add_separators(group);
        if (d_cut.coupled()) {
            group.reach = d_spike.run(factor, &edge(group, -b, 0), rows, d_noise_var);
            subtract_interiors(group);
        }
    }

    //! The paper's C. Where the band wraps onto itself, several entries fold into one.
    void add_separators(const batch& group)
    {
        for (int lane = 0; lane < group.lanes; lane++)
            for (int j = -d_cut.separator(group.first_segment + lane); j < 0; j++) {
                const int column = index(group, lane, j);
                d_reduced.at(column, column) += edge(group, j, 0).re[lane];
                for (int lag = 1; lag <= d_width; lag++)
                    if (j + lag < 0)
                        d_reduced.at(column + lag, column) += edge(group, j, lag).get(lane);
                    else if (d_cut.interior() == 0)
                        d_reduced.add_pair(index(group, lane, j + lag), column,
                                           edge(group, j, lag).get(lane));
            }
    }

    //! The paper's C - V E, for the separators at both ends of each interior.
    void subtract_interiors(const batch& group)
    {
        const int b = d_width, rows = d_cut.interior();
        std::array<int, LANES<T>> before{}, after{};
        for (int lane = 0; lane < group.lanes; lane++) {
            before[lane] = index(group, lane, -b);
            after[lane] = index(group, lane, rows);
        }
        // V(a, i) = L(rows + a, rows - b + i), which is zero for i < a.
        const auto v = [&](int a, int i) {
            return &group.factor.column(rows - b + i)[a + b - i];
        };
        cell<T> entry;
        for (int a = 0; a < b; a++) {
            for (int c = 0; c <= a; c++) {
                split_sum<T> sum;
                for (int i = a; i < b; i++)
                    sum.add(load(*v(a, i)), load(*v(c, i)));
                store(sum.conjugated(), entry);
                for (int lane = 0; lane < group.lanes; lane++) {
                    d_reduced.at(after[lane] + a, after[lane] + c) -= entry.get(lane);
                    d_reduced.at(before[lane] + a, before[lane] + c) -=
                        d_spike.gram(a, c).get(lane);
                }
            }
            for (int c = 0; c < b && group.reach == rows; c++) {
                split_sum<T> sum;
                for (int i = a; i < b; i++)
                    sum.add(load(*v(a, i)), load(d_spike.tail(i, c)));
                store(sum.plain(), entry);
                for (int lane = 0; lane < group.lanes; lane++)
                    d_reduced.add_pair(after[lane] + a, before[lane] + c, -entry.get(lane));
            }
        }
    }

    //! With w = L^-1 r, takes E^H w = B^H L^-H w from the separator before, and V w from the
    //! next.
    void reduce_right_hand_side(const batch& group)
    {
        const int b = d_width, rows = d_cut.interior();
        std::copy_n(group.x, group.reach, d_scratch);
        std::fill_n(d_scratch + group.reach, b, cell<T>{});
        group.factor.backward(d_scratch, 0, group.reach);
        cell<T> before, after;
        for (int a = 0; a < b; a++) {
            split_sum<T> from_start, from_end;
            for (int j = 0; j <= a; j++)
                from_start.add(load(d_scratch[j]), load(edge(group, a - b, j + b - a)));
            for (int j = rows + a - b; j < rows; j++)
                from_end.add(load(group.x[j]), load(group.factor.column(j)[rows + a - j]));
            store(from_start.conjugated(), before);
            store(from_end.plain(), after);
            for (int lane = 0; lane < group.lanes; lane++) {
                d_separators[index(group, lane, a - b)] -= before.get(lane);
                d_separators[index(group, lane, rows + a)] -= after.get(lane);
            }
        }
    }

    //! With the separators' y known, the interior's is L^-H (w - L^-1 B y_before - V^H
    //! y_after).
    void substitute_back(const batch& group)
    {
        const int b = d_width, rows = d_cut.interior(), lead = d_cut.longest_separator();
        for (int lane = 0; lane < LANES<T> && lead > 0; lane++) {
            const int real = std::min(lane, group.lanes - 1);
            for (int row = -lead; row < 0; row++)
                group.x[row].set(lane, separator_value(group, real, row));
            for (int row = rows; row < rows + b; row++)
                group.x[row].set(lane, d_separators[index(group, real, row)]);
        }
        if (d_cut.coupled()) {
            std::fill(d_scratch - b, d_scratch + group.reach, cell<T>{});
            for (int j = 0; j < b; j++) {
                split_sum<T> sum;
                for (int column = j - b; column < 0; column++)
                    sum.add(load(edge(group, column, j - column)), load(group.x[column]));
                store(sum.plain(), d_scratch[j]);
            }
            group.factor.forward(d_scratch, 0, group.reach);
            for (int j = 0; j < group.reach; j++)
                store(subtract(load(group.x[j]), load(d_scratch[j])), group.x[j]);
        }
        group.factor.backward(group.x, 0, rows);
        // A lane with a shorter separator also covers the last row of the interior before it.
        for (int lane = 1; lane < LANES<T>; lane++)
            if (const int real = std::min(lane, group.lanes - 1);
                d_cut.separator(group.first_segment + real) < lead)
                group.x[-lead].set(lane, group.x[rows - 1].get(real - 1));
    }

    number separator_value(const batch& group, int lane, int row) const
    {
        const bool own = row >= -d_cut.separator(group.first_segment + lane);
        return own ? d_separators[index(group, lane, row)] : 0;
    }

    buffer& d_storage;
    buffer d_side_memory;
    geometry d_shape{};
    const antennas* d_channel = nullptr;
    double d_noise_var = 0;
    int d_width = 0;
    bool d_factored = false, d_in_turn = false;
    partition d_cut;
    std::vector<batch> d_batches;
    cell<T>* d_scratch = nullptr;
    tap_window<T> d_window;
    smooth_psi_columns<T> d_psi;
    spike<T> d_spike;
    skyline d_reduced;
    std::vector<number> d_separators;
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
