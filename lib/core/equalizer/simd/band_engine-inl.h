// SPDX-License-Identifier: GPL-3.0-or-later
// The direct solver for Psi, the cyclic band matrix of engine.h: a partitioned Cholesky
// factorisation with a Schur complement on the separators (see partition.h).
//
// It is the factorisation of Tiwari, Das and Rangamgari, applied at every cut, and keeps their
// letters. For an interior whose plain band has the factor L:
//
//     C  is Psi on the separators,
//     B  is Psi between the interior and the separator before it, and E = L^-1 B,
//     V  is L continued into the rows of the separator after it.
//
// The separators' reduced system is C less the products of E^H and V with their adjoints. b is
// the half-bandwidth. Rows are Psi's, of which each sample has one for every stream.
#if defined(OTFS_BAND_ENGINE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_BAND_ENGINE_INL_H
#undef OTFS_BAND_ENGINE_INL_H
#else
#define OTFS_BAND_ENGINE_INL_H
#endif

#include "core/equalizer/engine.h"
#include "core/equalizer/partition.h"
#include "core/equalizer/simd/batch_io-inl.h"
#include "core/equalizer/simd/smooth_psi-inl.h"
#include "core/equalizer/simd/spike-inl.h"
#include "core/support/skyline.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Factors and solves the interiors in SIMD lanes, in the precision T, and the reduced system
//! as a small scalar one in double precision.
template <class T>
class band_engine final : public engine
{
public:
    explicit band_engine(buffer& storage) : d_storage(storage) {}

    void prepare(const geometry& shape,
                 const antennas& channel,
                 const stream_values& noise_vars) override
    {
        d_shape = shape;
        d_channel = &channel;
        d_noise_var =
            *std::min_element(noise_vars.begin(), noise_vars.begin() + channel.streams);
        const int b = d_width = channel.half_bandwidth();
        d_partition = partition(shape, channel.span(), channel.streams, LANES<T>);
        d_window.prepare(shape, channel);
        d_psi.prepare(channel, noise_vars, d_window);

        const int rows = d_partition.interior(),
                  rows_before = std::max(b, d_partition.longest_separator());
        const size_t factor_cells =
            size_t(b + rows + d_partition.longest_separator()) * (b + 1);
        const size_t vector_cells = rows_before + rows + b + GROUP;
        d_batches.resize((d_partition.segments() + LANES<T> - 1) / LANES<T>);
        // With no separators a batch needs nothing of the others. Each is then finished while
        // its factor is in the cache, and the next takes its place.
        d_one_at_a_time = d_partition.reduced_size() == 0 && d_batches.size() > 1;
        const size_t stride = d_one_at_a_time ? 0 : factor_cells + vector_cells;
        cell<T>* next = d_storage.reserve<cell<T>>((d_batches.size() - 1) * stride +
                                                   factor_cells + 2 * vector_cells);
        d_scratch =
            next + (d_batches.size() - 1) * stride + factor_cells + vector_cells + rows_before;
        int segment = 0;
        for (batch& group : d_batches) {
            group.first_segment = segment;
            group.lanes = std::min(LANES<T>, d_partition.segments() - segment);
            // Spare lanes repeat the last one, so that they compute nothing harmful.
            for (int lane = 0; lane < LANES<T>; lane++)
                group.origins[lane] =
                    d_partition.locate(segment + std::min(lane, group.lanes - 1));
            group.edge = next + d_partition.longest_separator() * (b + 1);
            group.factor = {group.edge + b * (b + 1), b};
            group.x = next + factor_cells + rows_before;
            next += stride;
            segment += LANES<T>;
        }
        d_reduced.reset(d_partition.reduced_size(),
                        [&](int index) { return d_partition.first_coupled_index(index); });
        d_factored = false;
        d_log_determinant.reset();
    }

