// SPDX-License-Identifier: GPL-3.0-or-later
// A frame's channel as a PMT dictionary, for stream tags and messages.
#pragma once

#include <gnuradio/otfs/channel.h>
#include <pmt/pmt.h>

namespace gr::otfs {

//! Key of the tag, on a frame's first sample, that carries its channel.
inline constexpr char CHANNEL_TAG[] = "otfs_channel";

/*!
 * Returns a dictionary of `noise_var` and either `gains`, `delays` and `dopplers` (uniform
 * vectors), or `taps` (a vector, with the delay running fastest), `num_delays` and `step`.
 */
OTFS_API pmt::pmt_t channel_to_pmt(const channel_state& channel);

/*!
 * Reads such a dictionary into \p channel, reusing its storage.
 * \throws std::invalid_argument if the value has another form, or is that of two senders
 */
OTFS_API void channel_from_pmt(const pmt::pmt_t& value, channel_state& channel);

/*!
 * Returns the tag of a receive antenna, whose channel from sender s is links[s]. For one sender
 * it is that of channel_to_pmt(). For two it is a dictionary of the first link's `noise_var`
 * and of `links`, a tuple with a dictionary of paths or taps for each sender.
 */
OTFS_API pmt::pmt_t links_to_pmt(const std::vector<channel_state>& links);

/*!
 * Reads either form into \p links, reusing its storage. Each link gets the noise variance.
 * \throws std::invalid_argument if the value has another form
 */
OTFS_API void links_from_pmt(const pmt::pmt_t& value, std::vector<channel_state>& links);

} // namespace gr::otfs
