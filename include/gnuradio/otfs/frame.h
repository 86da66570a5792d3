// SPDX-License-Identifier: GPL-3.0-or-later
// The layout of a frame in time: N blocks of M samples, their guard, and an optional pilot.
//
// Sample m of block n has the index n * M + m. A "row" is one value of m, which is a delay bin.
#pragma once

#include <gnuradio/otfs/api.h>

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::otfs {

inline constexpr int MAX_STREAMS = 2; //!< each from a transmit antenna of its own

//! Where a frame keeps its guard.
enum class frame_kind {
    rcp, //!< one cyclic prefix a frame
    rzp, //!< zeros after the frame; the receiver keeps that tail
    cp,  //!< a cyclic prefix on each of the N blocks
    zp,  //!< the last `guard` delay rows of the grid are zero
};

/*!
 * Known samples near the end of each block: block n holds factors[n] * sequence from
 * `first_row` on. Its data are the rows before, and any rows after are zero.
 */
struct pilot {
    int first_row = 0;
    std::vector<std::complex<float>> sequence, factors;
    //! What the second stream has in the place of `sequence`. It is empty for one stream.
    std::vector<std::complex<float>> second_sequence = {};

    //! Returns the sequence of stream 0 or 1.
    const std::vector<std::complex<float>>& sequence_of(int stream) const
    {
        return stream == 0 ? sequence : second_sequence;
    }
};

//! A grid of M delay bins by N Doppler bins, and its guard in samples.
class OTFS_API frame
{
public:
    //! \throws std::invalid_argument for an impossible frame, or one past the limits of size
    frame(int64_t M, int64_t N, int64_t guard, frame_kind kind = frame_kind::rcp);

    //! Makes a frame of 1 to MAX_STREAMS streams, which are sent at once. All its sizes are
    //! then each stream's.
    //! \throws std::invalid_argument for an impossible frame, or one past the limits of size
    frame(int64_t M, int64_t N, int64_t guard, frame_kind kind, int64_t streams);

    //! Puts a pilot in every block. It needs one factor for each of the N blocks, and
    //! sequences of one length for all streams.
    //! \throws std::invalid_argument unless it fits the blocks, and keeps their data apart
    void set_pilot(otfs::pilot pilot);
    bool has_pilot() const { return !d_pilot.sequence.empty(); }
    const otfs::pilot& pilot() const { return d_pilot; }

    int M() const { return d_M; }
    int N() const { return d_N; }
    int guard() const { return d_guard; }
    frame_kind kind() const { return d_kind; }
    int streams() const { return d_streams; }

    //! Returns M * N, the number of cells in the grid.
    int grid_size() const { return d_M * d_N; }

    //! Returns the number of samples that the equalizer reads: the grid, and the tail of an
    //! `rzp` frame. Cyclic prefixes are not among them.
    int num_received() const { return grid_size() + (d_kind == frame_kind::rzp ? d_guard : 0); }

    //! Returns the number of samples on the air from one block's start to the next's.
    int stride() const { return d_M + (d_kind == frame_kind::cp ? d_guard : 0); }

    //! Returns the number of samples on the air from the start of block 0 to the frame's end.
    int duration() const { return num_received() + (d_N - 1) * (stride() - d_M); }

private:
    int d_M, d_N, d_guard;
    frame_kind d_kind;
    otfs::pilot d_pilot;
    int d_streams;
};

} // namespace gr::otfs