    double solve(const scaled_samples* received, sample* equalized) override
    {
        // Psi^-1 gains 1 / noise_var at most, so a probe is needed only if that is too much.
        const bool probing =
            d_channel->joint() && std::is_same_v<T, float> &&
            d_channel->peak() > MAX_JOINT_AMPLIFICATION * d_noise_var &&
            (d_partition.reduced_size() == 0 || lane_samples().end >= MIN_PROBE_SAMPLES);
        energies total;
        // For so wide a band this is a small cost, and it spares the gains a factorisation.
        const bool with_determinant = d_channel->streams > 1 && !d_log_determinant;
        double log_determinant = 0;
        const auto finish = [&](const batch& group) HWY_ATTR {
            substitute_back(group);
            io_of(group).write(group.x, equalized, total);
            if (probing)
                io_of(group).probe(group.factor, group.x, total);
        };

        d_separators.assign(d_partition.reduced_size(), 0);
        for (batch& group : d_batches) {
            read(group, received);
            if (d_factored)
                group.factor.forward(group.x, 0, d_partition.interior());
            else
                factor(group);
            if (with_determinant)
                log_determinant +=
                    group.factor.log_determinant(d_partition.interior(), group.lanes);
            if (d_partition.coupled())
                reduce_right_hand_side(group);
            if (d_one_at_a_time)
                finish(group);
        }
        if (!d_one_at_a_time) {
            if (!std::exchange(d_factored, true))
                d_reduced.factor();
            d_reduced.solve(d_separators.data());
            for (const batch& group : d_batches)
                finish(group);
        }
        if (!std::isfinite(total.reference))
            return NAN;
        if (with_determinant)
            d_log_determinant = log_determinant + d_reduced.log_determinant();
        if (d_channel->joint() && !probing)
            return 1 / d_noise_var; // the greatest gain that Psi^-1 can have
        return std::sqrt(total.amplified / (total.reference + 1e-300));
    }

    double log_determinant() override
    {
        double sum = 0;
        for (batch& group : d_batches) {
            if (!d_factored) {
                std::fill(group.x - d_width, group.x + d_partition.interior(), cell<T>{});
                factor(group);
            }
            sum += group.factor.log_determinant(d_partition.interior(), group.lanes);
        }
        if (!d_one_at_a_time && !std::exchange(d_factored, true))
            d_reduced.factor();
        return sum + d_reduced.log_determinant();
    }

    std::optional<double> known_log_determinant() const override { return d_log_determinant; }

private:
    //! A probe through shorter interiors would miss the narrow nulls of the whole
    //! system.
    static constexpr int MIN_PROBE_SAMPLES = 256;

    //! The segments that are worked on together, one in each lane.
    struct batch {
        int first_segment;
        int lanes; //!< those in use
        lane_origins<T> origins;
        cell<T>* edge;  //!< the separator's columns of Psi end here
        band<T> factor; //!< its last columns reach into the next separator, and hold V
        cell<T>* x;     //!< r, then L^-1 r, then y
        int spike_rows; //!< the row from which E is negligible
    };

    //! Returns Psi(column + lag, column) for a column of the separator, which is negative.
    const cell<T>& edge(const batch& group, int column, int lag) const
    {
        return group.edge[column * (d_width + 1) + lag];
    }

    //! Returns the reduced system's index of a lane's separator row.
    int index(const batch& group, int lane, int row) const
    {
        return d_partition.reduced_index(group.first_segment + lane, row);
    }

    //! Returns the samples of a lane: its separator's, which are negative, and its interior's.
    row_range lane_samples() const
    {
        const int streams = d_channel->streams;
        return {-d_partition.longest_separator() / streams, d_partition.interior() / streams};
    }

    batch_io<T> io_of(const batch& group)
    {
        return {d_shape, *d_channel, d_window, group.origins, lane_samples(), d_io_memory};
    }

    //! Loads the right-hand side: the interiors' rows into group.x, and the separators' into
    //! d_separators.
    void read(const batch& group, const scaled_samples* received)
    {
        io_of(group).read(received, group.x);
        for (int lane = 0; lane < group.lanes; lane++)
            for (int row = -d_partition.separator(group.first_segment + lane); row < 0; row++)
                d_separators[index(group, lane, row)] += group.x[row].get(lane);
        std::fill_n(group.x - d_width, d_width, cell<T>{});
        std::fill_n(group.x + d_partition.interior(), d_width + GROUP, cell<T>{});
    }

    //! Factors the interiors, replaces group.x with L^-1 x, and adds to the reduced system.
    void factor(batch& group)
    {
        const int b = d_width, rows = d_partition.interior(),
                  rows_before = d_partition.longest_separator();
        const band<T> factor = group.factor;
        d_psi.start(group.origins, lane_samples(), io_of(group).smooth_rows());
        for (int j = -rows_before; j < 0; j++)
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
        if (d_partition.coupled()) {
            group.spike_rows = d_spike.run(factor, &edge(group, -b, 0), rows, d_noise_var);
            subtract_interiors(group);
        }
    }

