# SPDX-License-Identifier: GPL-3.0-or-later
"""The wording for two streams: too few antennas or links, and parts that take only one.

rule.py says how to read a rule.
"""

from .rule import Rule

_LINKS = "each antenna's two links, such as [[h00, h01], [h10, h11]]"

STREAM_RULES = [
    Rule(
        r"an otfs.Pilot has one grid",
        "streams",
        "Your own pilot cannot tell two streams apart: set {label} to 1, or choose another Pilot",
    ),
    Rule(
        r"\d+ receive antenna cannot separate (\d+) streams: use (\d+ to \d+)",
        "antennas",
        "{label} must be from {1}, to separate {0} streams: raise it, or {in_frame} set "
        "Streams to 1",
    ),
    Rule(
        r"the prototype's block has one input",
        "frame",
        "{label} has two streams, and this block takes one: use the LMMSE Equalizer, or "
        "{in_frame} set Streams to 1",
    ),
    Rule(
        r"an antenna has \d+ channels?, and the frame|the list's shape does not match"
        r"|\d+ channels are too few for the",
        "channel paths",
        "For two streams, {label} must list " + _LINKS,
    ),
    Rule(
        r"the list gives h.* for two senders",
        "channel",
        "{label} lists the links of two senders: give each antenna one channel, or {in_frame} set "
        "Streams to 2",
    ),
    Rule(
        r"streams=1 cannot carry a frame",
        "streams",
        "The frame has two streams: set {label} to 2",
    ),
    Rule(
        r"M=\d+ leaves no room beside the pilots of two streams.* M=(\d+)",
        "streams",
        "The Preset has no room for two pilots: set {label} to 1, or use {0} delay bins or more",
    ),
    Rule(
        r"which is too large for two streams",
        "streams",
        "The Preset is too large for two streams: set {label} to 1, or use a smaller one",
    ),
    Rule(
        r"Targets have no angles",
        "channel fading",
        "Targets cannot echo two senders: choose another {label}, or use one stream",
    ),
    Rule(
        r"(?:the channel .*: )?(?:tx_correlation=\S+ cannot be given|.* leave tx_correlation)",
        "tx_correlation",
        "{label} must be 0 for this Channel, or 1 to give both senders the same",
    ),
]
