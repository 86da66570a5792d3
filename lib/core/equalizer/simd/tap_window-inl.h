// SPDX-License-Identifier: GPL-3.0-or-later
// A sliding window on the tap gains of all links, small enough to stay in the cache.
#if defined(OTFS_TAP_WINDOW_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_TAP_WINDOW_INL_H
#undef OTFS_TAP_WINDOW_INL_H
#else
#define OTFS_TAP_WINDOW_INL_H
#endif

#include "core/equalizer/antennas.h"
#include "core/equalizer/simd/tap_generator-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Holds every tap for CHUNK samples and the delay span beyond, and slides down the samples.
template <class T>
class tap_window
{
public:
    //! Takes up a channel, which must outlive its use here.
    void prepare(const geometry& shape, const antennas& channel)
    {
        d_channel = &channel;
        d_taps = channel.count();
        d_band = channel.span();
        d_smooth_in_blocks = d_has_cubics = true;
        for (int link = 0; link < channel.num_links(); link++) {
            d_generators[link].prepare(shape, channel.links[link], d_band);
            d_smooth_in_blocks &= d_generators[link].smooth_in_blocks();
            d_has_cubics &= d_generators[link].has_cubics();
        }
        d_pitch = (CHUNK + d_band + GROUP) | 1; // odd, to spread the taps over the cache's sets
        d_cells = d_memory.reserve<cell<T>>(size_t(d_taps) * d_pitch);
    }

    //! Places the window so that the next advance() shows the rows from \p row on.
    void start(const lane_origins<T>& origins, int row)
    {
        d_origins = origins;
        d_row = row;
        d_kept = 0;
    }

    //! Moves on by CHUNK rows, of which only the first \p count are needed.
    void advance(int count)
    {
        for (int tap = 0; tap < d_taps && d_kept > 0; tap++)
            std::copy_n(d_cells + tap * d_pitch + CHUNK, d_kept, d_cells + tap * d_pitch);
        count = std::min(CHUNK, (count + GROUP - 1) / GROUP * GROUP) + d_band;
        for (int link = 0; link < d_channel->num_links(); link++)
            d_generators[link].fill(d_origins, d_row + d_kept, count - d_kept,
                                    d_cells + d_channel->first_tap(link) * d_pitch + d_kept,
                                    d_pitch);
        d_row += CHUNK;
        d_kept = d_band;
    }

    tap_generator<T>& generator(int link) { return d_generators[link]; }

    //! Returns whether tap_generator::smooth_in_blocks() holds for every link.
    bool smooth_in_blocks() const { return d_smooth_in_blocks; }

    //! Returns whether tap_generator::has_cubics() holds for every link.
    bool has_cubics() const { return d_has_cubics; }

    //! Returns the number of cells from one tap to the next in cells().
    int pitch() const { return d_pitch; }

    //! Returns the gains, as [tap][row of the window], with the taps of each link in turn.
    const cell<T>* cells() const { return d_cells; }

private:
    const antennas* d_channel = nullptr;
    std::array<tap_generator<T>, MAX_ANTENNAS * MAX_STREAMS> d_generators;
    lane_origins<T> d_origins{};
    buffer d_memory;
    cell<T>* d_cells = nullptr;
    int d_taps = 0, d_band = 0, d_pitch = 0, d_row = 0;
    int d_kept = 0; // rows at the window's end that the next one starts with
    bool d_smooth_in_blocks = true, d_has_cubics = false;
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
