# SPDX-License-Identifier: GPL-3.0-or-later
"""The wording for a block's own settings: detector, estimator, code, rate, radio and radar.

rule.py says how to read a rule.
"""

from .rule import Rule

BLOCK_RULES = [
    Rule(
        r"'turbo' needs a code",
        "detector",
        "Turbo equalization needs a code, so only the packet modem has it: set {label} to "
        "Expectation propagation, which is its counterpart for uncoded frames",
    ),
    Rule(
        r"no signature found",
        "function detector",
        "{label} must name your detector, from a Python Module block",
    ),
    Rule(
        r"the estimator .* cannot be called",
        "estimator_function function",
        "{label} must take two arguments: the frame, and its samples",
    ),
    *(
        rule
        for role, fields in (("detector", "detector"), ("estimator", "method estimator"))
        for rule in (
            Rule(
                rf"{role} '\S+' has no setting '(.*)': (.*)",
                fields,
                "{label} has no setting {0}: {1}",
            ),
            Rule(
                rf"{role} '\S+': (\w+)=\S+ is (?:out of range: use|not) (.*?)(?::|$)",
                fields,
                "The setting {0} in {label} must be {1}",
            ),
        )
    ),
    Rule(
        r".* is not usable: write NAME:KEY",
        "detector method estimator",
        "{label} must have each setting after its name and a colon, with an equals sign and a "
        "number, as the Documentation tab shows",
    ),
    Rule(
        r"estimator 'imperfect' needs its error",
        "method",
        "{label} needs the size of the error: choose it in the list, or see the Documentation tab",
    ),
    Rule(r"'bound' needs", "detector", "{label} must be one of these: {choices}"),
    Rule(
        r"(?:unknown estimator|estimator 'threshold'|'imperfect' needs)",
        "method estimator",
        "{label} must be one of these: {choices}",
    ),
    Rule(
        r"unknown disable (.*): use one of (.*)",
        "disable",
        "{label} holds {0}: list only names among {1}",
    ),
    Rule(r"code is a", "ldpc", "{label} must be 'auto', or the ID of an LDPC Definition block"),
    Rule(
        r"n=(\d+) is not a multiple of vlen=\d+: use n=(\d+)",
        "vlen",
        "{label} must divide the codeword's {0} bits: change it, or set Codeword bits to {1} in "
        "the LDPC Definition block",
    ),
    Rule(
        r"fec 'ldpc' needs a code_rate: use one of (.*)",
        "code_rate",
        "LDPC needs a {label}: choose one of {0}, or set Code to Convolutional",
    ),
    Rule(
        r"modulation and code_rate .* need LDPC",
        "fec",
        "This Modulation and Code rate need LDPC: set {label} to LDPC",
    ),
    Rule(
        r".* sample rate, (\S+ MS/s), cannot hold this frame's (\S+ MHz)",
        "sample_rate",
        "{label} is {0}, which cannot hold the frame's {1}: raise it, or {in_frame} lower "
        "Delay bins (M) or Spacing (Hz)",
    ),
    Rule(
        r".* sample rate, (\S+ MS/s), cannot hold this preset's (\S+ MHz)",
        "sample_rate",
        "{label} is {0}, which cannot hold the preset's {1}: raise it, or choose a slower Preset",
    ),
    Rule(
        r".* sample rate, (\S+ MS/s), is over (\d+) times this (\w+'s)",
        "sample_rate",
        "{label} is {0}, which is over {1} times the {2}: lower it",
    ),
    Rule(
        r"threads=\d+ needs too large buffers for this frame: use (.*)",
        "threads",
        "{label} must be {0} for so large a frame",
    ),
    Rule(r"the address .*, since it has no name", "address", "{label} needs a name, like sim:lab"),
    Rule(r"the address .* is wrong, since (.*)", "address", "{label} is wrong, since {0}"),
    Rule(r"speed=\S+ is out of range: use (.*)", "address", "The speed in {label} must be {0}"),
    Rule(
        r"(max_range_m|max_speed_m_s)=\S+ is too large a search area: at .* use (\S+) or less",
        "{0}",
        "{label} must be {1} or less at this sample rate and carrier",
    ),
    Rule(
        r"max_range_m=\S+ is too large a search area: .* an echo from beyond (\S+)",
        "max_range_m",
        "{label} must be {0} or less for so short a map: lower it, or raise Frames in a map",
    ),
    Rule(
        r"the search area is (\S+) times too large",
        "max_range_m",
        "The search is {0} times too large: lower {label}, Greatest speed (m/s) or Frames in a map",
    ),
    Rule(r"only (\d+) of threads=", "threads", "This system starts only {0}: lower {label}"),
    Rule(r"the number of tones=.* use (\d+)", "tones_hz", "{label} may list {0} tones at most"),
]
