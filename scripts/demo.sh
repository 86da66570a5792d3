#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# The demo behind ./run, which sets up the environment.
set -euo pipefail
otfs() { python -m gnuradio.otfs "$@"; }
file=$(dirname "$0")/../docs/images/loopback-window.png

echo "1. The paper's blocks as on the air: the receiver finds the frames and the channel itself."
otfs loopback --air --frames 100

echo
echo "2. A picture through the packet modem and EVA at 500 km/h, built from the same stages:"
# The transmitter's mean power is -11 dBFS, in half of the sampled band: this is an SNR of 18 dB.
copy=$(mktemp)
trap 'rm -f "$copy"' EXIT
otfs tx "$file" --to - |
    otfs channel /dev/stdin /dev/stdout --rate 3.84M --fractional-delay --speed 500 --snr 26 |
    otfs rx --from - --rate 3.84M --out "$copy" --force
cmp "$file" "$copy"
echo "The copy is identical."
