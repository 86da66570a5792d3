# SPDX-License-Identifier: GPL-3.0-or-later
"""The wording for a frame that is valid, but whose pilot, guard or size a block cannot use.

rule.py says how to read a rule.
"""

from .rule import Rule

FRAME_RULES = [
    Rule(r"frame is a", "frame", "{label} must be 'auto', or the ID of a Frame Definition block"),
    Rule(
        r"this frame has no pilot",
        "frame",
        "{label} has no pilot to estimate from: {in_frame} set Pilot to Zadoff-Chu or Impulse",
    ),
    Rule(
        r"the built-in estimators cannot read",
        "method",
        "The built-in methods cannot read your own pilot: set {label} to your own function, or "
        "{in_frame} set Pilot to Zadoff-Chu or Impulse",
    ),
    Rule(
        r"a frame with no pilot .* and (\d+) samples more",
        "frame",
        "{label} needs a pilot on the air: {in_frame} set Pilot to Zadoff-Chu, and "
        "Guard (samples) to {0} more than the channel's longest delay",
    ),
    Rule(
        r"guard \d+ cannot hold the pulse: use Frame\(guard=(\d+)",
        "frame",
        "{label} has too short a guard for the pulse: {in_frame} set Guard (samples) to {0} more "
        "than the channel's longest delay",
    ),
    Rule(
        r"guard=\d+ is out of range: use (.*)",
        "frame",
        "{label} has too long a guard for the air: {in_frame} set Guard (samples) to {0}",
    ),
    Rule(
        r"N=\d+ (?:gives too few pilots|is out of the estimators' range).*: use (?:N=)?(.*)",
        "frame",
        "{label} has one pilot for each Doppler bin, and this block needs {0}: {in_frame} change "
        "Doppler bins (N)",
    ),
    Rule(
        r".* is too large for the air: use M=(\d+) .* of (\d+)",
        "frame",
        "{label} is too large for the air: {in_frame} set Delay bins (M) to {0} or less, and its "
        "product with Doppler bins (N) to {1} or less",
    ),
    Rule(
        r"this pilot leaves the data too little .*=(.*)",
        "frame",
        "{label} has a pilot that leaves the data too little of a converter's range: {in_frame} "
        "set Pilot boost (dB) to {0}",
    ),
    Rule(
        r"estimator 'threshold' needs",
        "frame",
        "The Method Threshold needs an impulse pilot: choose another, or {in_frame} set Pilot to "
        "Impulse",
    ),
    Rule(
        r"detector 'mrc' does not work on kind",
        "detector",
        "The MRC rake needs zero rows or a built-in pilot: choose another {label}, or {in_frame} "
        "set Kind to Zero rows (zp)",
    ),
    Rule(
        r"detector '\w+' does not work on (.*): use 'lmmse'",
        "detector",
        "This {label} does not work on {0}: choose another, or {in_frame} set Waveform to OTFS",
    ),
]
