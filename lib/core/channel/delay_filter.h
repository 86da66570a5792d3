// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>

/*!
 * The taps of a delay that is not a whole number of samples: a weighted least-squares fit to
 * exp(-j 2 pi f delay) on the LENGTH nearest taps that are not in the future.
 */
namespace gr::otfs::core::delay_filter {

inline constexpr int LENGTH = 10;
//! The least delay whose filter is centred. Shorter ones get a lopsided, less accurate filter.
inline constexpr int LEAD = LENGTH / 2 - 1;

bool is_whole(double delay);
int first_tap(double delay);
int last_tap(double delay);
//! Weights of the taps from first_tap() on, for a delay that is not whole.
std::array<double, LENGTH> weights(double delay);

} // namespace gr::otfs::core::delay_filter
