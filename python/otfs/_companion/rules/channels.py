# SPDX-License-Identifier: GPL-3.0-or-later
"""The wording for a channel that a block cannot use, or that does not fit its frame or rate.

rule.py says how to read a rule.
"""

from .rule import Rule

CHANNEL_RULES = [
    Rule(
        r"a target's speed of (.*) is out of range: use (.*)",
        "address channel fading",
        "{label} has a target at {0}: its speed must be {1}",
    ),
    Rule(
        r"(?:the channel .*: )?(?:path|tap) delay .* exceeds guard (\d+): use Frame\(guard=(\d+)",
        "channel paths",
        "{label} has longer delays than the frame's guard of {0} samples holds: {in_frame} set "
        "Guard (samples) to {1} or more",
    ),
    Rule(
        r"path (?:delay|Doppler) .* is not usable",
        "channel",
        "{label} has a delay or a Doppler shift far beyond this frame's grid: check the units in "
        "its Definition block and in the frame's",
    ),
    Rule(
        r"the taps end before the frame does",
        "channel paths",
        "{label} ends before the frame does: give a longer one, or {in_frame} lower "
        "Doppler bins (N)",
    ),
    Rule(
        r".* was measured at (\S+ MS/s), and this frame has (\S+): use M=(\d+) .* of (\S+)",
        "channel",
        "{label} was measured at {0}, and the frame has {1} MS/s: {in_frame} set Delay bins (M) "
        "to {2} and Spacing (Hz) to {3}",
    ),
    Rule(
        r".* holds \d+ samples of each frame's channel.* N=(\d+)",
        "channel",
        "{label} was measured on a shorter frame: {in_frame} set Doppler bins (N) to {0} or less",
    ),
    Rule(
        r".* is not a channel file that can be read: (.*?)(?:; otfs sound.*)?$",
        "channel",
        "{label} names a file that holds no channel: {0}",
    ),
    Rule(
        r"channel is the CSV file",
        "channel",
        "{label} cannot name a CSV file: give that to a Fading Definition block, whose Profile is "
        "From a CSV file",
    ),
    Rule(
        r"channel is ",
        "channel",
        "{label} must be 'auto', the ID of a Definition block of a channel, a list of Paths "
        "Definition blocks, a function from a Python Module block, or the quoted name of a .mat or "
        ".npz file from a sounding",
    ),
    Rule(
        r"channel \d+ of the list|the list of channels is empty",
        "channel",
        "A list in {label} must hold IDs of Paths Definition blocks",
    ),
    Rule(
        r"(?:the channel .*: )?(?:correlation=\S+ cannot be given|it gives each antenna's)",
        "correlation",
        "{label} must be 0 for this Channel, or 1 to give all antennas the same",
    ),
    Rule(r"the channel \S+ has a draw", "fading", "{label} must be a Fading Definition block's ID"),
    Rule(r"the channel '(.*?)': (.*)", "channel", "{label} holds {0}, which failed: {1}"),
    Rule(r"paths is a", "paths", "{label} must be None, or the ID of a Paths Definition block"),
    Rule(
        r"fading is a",
        "fading",
        "{label} must be 'auto', or the ID of a Fading Definition block or a Targets "
        "Definition block",
    ),
    Rule(
        r"\d+ channels do not match antennas=(\d+)",
        "channel paths",
        "{label} must list one channel for each antenna, and this block has {0}",
    ),
    Rule(
        r"a Doppler of (\S+ Hz) is over (\S+) of",
        "sample_rate",
        "The channel's Doppler shift of {0} is over {1} of {label}: raise that, or lower "
        "Speed (km/h) or Carrier (Hz) in the Fading Definition block",
    ),
    Rule(
        r"a Doppler shift of (\S+ Hz) is not below half of the sample rate (\S+ Hz)",
        "sample_rate channel",
        "The channel's Doppler shift of {0} must be below half of the sample rate, {1}: lower "
        "Doppler shift (Hz) in the Fading Definition block",
    ),
    Rule(
        r"a Doppler rate of .* crosses (\S+) Doppler bins in a frame, and the limit is (\d+)",
        "channel",
        "{label} drifts by {0} Doppler bins in a frame, and the limit is {1}: lower "
        "Doppler rate (Hz/s) in the Fading Definition block, or use Continuous Fading",
    ),
    Rule(
        r"the rays' delays span (\S+ s), or (\S+) samples",
        "channel",
        "{label} has rays that span {0}, or {1} samples, which no guard holds: check the unit of "
        "the delays in the CSV file's heading",
    ),
    Rule(
        r"a delay of (\S+) samples is over the limit of (\d+)",
        "sample_rate",
        "The channel's delay of {0} samples is over the limit of {1}: lower {label}, or choose a "
        "shorter Profile in the Fading Definition block",
    ),
]
