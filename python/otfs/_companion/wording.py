# SPDX-License-Identifier: GPL-3.0-or-later
"""Puts a constructor's error in the words of Companion's dialog.

Our messages name Python's arguments and the command line's options. A dialog has fields with
labels instead. So a table of regular expressions gives, for each message, the field at fault and a
text that names fields by their labels. tests/test_companion_errors.py tries wrong values in every
field, and fails if a message is missing from the table.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .fields import FieldError

# Companion's fields (gnuradio.grc.core.params.Param) by their IDs. A field's `name` is its label.
Fields = Mapping[str, Any]


class Fault(NamedTuple):
    field: str  # the ID of the field at fault, or "" for the block as a whole
    text: str


class _Rule(NamedTuple):
    pattern: str  # matches the start of Python's message
    # The rule holds for a block that has one of these fields, and blames the first that it has.
    # "{0}" is the pattern's first group.
    fields: str
    # "{0}", "{1}" and so on are the pattern's groups, and "{label}" is the blamed field's label.
    # "{choices}" lists its drop-down entries, and "{in_frame}" says where the frame is defined.
    text: str


_GRID = "Delay bins (M) or Doppler bins (N)"

_DEFINITION_RULES = [
    _Rule(r"a grid of M=[1-9]\d* by N=\S+ is empty", "N", "{label} must be 1 or more"),
    _Rule(r"a grid of .* is empty", "M", "{label} must be 1 or more"),
    _Rule(r"guard \S+ is negative", "guard", "{label} must be 0 or more"),
    _Rule(
        r"a frame of .* memory limit of (\d+)",
        "M",
        "A frame holds {0} samples at most: lower " + _GRID,
    ),
    _Rule(
        r"guard \d+ does not fit .* guard=(\d+)",
        "guard",
        "{label} does not fit this grid: set it to {0} or less, or raise " + _GRID,
    ),
    _Rule(r"guard \d+ is past the limit of (\d+)", "guard", "{label} must be {0} or less"),
    _Rule(
        r".* equalizer's memory limit of (\d+ GiB).* guard=(\d+)",
        "guard",
        "The equalizer would need over {0}: set {label} to {1} or less, or lower " + _GRID,
    ),
    _Rule(
        r"kind 'zp' zeroes delay rows",
        "kind",
        "OFDM has no delay rows to zero: choose another {label}, or set Waveform to OTFS",
    ),
    _Rule(
        r"waveform 'otsm' needs N .* use N=(\d+) or N=(\d+)",
        "N",
        "OTSM needs a power of two: set {label} to {0} or {1}",
    ),
    _Rule(r"the waveform (.*)", "own_waveform", "{label} cannot be used: {0}"),
    _Rule(
        r"M=\d+ leaves no room for data .* M=(\d+)",
        "M",
        "The pilot leaves no room for data: set {label} to {0} or more, or lower Guard (samples)",
    ),
    _Rule(
        r"the pilot's \w+ has shape (.*), and the frame has M=(\d+) .* N=(\d+)",
        "own_pilot",
        "{label} has the shape {0}, and the grid is {1} by {2}: change it, or " + _GRID,
    ),
    _Rule(
        r"the pilot uses the last (\d+) delay rows",
        "own_pilot",
        "{label} must leave the last {0} delay rows empty: clear them, or choose another Kind",
    ),
    _Rule(
        r"pilot_boost_db has no pilot to boost: the pilot's",
        "pilot_boost_db",
        "{label} must be None for a pilot whose grid is all zero",
    ),
    _Rule(r"delay_ns=", "delay_spread_ns", "{label} is so large that a delay passes 1 s: lower it"),
    _Rule(
        r"(\d+) gains, (\d+) delays and (\d+) Dopplers",
        "gains",
        "Gains has {0} values, Delays (samples) {1} and Dopplers (bins) {2}: give one of each for "
        "every path",
    ),
    _Rule(
        r"the channel has (\d+) paths: give it (.*)",
        "gains",
        "{label} has {0} values: give {1}, one for each path",
    ),
    _Rule(
        r"the lengths differ \(ranges_m has (\d+), speeds_m_s has (\d+), gains_db has (\d+)",
        "ranges_m",
        "Ranges (m) has {0} values, Speeds (m/s) {1} and Gains (dB) {2}: give a value for each "
        "target, or one number for all",
    ),
    _Rule(
        r"(\w+) has \d+ values: give (\d+) targets", "{0}", "{label} may list {1} targets at most"
    ),
    _Rule(r"path gain .* at most (.*)", "gains", "{label} must be finite, and at most {0}"),
    _Rule(r"path delay .* give delays (from 0 to \S+)", "delays", "{label} must be {0}"),
    _Rule(r"path Doppler .* (within .*)", "dopplers", "{label} must be {0}"),
    _Rule(
        r"max_doppler=\S+ is not a whole number of bins",
        "max_doppler",
        "{label} must be a whole number, unless Fractional Doppler is Yes",
    ),
    _Rule(
        r"count=\d+ is more paths than .* use (\d+)",
        "count",
        "{label} must be {0} or less, for each to have a cell of its own: lower it, or raise "
        "Longest delay (samples) or Largest Doppler (bins)",
    ),
    _Rule(r"k=\S+ is out of range: use (\d+ to \d+)", "k", "{label} must be from {0}"),
    _Rule(
        r"n=\S+ makes the rate k / n too (\w+): use n=(.*)",
        "n",
        "The code rate is too {0}: set {label} to {1}, or change Message bits",
    ),
]

_LINKS = "each antenna's two links, such as [[h00, h01], [h10, h11]]"

_STREAM_RULES = [
    _Rule(
        r"an otfs.Pilot has one grid",
        "streams",
        "Your own pilot cannot tell two streams apart: set {label} to 1, or choose another Pilot",
    ),
    _Rule(
        r"\d+ receive antenna cannot separate (\d+) streams: use (\d+ to \d+)",
        "antennas",
        "{label} must be from {1}, to separate {0} streams: raise it, or {in_frame} set "
        "Streams to 1",
    ),
    _Rule(
        r"the prototype's block has one input",
        "frame",
        "{label} has two streams, and this block takes one: use the LMMSE Equalizer, or "
        "{in_frame} set Streams to 1",
    ),
    _Rule(
        r"an antenna has \d+ channels?, and the frame|the list's shape does not match"
        r"|\d+ channels are too few for the",
        "channel paths",
        "For two streams, {label} must list " + _LINKS,
    ),
    _Rule(
        r"the list gives h.* for two senders",
        "channel",
        "{label} lists the links of two senders: give each antenna one channel, or {in_frame} set "
        "Streams to 2",
    ),
    _Rule(
        r"Targets have no angles",
        "channel fading",
        "Targets cannot echo two senders: choose another {label}, or use one stream",
    ),
    _Rule(
        r"(?:the channel .*: )?(?:tx_correlation=\S+ cannot be given|.* leave tx_correlation)",
        "tx_correlation",
        "{label} must be 0 for this Channel, or 1 to give both senders the same",
    ),
]

_CHANNEL_RULES = [
    _Rule(
        r"a target's speed of (.*) is out of range: use (.*)",
        "address channel fading",
        "{label} has a target at {0}: its speed must be {1}",
    ),
    _Rule(
        r"(?:the channel .*: )?(?:path|tap) delay .* exceeds guard (\d+): use Frame\(guard=(\d+)",
        "channel paths",
        "{label} has longer delays than the frame's guard of {0} samples holds: {in_frame} set "
        "Guard (samples) to {1} or more",
    ),
    _Rule(
        r"path (?:delay|Doppler) .* is not usable",
        "channel",
        "{label} has a delay or a Doppler shift far beyond this frame's grid: check the units in "
        "its Definition block and in the frame's",
    ),
    _Rule(
        r"the taps end before the frame does",
        "channel paths",
        "{label} ends before the frame does: give a longer one, or {in_frame} lower "
        "Doppler bins (N)",
    ),
    _Rule(
        r".* was measured at (\S+ MS/s), and this frame has (\S+): use M=(\d+) .* of (\S+)",
        "channel",
        "{label} was measured at {0}, and the frame has {1} MS/s: {in_frame} set Delay bins (M) "
        "to {2} and Spacing (Hz) to {3}",
    ),
    _Rule(
        r".* holds \d+ samples of each frame's channel.* N=(\d+)",
        "channel",
        "{label} was measured on a shorter frame: {in_frame} set Doppler bins (N) to {0} or less",
    ),
    _Rule(
        r".* is not a channel file that can be read: (.*?)(?:; otfs sound.*)?$",
        "channel",
        "{label} names a file that holds no channel: {0}",
    ),
    _Rule(
        r"channel is the CSV file",
        "channel",
        "{label} cannot name a CSV file: give that to a Fading Definition block, whose Profile is "
        "From a CSV file",
    ),
    _Rule(
        r"channel is ",
        "channel",
        "{label} must be 'auto', the ID of a Definition block of a channel, a list of Paths "
        "Definition blocks, a function from a Python Module block, or the quoted name of a .mat or "
        ".npz file from a sounding",
    ),
    _Rule(
        r"channel \d+ of the list|the list of channels is empty",
        "channel",
        "A list in {label} must hold IDs of Paths Definition blocks",
    ),
    _Rule(
        r"(?:the channel .*: )?(?:correlation=\S+ cannot be given|it gives each antenna's)",
        "correlation",
        "{label} must be 0 for this Channel, or 1 to give all antennas the same",
    ),
    _Rule(
        r"the channel \S+ has a draw", "fading", "{label} must be a Fading Definition block's ID"
    ),
    _Rule(r"the channel '(.*?)': (.*)", "channel", "{label} holds {0}, which failed: {1}"),
    _Rule(r"paths is a", "paths", "{label} must be None, or the ID of a Paths Definition block"),
    _Rule(
        r"fading is a",
        "fading",
        "{label} must be 'auto', or the ID of a Fading Definition block or a Targets "
        "Definition block",
    ),
    _Rule(
        r"\d+ channels do not match antennas=(\d+)",
        "channel paths",
        "{label} must list one channel for each antenna, and this block has {0}",
    ),
    _Rule(
        r"a Doppler of (\S+ Hz) is over (\S+) of",
        "sample_rate",
        "The channel's Doppler shift of {0} is over {1} of {label}: raise that, or lower "
        "Speed (km/h) or Carrier (Hz) in the Fading Definition block",
    ),
    _Rule(
        r"a Doppler shift of (\S+ Hz) is not below half of the sample rate (\S+ Hz)",
        "sample_rate channel",
        "The channel's Doppler shift of {0} must be below half of the sample rate, {1}: lower "
        "Doppler shift (Hz) in the Fading Definition block",
    ),
    _Rule(
        r"a Doppler rate of .* crosses (\S+) Doppler bins in a frame, and the limit is (\d+)",
        "channel",
        "{label} drifts by {0} Doppler bins in a frame, and the limit is {1}: lower "
        "Doppler rate (Hz/s) in the Fading Definition block, or use Continuous Fading",
    ),
    _Rule(
        r"the rays' delays span (\S+ s), or (\S+) samples",
        "channel",
        "{label} has rays that span {0}, or {1} samples, which no guard holds: check the unit of "
        "the delays in the CSV file's heading",
    ),
    _Rule(
        r"a delay of (\S+) samples is over the limit of (\d+)",
        "sample_rate",
        "The channel's delay of {0} samples is over the limit of {1}: lower {label}, or choose a "
        "shorter Profile in the Fading Definition block",
    ),
]

_FRAME_RULES = [
    _Rule(r"frame is a", "frame", "{label} must be 'auto', or the ID of a Frame Definition block"),
    _Rule(
        r"this frame has no pilot",
        "frame",
        "{label} has no pilot to estimate from: {in_frame} set Pilot to Zadoff-Chu or Impulse",
    ),
    _Rule(
        r"the built-in estimators cannot read",
        "method",
        "The built-in methods cannot read your own pilot: set {label} to your own function, or "
        "{in_frame} set Pilot to Zadoff-Chu or Impulse",
    ),
    _Rule(
        r"a frame with no pilot .* and (\d+) samples more",
        "frame",
        "{label} needs a pilot on the air: {in_frame} set Pilot to Zadoff-Chu, and "
        "Guard (samples) to {0} more than the channel's longest delay",
    ),
    _Rule(
        r"guard \d+ cannot hold the pulse: use Frame\(guard=(\d+)",
        "frame",
        "{label} has too short a guard for the pulse: {in_frame} set Guard (samples) to {0} more "
        "than the channel's longest delay",
    ),
    _Rule(
        r"guard=\d+ is out of range: use (.*)",
        "frame",
        "{label} has too long a guard for the air: {in_frame} set Guard (samples) to {0}",
    ),
    _Rule(
        r"N=\d+ (?:gives too few pilots|is out of the estimators' range).*: use (?:N=)?(.*)",
        "frame",
        "{label} has one pilot for each Doppler bin, and this block needs {0}: {in_frame} change "
        "Doppler bins (N)",
    ),
    _Rule(
        r".* is too large for the air: use M=(\d+) .* of (\d+)",
        "frame",
        "{label} is too large for the air: {in_frame} set Delay bins (M) to {0} or less, and its "
        "product with Doppler bins (N) to {1} or less",
    ),
    _Rule(
        r"this pilot leaves the data too little .*=(.*)",
        "frame",
        "{label} has a pilot that leaves the data too little of a converter's range: {in_frame} "
        "set Pilot boost (dB) to {0}",
    ),
    _Rule(
        r"estimator 'threshold' needs",
        "frame",
        "The Method Threshold needs an impulse pilot: choose another, or {in_frame} set Pilot to "
        "Impulse",
    ),
    _Rule(
        r"detector 'mrc' does not work on kind",
        "detector",
        "The MRC rake needs zero rows or a built-in pilot: choose another {label}, or {in_frame} "
        "set Kind to Zero rows (zp)",
    ),
    _Rule(
        r"detector '\w+' does not work on (.*): use 'lmmse'",
        "detector",
        "This {label} does not work on {0}: choose another, or {in_frame} set Waveform to OTFS",
    ),
]

_BLOCK_RULES = [
    _Rule(
        r"'turbo' needs a code",
        "detector",
        "Turbo equalization needs a code, so only the packet modem has it: set {label} to "
        "Expectation propagation, which is its counterpart for uncoded frames",
    ),
    _Rule(
        r"no signature found",
        "function detector",
        "{label} must name your detector, from a Python Module block",
    ),
    _Rule(
        r"the estimator .* cannot be called",
        "estimator_function function",
        "{label} must take two arguments: the frame, and its samples",
    ),
    *(
        rule
        for role, fields in (("detector", "detector"), ("estimator", "method estimator"))
        for rule in (
            _Rule(
                rf"{role} '\S+' has no setting '(.*)': (.*)",
                fields,
                "{label} has no setting {0}: {1}",
            ),
            _Rule(
                rf"{role} '\S+': (\w+)=\S+ is (?:out of range: use|not) (.*?)(?::|$)",
                fields,
                "The setting {0} in {label} must be {1}",
            ),
        )
    ),
    _Rule(
        r".* is not usable: write NAME:KEY",
        "detector method estimator",
        "{label} must have each setting after its name and a colon, with an equals sign and a "
        "number, as the Documentation tab shows",
    ),
    _Rule(
        r"estimator 'imperfect' needs its error",
        "method",
        "{label} needs the size of the error: choose it in the list, or see the Documentation tab",
    ),
    _Rule(r"'bound' needs", "detector", "{label} must be one of these: {choices}"),
    _Rule(
        r"(?:unknown estimator|estimator 'threshold'|'imperfect' needs)",
        "method estimator",
        "{label} must be one of these: {choices}",
    ),
    _Rule(
        r"unknown disable (.*): use one of (.*)",
        "disable",
        "{label} holds {0}: list only names among {1}",
    ),
    _Rule(r"code is a", "ldpc", "{label} must be 'auto', or the ID of an LDPC Definition block"),
    _Rule(
        r"n=(\d+) is not a multiple of vlen=\d+: use n=(\d+)",
        "vlen",
        "{label} must divide the codeword's {0} bits: change it, or set Codeword bits to {1} in "
        "the LDPC Definition block",
    ),
    _Rule(
        r"fec 'ldpc' needs a code_rate: use one of (.*)",
        "code_rate",
        "LDPC needs a {label}: choose one of {0}, or set Code to Convolutional",
    ),
    _Rule(
        r"modulation and code_rate .* need LDPC",
        "fec",
        "This Modulation and Code rate need LDPC: set {label} to LDPC",
    ),
    _Rule(
        r".* sample rate, (\S+ MS/s), cannot hold this frame's (\S+ MHz)",
        "sample_rate",
        "{label} is {0}, which cannot hold the frame's {1}: raise it, or {in_frame} lower "
        "Delay bins (M) or Spacing (Hz)",
    ),
    _Rule(
        r".* sample rate, (\S+ MS/s), cannot hold this preset's (\S+ MHz)",
        "sample_rate",
        "{label} is {0}, which cannot hold the preset's {1}: raise it, or choose a slower Preset",
    ),
    _Rule(
        r".* sample rate, (\S+ MS/s), is over (\d+) times this (\w+'s)",
        "sample_rate",
        "{label} is {0}, which is over {1} times the {2}: lower it",
    ),
    _Rule(
        r"threads=\d+ needs too large buffers for this frame: use (.*)",
        "threads",
        "{label} must be {0} for so large a frame",
    ),
    _Rule(r"the address .*, since it has no name", "address", "{label} needs a name, like sim:lab"),
    _Rule(r"the address .* is wrong, since (.*)", "address", "{label} is wrong, since {0}"),
    _Rule(r"speed=\S+ is out of range: use (.*)", "address", "The speed in {label} must be {0}"),
    _Rule(
        r"(max_range_m|max_speed_m_s)=\S+ is too large a search area: at .* use (\S+) or less",
        "{0}",
        "{label} must be {1} or less at this sample rate and carrier",
    ),
    _Rule(
        r"max_range_m=\S+ is too large a search area: .* an echo from beyond (\S+)",
        "max_range_m",
        "{label} must be {0} or less for so short a map: lower it, or raise Frames in a map",
    ),
    _Rule(
        r"the search area is (\S+) times too large",
        "max_range_m",
        "The search is {0} times too large: lower {label}, Greatest speed (m/s) or Frames in a map",
    ),
    _Rule(r"only (\d+) of threads=", "threads", "This system starts only {0}: lower {label}"),
    _Rule(r"the number of tones=.* use (\d+)", "tones_hz", "{label} may list {0} tones at most"),
]

# The messages of _support/checks.py, which open with the argument's name.
_GENERAL_RULES = [
    _Rule(r"(\w+)=\S+ is out of range: use (?:a value )?(.*)", "{0}", "{label} must be {1}"),
    _Rule(r"(\w+)=.* is not a whole number", "{0}", "{label} must be a whole number"),
    _Rule(r"(\w+)=.* is not usable", "{0}", "{label} must be a finite real number"),
    _Rule(r"(gains) (?:is not usable|has shape)", "{0}", "{label} must be a list of numbers"),
    _Rule(r"(\w+) (?:is not usable|has shape)", "{0}", "{label} must be a list of real numbers"),
    _Rule(r"(\w+)=.*: give True or False", "{0}", "{label} must be Yes or No"),
    _Rule(r"unknown (\w+) ", "{0}", "{label} must be one of these: {choices}"),
    # A CSV file's errors follow its name, and speak of its lines and columns.
    _Rule(r".*: delay_ns=", "file", "{label} has a delay that is not from 0 to 1 s"),
    _Rule(r".*: power_db=", "file", "{label} has a power that is not within 300 dB of 0 dB"),
    _Rule(r".*?: (.*)", "file", "{label} cannot be used: {0}"),
]

_RULES = [
    *_DEFINITION_RULES,
    *_STREAM_RULES,
    *_CHANNEL_RULES,
    *_FRAME_RULES,
    *_BLOCK_RULES,
    *_GENERAL_RULES,
]


def reword(error: Exception, fields: Fields, frame_id: str | None) -> Fault:
    """Return the field at fault and the dialog's text for a constructor's exception.

    Args:
        fields: those of the block that was refused.
        frame_id: the ID of the Frame Definition block that it uses, if it uses one.
    """
    if isinstance(error, FieldError):
        return _fault(fields[error.field], str(error))
    in_frame = "use a Frame Definition block, and there"
    if frame_id:
        in_frame = f"in the Frame Definition block '{frame_id}',"
    # Continuous Fading's one SNR field gives either argument.
    message, rules = re.sub("^esn0_db=", "snr_db=", str(error)), _RULES
    if isinstance(error, OSError):
        message = f"{error.filename}: {error.strerror}"
        rules = [_Rule(r"(.*)", "channel file", "{label} cannot be read: {0}")]
    for rule in rules:
        if match := re.match(rule.pattern, message, re.DOTALL):
            for key in rule.fields.format(*match.groups()).split():
                if key in fields:
                    field = _field_in_use(key, fields)
                    return _fault(field, rule.text, *match.groups(), in_frame=in_frame)
    return Fault("", f"This block cannot be made with these settings: {message}")


def _field_in_use(key: str, fields: Fields) -> Any:
    """Return the field of this ID, or the one that the block reads in its place."""
    if key == "sample_rate" and "usrp" in fields and fields["usrp"].get_evaluated():
        return fields["usrp"]
    if key == "file" and fields["profile"].get_evaluated().casefold() != "csv":
        return fields["profile"]
    return fields[key]


def _fault(field: Any, template: str, *groups: str, in_frame: str = "") -> Fault:
    """Return the fault in this field, with the placeholders of a rule's text filled in."""
    # Companion gives a text field the ID, and not the value, of a variable that holds a number.
    name = field.value.strip()
    held = field.parent_flowgraph.namespace.get(name)
    if field.dtype == "string" and field.options and isinstance(held, (int, float)):
        remedy = f"put the value in quotes, like '{field.default}'"
        return Fault(field.key, f"{name} holds {held}, and {field.name} takes text: {remedy}")
    choices = "; ".join(field.options.values())
    text = template.format(*groups, label=field.name, choices=choices, in_frame=in_frame)
    return Fault(field.key, text)
