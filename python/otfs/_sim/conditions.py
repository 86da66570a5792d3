# SPDX-License-Identifier: GPL-3.0-or-later
"""The conditions of a simulated link: its fading, its radios' impairments, and interference.

These are descriptions alone, and need no GNU Radio. air.py builds the blocks that apply them.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._channel.fading import Fading
from .._channel.profiles import Profile
from .._support import checks
from .._sync.burst import Burst
from .._sync.clock import max_clock_offset
from .._sync.preamble import MAX_OFFSET

NO_FADING = Fading(Profile([0], [0], line_of_sight=True), speed_kmh=0)  # one constant path
TYPICAL = Fading(fractional_delay=True, fractional_doppler=True)  # the default profile and speed

# The default period of impulsive interference, in frames. It is a little over one, so that the
# impulses hit each part of the frame in turn.
_IMPULSE_PERIOD_FRAMES = 1.037


@dataclass(frozen=True)
class FrontEnd:
    """The impairments of a pair of radios, as arguments of otfs.impairments.

    The two offsets are limits: each run draws its offsets uniformly within +- these.
    """

    carrier_offset_hz: float = 100e3
    clock_offset_ppm: float = 25.0
    dc_dbc: float | None = -15.0
    iq_gain_db: float = 0.3
    iq_phase_deg: float = 2.0
    linewidth_hz: float = 0.0
    bits: int | None = 12

    def __str__(self) -> str:
        return (
            "offsets within {carrier_offset_hz:g} Hz and {clock_offset_ppm:g} ppm, "
            "DC {dc_dbc} dBc, IQ {iq_gain_db:g} dB and {iq_phase_deg:g} deg, "
            "linewidth {linewidth_hz:g} Hz, {bits} bits".format(**asdict(self))
        )

    def draw(self, rng: np.random.Generator) -> dict[str, Any]:
        """Return the arguments of otfs.impairments for one run, with the two offsets drawn."""
        offsets = {
            name: getattr(self, name) * rng.uniform(-1, 1)
            for name in ("carrier_offset_hz", "clock_offset_ppm")
        }
        return asdict(self) | offsets


@dataclass(frozen=True)
class Disturbances:
    """The transmitter's faults and the band's interference, as arguments of otfs.impairments.

    The faults are LO leakage, amplifier compression and level steps, each of which lasts a frame.
    The interference is tones, and impulses (`burst_*`), which come once a frame unless their
    length is given.
    """

    leak_dbc: float | None = None
    back_off_db: float | None = None
    step_db: float = 0.0
    tones_hz: tuple[float, ...] = ()
    tone_dbc: float = 0.0
    tone_drift_hz_s: float = 0.0
    burst_dbc: float | None = None
    burst_seconds: float | None = None
    burst_duty: float = 0.05

    def described(self) -> dict[str, Any]:
        """Return the fields that differ from their defaults, for a result file.

        Leaving the defaults out lets a file that predates a field still match.
        """
        changed = {k: v for k, v in asdict(self).items() if v != getattr(Disturbances, k)}
        return {k: list(v) if isinstance(v, tuple) else v for k, v in changed.items()}

    def transmitter_faults(self, frame_seconds: float) -> dict[str, Any]:
        """Return the arguments of the impairments before the channel; empty if there are none."""
        names = "leak_dbc", "back_off_db", "step_db"
        faults = {name: value for name, value in self.described().items() if name in names}
        return faults | {"step_seconds": frame_seconds} if faults else {}

    def interference(self, frame_seconds: float) -> dict[str, Any]:
        """Return the arguments of the tones and impulses, which are added after the channel."""
        arguments = {k: v for k, v in asdict(self).items() if k.startswith(("tone", "burst"))}
        if self.burst_seconds is None:
            arguments["burst_seconds"] = self.burst_duty * frame_seconds * _IMPULSE_PERIOD_FRAMES
        return arguments

    @property
    def tones_db(self) -> float:
        """The rise in received power that the tones cause, in dB. An operator would lower the
        gain by as much."""
        tone_power = 10 ** (checks.real("tone_dbc", self.tone_dbc, high=100) / 10)
        return 10 * math.log10(1 + len(self.tones_hz) * tone_power)


def warn_beyond_search(fading: Fading, carrier_offset_hz: float, symbol_rate: float) -> None:
    """Warn if the radios' offset, with any common Doppler shift, takes the carrier beyond the
    synchronizer's search."""
    shift_hz, offset_hz = abs(fading.doppler_shift_hz), abs(carrier_offset_hz)
    limit_hz = MAX_OFFSET * symbol_rate
    if shift_hz + offset_hz <= limit_hz * (1 + 1e-9):
        return
    if shift_hz:
        checks.caution(
            f"a Doppler shift of {shift_hz:g} Hz and the radios' carrier offset of up to "
            f"{offset_hz:g} Hz pass the {limit_hz:g} Hz that the synchronizer searches, so frames "
            "may be missed: give the shift that is left after compensation, a smaller carrier "
            "offset, or a higher symbol rate"
        )
    else:
        default = ", which is the default," if offset_hz == FrontEnd.carrier_offset_hz else ""
        checks.caution(
            f"a carrier offset of up to {offset_hz:g} Hz{default} passes the {limit_hz:g} Hz that "
            "the synchronizer searches with this preset, so whole runs may be lost at any SNR: "
            f"give --carrier-offset {math.floor(limit_hz + 1e-6)} or less, or a faster preset"
        )


def warn_beyond_clock(burst: Burst, clock_offset_ppm: float, remedy: str) -> None:
    """Warn if the radios' clock offset is more than the synchronizer follows in these bursts. The
    `remedy` may hold {}, for the limit in ppm."""
    if abs(clock_offset_ppm) > (limit_ppm := math.floor(1e6 * max_clock_offset(burst) + 1e-6)):
        checks.caution(
            f"a clock offset of up to {abs(clock_offset_ppm):g} ppm passes the {limit_ppm} ppm "
            f"that the synchronizer follows in this frame, so frames may be lost at any SNR: "
            + remedy.format(limit_ppm)
        )
