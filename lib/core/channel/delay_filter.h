// SPDX-License-Identifier: GPL-3.0-or-later
// The fractional-delay FIR filter: a weighted least-squares fit to exp(-j 2 pi f delay), on the
// LENGTH nearest taps that are not in the future. Delays are in samples, finite and not
// negative.
#pragma once

#include <array>

namespace gr::otfs::core::delay_filter {

inline constexpr int LENGTH = 10; //!< taps

//! The least delay whose filter is centred. A shorter one's is off-centre, and less accurate.
inline constexpr int LEAD = LENGTH / 2 - 1;

//! Returns whether a delay is a whole number to within 1e-9, and so needs only one tap.
bool is_whole(double delay);

//! Returns the delay of the filter's first tap, which for a whole delay is that delay.
int first_tap(double delay);

//! Returns the delay of the filter's last tap, which the guard must cover.
int last_tap(double delay);

//! Returns the weights of the taps from first_tap() on, for a delay that is not whole.
std::array<double, LENGTH> weights(double delay);

} // namespace gr::otfs::core::delay_filter
