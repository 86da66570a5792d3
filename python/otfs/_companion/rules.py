# SPDX-License-Identifier: GPL-3.0-or-later
"""What the block definitions in grc/ call while Companion checks a flowgraph.

Those blocks have two hidden fields. `variables` is the flowgraph's namespace, in which a field
that says 'auto' finds its value. The type of `checks` is check(), since Companion shows the text
of an exception there, and of a failed assertion only its source.
"""

import ast
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .. import _detection, _estimation
from .._channel.antennas import channels_of
from .._channel.channel import Paths, Taps
from .._channel.channel_source import source_for
from .._channel.continuous import ContinuousFading
from .._channel.fading import Fading
from .._channel.profiles import PROFILES, SCALABLE
from .._fec.ldpc import Ldpc
from .._modem.header import CODE_RATES, checked_coding
from .._modem.preset import Preset, default_fec
from .._support import checks
from .._sync.burst import Burst
from .._waveform.frame import Frame
from .._waveform.pilot import PILOTS

# What each field follows. With none of them in the flowgraph, it takes the first one's default.
_KINDS: dict[str, tuple[type, ...]] = {
    "frame": (Frame,),
    "channel": (Fading, Paths, Taps),
    "fading": (Fading,),
    "ldpc": (Ldpc,),
}


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _only_variable(field: str, variables: Mapping[str, Any]) -> str | None:
    names = sorted(name for name, value in variables.items() if isinstance(value, _KINDS[field]))
    if len(names) > 1:
        raise ValueError(f"'auto' could mean {' or '.join(names)}: put one of them in this field")
    return names[0] if names else None


def value_of(field: str, given: Any, variables: Mapping[str, Any]) -> Any:
    if not is_auto(given):
        return given
    name = _only_variable(field, variables)
    return variables[name] if name else _KINDS[field][0]()


def followed(field: str, variables: Mapping[str, Any]) -> str:
    """Return the code for what 'auto' means in this field: a variable's ID, or the default."""
    return _only_variable(field, variables) or f"otfs.{_KINDS[field][0].__name__}()"


def _chosen(given: str, options: Collection[str], variables: Mapping[str, Any]) -> Any:
    """Return a drop-down field's value. Companion gives the ID of a variable that is not text."""
    return given if given.casefold() in options else variables.get(given, given)


def _switch(given: Any) -> Any:
    """Return a yes-or-no field's value, reading a Parameter's text as if it had been typed."""
    try:
        return ast.literal_eval(given) if isinstance(given, str) else given
    except (ValueError, SyntaxError):
        raise ValueError(f"{given!r} is neither True nor False: give one of them") from None


def frame(
    variables: Mapping[str, Any],
    M: int,
    N: int,
    guard: int,
    kind: str,
    waveform: str,
    subcarrier_spacing: float,
    pilot: str,
    pilot_boost_db: float | None,
) -> Frame:
    """Return the value of an OTFS Frame block."""
    pilot = _chosen(pilot, ["none", *PILOTS], variables)
    with_pilot = () if str(pilot).casefold() == "none" else (pilot, pilot_boost_db)
    return Frame(M, N, guard, kind, waveform, subcarrier_spacing, *with_pilot)


def fading(
    variables: Mapping[str, Any],
    profile: str,
    file: str,
    speed_kmh: float,
    carrier_hz: float,
    fractional_doppler: Any,
    fractional_delay: Any,
    delay_spread_ns: float,
) -> Fading:
    """Return the value of an OTFS Fading block."""
    profile = _chosen(profile, ["csv", *PROFILES], variables)
    name = str(profile).casefold()
    return Fading(
        file if name == "csv" else profile,
        speed_kmh,
        carrier_hz,
        _switch(fractional_doppler),
        _switch(fractional_delay),
        delay_spread_ns if name in SCALABLE else None,
    )


@contextmanager
def _quietly() -> Iterator[None]:
    """Companion checks at each edit. The program will warn, once."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def check(
    variables: Mapping[str, Any],
    frame: Any,
    channel: Any = None,
    paths: Any = None,
    detector: Any = "lmmse",
    estimator: str | None = None,
    air: bool = False,
) -> str:
    """Raises what the block would at its start."""
    frame = checks.instance("frame", value_of("frame", frame, variables), Frame)
    if channel is not None:
        with _quietly():
            given = value_of("channel", channel, variables)
            for own in given if isinstance(given, (list, tuple)) else [given]:
                source_for(frame, own)
    for own in [] if paths is None else channels_of(paths, 0)[0]:
        source_for(frame, own)
    _detection.resolve(detector, frame)
    if estimator is not None:
        _estimation.resolve(estimator, frame)
    if air:
        Burst(frame)
    return "raw"


def check_coding(
    variables: Mapping[str, Any], modulation: str, code_rate: str, fec: str, preset: Any
) -> str:
    if not isinstance(held := _chosen(code_rate, CODE_RATES, variables), str):
        raise ValueError(
            f"{code_rate} holds {held!r}, and a code rate is text: put it in quotes, like '1/2'"
        )
    own = default_fec(Preset.named(preset), code_rate) if fec == "auto" else fec
    checked_coding(modulation, code_rate, own)
    return "raw"


def check_ldpc(variables: Mapping[str, Any], ldpc: Any, vlen: int = 1) -> str:
    checks.instance("code", value_of("ldpc", ldpc, variables), Ldpc)._check_items(vlen)
    return "raw"


def check_fading(variables: Mapping[str, Any], fading: Any, sample_rate: float) -> str:
    with _quietly():
        ContinuousFading(value_of("fading", fading, variables), sample_rate)
    return "raw"
