// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/frame.h>

#include <memory>

namespace gr::otfs {

/*!
 * z = H^H (H H^H + noise_var I)^-1 r for one frame at a time, with no scheduler.
 *
 * If the frame has a pilot, its echo is taken from r first, and H has the data's columns only.
 * With several antennas, H and r are theirs one below another, each over its noise's deviation.
 * It keeps its working memory between frames. Use one instance a thread.
 */
class OTFS_API lmmse_solver
{
public:
    /*!
     * The least noise variance, over the channel's power: 90 dB. It keeps the system well
     * within the reach of double precision, whatever nulls the channel has.
     */
    static constexpr double NOISE_FLOOR = 1e-9;

    lmmse_solver();
    ~lmmse_solver();

    /*!
     * A noise variance below the floor, zero included, is raised to it.
     * \throws std::invalid_argument if the channel is impossible or does not fit the guard
     */
    void set_channel(const frame& frame, const channel_state& channel);
    //! For 1 to MAX_ANTENNAS receive antennas, each with a noise variance of its own.
    void set_channels(const frame& frame, const channel_state* channels, int antennas);

    /*!
     * Reads frame.num_received() samples and writes frame.grid_size(). Further calls with the
     * same channel reuse its factorisation.
     * \throws std::invalid_argument if a sample is not finite
     */
    void equalize(const std::complex<float>* received, std::complex<float>* equalized);
    //! The same from an array for each antenna.
    void equalize_antennas(const std::complex<float>* const* received,
                           std::complex<float>* equalized);

    /*!
     * The mean factor, from 0 to 1, by which equalize() shrinks a symbol. Dividing by it
     * removes the bias and leaves an error variance of 1 / gain - 1, which is good to about 1%.
     * It takes two factorisations, one of which a later equalize() reuses.
     */
    double gain();

    //! log2 det(I + H^H H / noise_var) for each symbol: the bits that Gaussian ones could
    //! carry.
    double capacity();

private:
    struct impl;
    std::unique_ptr<impl> d_impl;
};

} // namespace gr::otfs
