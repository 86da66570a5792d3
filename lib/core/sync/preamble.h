// SPDX-License-Identifier: GPL-3.0-or-later
// Detects a burst's preamble, a rising and a falling chirp of K symbols each, by matched
// filters.
//
// The statistic is the share of the input's energy that a chirp's correlation holds within one
// window of L = guard + 1 delays. It is a ratio, so the false-alarm rate is the same at any
// level. A carrier offset moves the two chirps' echoes in opposite ways, which measures it.
//
// Detection has two stages: candidates() scans a long stretch for the rising chirp, and
// inspect() tests one place for both.
#pragma once

#include "core/sync/burst.h"

#include <optional>

namespace gr::otfs::core {

//! How far from its guess inspect() finds the carrier offset, in cycles a symbol. That is 108
//! kHz for the preset `slim`, which two crystals of 20 ppm need at 2.45 GHz.
//! _sync/carrier_search.py covers a wider range with several guesses.
inline constexpr double MAX_CARRIER_OFFSET = 0.09;

//! A preamble that has been detected.
struct preamble {
    int start;        //!< the sample at which the pulse of the delay window's first tap begins
    double frequency; //!< the carrier offset in cycles a sample
    double strength;  //!< the share of the preamble's power that is signal, from 0 to 1
    double energy;    //!< of that signal, at the level of the samples
};

//! The detector for the bursts of one format.
class preamble_detector
{
public:
    explicit preamble_detector(burst format);

    //! Returns how many samples one scan should cover.
    int scan_samples() const;
    //! Returns the samples from one scan's start to the next one's, so that no chirp is missed.
    int scan_advance() const;
    //! Returns how many samples inspect() looks either way from the likely start.
    int slack_samples() const { return OVERSAMPLING * d_slack; }
    //! Returns how many samples inspect() reads.
    int inspect_samples() const;

    /*!
     * Returns the matched filter's symbols at one sampling phase, with unit energy in all.
     * The DC offset and a carrier offset in cycles a sample are removed, and impulses limited.
     */
    std::vector<sample> symbols(const sample* raw, int count, double frequency) const;

    /*!
     * Returns the samples near which a preamble may start, in rising order.
     *
     * \param streams one row each: the symbols() of the same stretch of time, as from several
     *                antennas
     */
    std::vector<int> candidates(const std::vector<rows>& streams) const;

    /*!
     * Returns the preamble in inspect_samples() samples, if there is one.
     *
     * \param raw begins slack_samples() before the likely start
     * \param frequency a guess at the carrier offset, in cycles a sample. A right one saves
     * work.
     */
    std::optional<preamble> inspect(const sample* raw, double frequency) const;

private:
    struct correlations {
        matrix symbols;  //!< [sampling phase][symbol]
        floats power[2]; //!< [chirp][delay in samples]
        double gain;     //!< in power, from the samples to those two
    };
    matrix matched_spectra(int length) const;
    void scan(const sample* symbols, int count, std::vector<int>& hits) const;
    correlations correlate(const sample* raw, double frequency) const;
    double chirp_separation(const correlations& chirps) const;

    const burst d_format;
    const int K;
    const int d_max_shift;    //!< the symbols by which the carrier offset may move an echo
    const int d_slack;        //!< symbols
    const double d_threshold; //!< the share of the energy that a chirp's echoes must hold
    const matrix d_inspect_spectra, d_scan_spectra; //!< [chirp][bin]
};

} // namespace gr::otfs::core
