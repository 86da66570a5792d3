// SPDX-License-Identifier: GPL-3.0-or-later
// The exact time-domain LMMSE equalizer, by a banded Cholesky factorisation.
#pragma once

#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/frame.h>

#include <memory>
#include <vector>

namespace gr::otfs {

/*!
 * Computes z = H^H (H H^H + noise_var I)^-1 r for one frame at a time, with no scheduler.
 *
 * r is the received frame and H its channel matrix. z estimates the sent samples, which are
 * taken to have unit power; demodulating z gives the LMMSE estimate of the symbols.
 *
 * If the frame has a pilot, its echo is subtracted from r first, and H has the data's columns
 * only. With several antennas, H and r are theirs stacked, each divided by the standard
 * deviation of its noise.
 *
 * With two streams, H has the columns of both, and z holds one stream after the other. The
 * samples of each have unit power.
 *
 * An instance keeps its working memory between frames. Use one for each thread. Until it has a
 * channel, the methods that need one throw std::logic_error.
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
     * Sets the frame and the channel of one receive antenna, and keeps a copy of both. The
     * frame must have one stream.
     *
     * A noise variance below the floor, zero included, is raised to it. A channel whose gains
     * are all zero gives estimates of zero.
     * \throws std::invalid_argument if the channel is impossible or does not fit the guard; NaN
     *     and infinity are impossible in every field
     */
    void set_channel(const frame& frame, const channel_state& channel);

    /*!
     * Does the same for 1 to MAX_ANTENNAS receive antennas, and any number of streams. An
     * antenna whose gains are all zero is left out.
     *
     * \param channels channels[a * frame.streams() + s] is the link from the sender of stream s
     *     to antenna a. An antenna's noise variance is that of its first link.
     */
    void set_channels(const frame& frame, const channel_state* channels, int antennas);

    /*!
     * Computes z for one antenna. Further calls with the same channel reuse its factorisation.
     *
     * \param received frame.num_received() samples, with no cyclic prefixes
     * \param equalized gets frame.grid_size() samples for each stream, as
     *     [stream][block][row]. They are biased by gains(). The pilot's rows get the pilot as
     *     it was sent.
     * \throws std::invalid_argument if a sample is NaN or infinite, or if z overflows
     * \throws std::logic_error if there are several antennas
     */
    void equalize(const std::complex<float>* received, std::complex<float>* equalized);

    //! Does the same for any number of antennas. received[a] points to antenna a's samples.
    void equalize_antennas(const std::complex<float>* const* received,
                           std::complex<float>* equalized);

    /*!
     * Returns the mean factor, from 0 to 1, by which equalize() shrinks a symbol. Dividing by
     * it removes the bias and leaves an error variance of 1 / gain - 1, which is good to about
     * 1%. It takes two factorisations, one of which a later equalize() reuses. For two
     * streams it is the mean of gains().
     */
    double gain();

    //! Returns that factor for each stream, which is 0 for one that no antenna hears. The error
    //! variance includes what is left of the other stream. It takes one factorisation for each
    //! stream, and one more unless equalize_antennas() has just solved two streams.
    std::vector<double> gains();

    //! Returns log2 det(I + H^H H / noise_var) over the number of symbols in a stream: the
    //! bits per symbol that Gaussian symbols could carry, summed over the streams.
    double capacity();

private:
    struct impl;
    std::unique_ptr<impl> d_impl;
};

} // namespace gr::otfs
