// SPDX-License-Identifier: GPL-3.0-or-later
// How the C++ code refuses a bad argument. A message names the value, the limit and the remedy.
#pragma once

#include <gnuradio/otfs/channel.h>

#include <sstream>
#include <stdexcept>

namespace gr::otfs {

//! Throws std::invalid_argument, which Python sees as ValueError, with the parts joined.
template <class... Parts>
[[noreturn]] void refuse(const Parts&... parts)
{
    std::ostringstream text;
    (text << ... << parts);
    throw std::invalid_argument(text.str());
}

//! Returns \p count, or refuses it unless it is from 1 to MAX_ANTENNAS.
inline int check_antennas(int count)
{
    if (count < 1 || count > MAX_ANTENNAS)
        refuse("antennas=", count, " is out of range: use 1 to ", MAX_ANTENNAS);
    return count;
}

} // namespace gr::otfs
