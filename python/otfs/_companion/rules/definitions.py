# SPDX-License-Identifier: GPL-3.0-or-later
"""The wording for a Definition block's own fields: a frame's, a channel's or a code's.

rule.py says how to read a rule.
"""

from .rule import Rule

_GRID = "Delay bins (M) or Doppler bins (N)"

DEFINITION_RULES = [
    Rule(r"a grid of M=[1-9]\d* by N=\S+ is empty", "N", "{label} must be 1 or more"),
    Rule(r"a grid of .* is empty", "M", "{label} must be 1 or more"),
    Rule(r"guard \S+ is negative", "guard", "{label} must be 0 or more"),
    Rule(
        r"a frame of .* memory limit of (\d+)",
        "M",
        "A frame holds {0} samples at most: lower " + _GRID,
    ),
    Rule(
        r"guard \d+ does not fit .* guard=(\d+)",
        "guard",
        "{label} does not fit this grid: set it to {0} or less, or raise " + _GRID,
    ),
    Rule(r"guard \d+ is past the limit of (\d+)", "guard", "{label} must be {0} or less"),
    Rule(
        r".* equalizer's memory limit of (\d+ GiB).* guard=(\d+)",
        "guard",
        "The equalizer would need over {0}: set {label} to {1} or less, or lower " + _GRID,
    ),
    Rule(
        r"kind 'zp' zeroes delay rows",
        "kind",
        "OFDM has no delay rows to zero: choose another {label}, or set Waveform to OTFS",
    ),
    Rule(
        r"waveform 'otsm' needs N .* use N=(\d+) or N=(\d+)",
        "N",
        "OTSM needs a power of two: set {label} to {0} or {1}",
    ),
    Rule(r"the waveform (.*)", "own_waveform", "{label} cannot be used: {0}"),
    Rule(
        r"M=\d+ leaves no room for data .* M=(\d+)",
        "M",
        "The pilot leaves no room for data: set {label} to {0} or more, or lower Guard (samples)",
    ),
    Rule(
        r"the pilot's \w+ has shape (.*), and the frame has M=(\d+) .* N=(\d+)",
        "own_pilot",
        "{label} has the shape {0}, and the grid is {1} by {2}: change it, or " + _GRID,
    ),
    Rule(
        r"the pilot uses the last (\d+) delay rows",
        "own_pilot",
        "{label} must leave the last {0} delay rows empty: clear them, or choose another Kind",
    ),
    Rule(
        r"pilot_boost_db has no pilot to boost: the pilot's",
        "pilot_boost_db",
        "{label} must be None for a pilot whose grid is all zero",
    ),
    Rule(r"delay_ns=", "delay_spread_ns", "{label} is so large that a delay passes 1 s: lower it"),
    Rule(
        r"(\d+) gains, (\d+) delays and (\d+) Dopplers",
        "gains",
        "Gains has {0} values, Delays (samples) {1} and Dopplers (bins) {2}: give one of each for "
        "every path",
    ),
    Rule(
        r"the channel has (\d+) paths: give it (.*)",
        "gains",
        "{label} has {0} values: give {1}, one for each path",
    ),
    Rule(
        r"the lengths differ \(ranges_m has (\d+), speeds_m_s has (\d+), gains_db has (\d+)",
        "ranges_m",
        "Ranges (m) has {0} values, Speeds (m/s) {1} and Gains (dB) {2}: give a value for each "
        "target, or one number for all",
    ),
    Rule(
        r"(\w+) has \d+ values: give (\d+) targets", "{0}", "{label} may list {1} targets at most"
    ),
    Rule(r"path gain .* at most (.*)", "gains", "{label} must be finite, and at most {0}"),
    Rule(r"path delay .* give delays (from 0 to \S+)", "delays", "{label} must be {0}"),
    Rule(r"path Doppler .* (within .*)", "dopplers", "{label} must be {0}"),
    Rule(
        r"max_doppler=\S+ is not a whole number of bins",
        "max_doppler",
        "{label} must be a whole number, unless Fractional Doppler is Yes",
    ),
    Rule(
        r"count=\d+ is more paths than .* use (\d+)",
        "count",
        "{label} must be {0} or less, for each to have a cell of its own: lower it, or raise "
        "Longest delay (samples) or Largest Doppler (bins)",
    ),
    Rule(r"k=\S+ is out of range: use (\d+ to \d+)", "k", "{label} must be from {0}"),
    Rule(
        r"n=\S+ makes the rate k / n too (\w+): use n=(.*)",
        "n",
        "The code rate is too {0}: set {label} to {1}, or change Message bits",
    ),
]
