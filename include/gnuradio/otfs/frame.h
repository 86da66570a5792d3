// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/api.h>

#include <cstdint>

namespace gr::otfs {

//! Where a frame keeps its guard.
enum class frame_kind {
    rcp, //!< one cyclic prefix a frame
    rzp, //!< zeros after the frame; the receiver keeps that tail
    cp,  //!< a cyclic prefix on each of the N blocks
    zp,  //!< the last `guard` delay rows of the grid are zero
};

//! A grid of M delay bins by N Doppler bins, and its guard in samples.
class OTFS_API frame
{
public:
    //! \throws std::invalid_argument for an impossible frame, or one past the limits of size
    frame(int64_t M, int64_t N, int64_t guard, frame_kind kind = frame_kind::rcp);

    int M() const { return d_M; }
    int N() const { return d_N; }
    int guard() const { return d_guard; }
    frame_kind kind() const { return d_kind; }

    int grid_size() const { return d_M * d_N; }
    //! Samples that the equalizer reads: the grid, and the tail of an `rzp` frame.
    int num_received() const { return grid_size() + (d_kind == frame_kind::rzp ? d_guard : 0); }

private:
    int d_M, d_N, d_guard;
    frame_kind d_kind;
};

} // namespace gr::otfs