    //! Adds C to the reduced system. Where the band wraps onto itself, several entries fold
    //! into one.
    void add_separators(const batch& group)
    {
        for (int lane = 0; lane < group.lanes; lane++)
            for (int j = -d_partition.separator(group.first_segment + lane); j < 0; j++) {
                const int column = index(group, lane, j);
                d_reduced.at(column, column) += edge(group, j, 0).re[lane];
                for (int lag = 1; lag <= d_width; lag++)
                    if (j + lag < 0)
                        d_reduced.at(column + lag, column) += edge(group, j, lag).get(lane);
                    else if (d_partition.interior() == 0)
                        d_reduced.add_pair(index(group, lane, j + lag), column,
                                           edge(group, j, lag).get(lane));
            }
    }

    //! Subtracts each interior's part of the Schur complement: E^H E on the separator before
    //! it, V V^H on the one after, and V E between the two if E reaches that far.
    void subtract_interiors(const batch& group)
    {
        const int b = d_width, rows = d_partition.interior();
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
            for (int c = 0; c < b && group.spike_rows == rows; c++) {
                split_sum<T> sum;
                for (int i = a; i < b; i++)
                    sum.add(load(*v(a, i)), load(d_spike.tail(i, c)));
                store(sum.plain(), entry);
                for (int lane = 0; lane < group.lanes; lane++)
                    d_reduced.add_pair(after[lane] + a, before[lane] + c, -entry.get(lane));
            }
        }
    }

    //! Eliminates the interiors from the separators' right-hand side. With w = L^-1 r, it
    //! subtracts E^H w = B^H L^-H w on the separator before, and V w on the one after.
    void reduce_right_hand_side(const batch& group)
    {
        const int b = d_width, rows = d_partition.interior();
        std::copy_n(group.x, group.spike_rows, d_scratch);
        std::fill_n(d_scratch + group.spike_rows, b, cell<T>{});
        group.factor.backward(d_scratch, 0, group.spike_rows);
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

    //! Completes y in group.x, once the separators' part is known. The interior's is
    //! L^-H (w - L^-1 B y_before - V^H y_after).
    void substitute_back(const batch& group)
    {
        const int b = d_width, rows = d_partition.interior(),
                  rows_before = d_partition.longest_separator();
        for (int lane = 0; lane < LANES<T> && rows_before > 0; lane++) {
            const int used_lane = std::min(lane, group.lanes - 1);
            for (int row = -rows_before; row < 0; row++)
                group.x[row].set(lane, separator_value(group, used_lane, row));
            for (int row = rows; row < rows + b; row++)
                group.x[row].set(lane, d_separators[index(group, used_lane, row)]);
        }
        if (d_partition.coupled()) {
            std::fill(d_scratch - b, d_scratch + group.spike_rows, cell<T>{});
            for (int j = 0; j < b; j++) {
                split_sum<T> sum;
                for (int column = j - b; column < 0; column++)
                    sum.add(load(edge(group, column, j - column)), load(group.x[column]));
                store(sum.plain(), d_scratch[j]);
            }
            group.factor.forward(d_scratch, 0, group.spike_rows);
            for (int j = 0; j < group.spike_rows; j++)
                store(subtract(load(group.x[j]), load(d_scratch[j])), group.x[j]);
        }
        group.factor.backward(group.x, 0, rows);
        // A lane with a shorter separator also covers the last sample of the interior before
        // it.
        for (int lane = 1; lane < LANES<T>; lane++)
            if (const int used_lane = std::min(lane, group.lanes - 1);
                d_partition.separator(group.first_segment + used_lane) < rows_before)
                for (int i = 0, streams = d_channel->streams; i < streams; i++)
                    group.x[i - rows_before].set(
                        lane, group.x[rows - streams + i].get(used_lane - 1));
    }

    //! Returns y on a negative row of a lane, or 0 if the lane's separator is too short to have
    //! that row.
    number separator_value(const batch& group, int lane, int row) const
    {
        const bool in_separator = row >= -d_partition.separator(group.first_segment + lane);
        return in_separator ? d_separators[index(group, lane, row)] : 0;
    }

    buffer& d_storage;
    buffer d_io_memory;
    geometry d_shape{};
    const antennas* d_channel = nullptr;
    double d_noise_var = 0; // the least on the diagonal
    int d_width = 0;
    bool d_factored = false;
    bool d_one_at_a_time = false; // the batches take turns in one memory, so no factor is kept
    std::optional<double> d_log_determinant;
    partition d_partition;
    std::vector<batch> d_batches;
    cell<T>* d_scratch = nullptr;
    tap_window<T> d_window;
    smooth_psi_columns<T> d_psi;
    spike<T> d_spike;
    skyline d_reduced;
    std::vector<number> d_separators; // the reduced system's right-hand side, then its solution
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
