# SPDX-License-Identifier: GPL-3.0-or-later
"""Random multipath channels, drawn afresh for each frame from a power-delay profile.

Each path has a complex Gaussian gain (Rayleigh fading) and one Doppler, that of a uniformly
random angle of arrival (Jakes's model). A file of rays gives the same paths to every frame instead.
A satellite's Doppler shift comes on top of either.

Fading is public, so what only other modules need of it is in the functions that follow the class.
"""

from __future__ import annotations

import copy
import functools
import math
import os
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._support import checks
from .._support.physics import SPEED_OF_LIGHT
from .._waveform.frame import Frame
from .antennas import are_alike, as_plane_wave, warn_of_rank_one
from .channel import Paths, converted
from .profile_csv import read_profile
from .profiles import PROFILES, SCALABLE, Profile, Rays, ray_gains, with_scaled_delays
from .rays import GridRays, check_dopplers, on_grid, with_unit_power
from .satellite import CommonDoppler, with_common_doppler

_LIGHT_KMH = SPEED_OF_LIGHT * 3.6
_DEFAULT_SPREAD_NS = 100.0
_LEAST_LIKELY_SPREAD_NS = 1.0  # 30 cm of path; less has probably been typed in seconds or in us
# Half of Jakes's Dopplers are below cos(pi / 4) of the largest. If the largest has fewer bins than
# this, they are below half a bin, and round to zero.
_FEWEST_BINS = 0.5 / math.cos(math.pi / 4)
LINE_OF_SIGHT_DOPPLER = 0.7  # of the largest Doppler, as in TR 38.901


@dataclass(frozen=True)
class Fading:
    """Rayleigh paths of unit mean power, each with Doppler max_doppler_hz * cos(uniform angle).

    Args:
        profile: "epa", "eva", "etu", "vehb", "tdl-a" to "tdl-e", "tdl-a30", "tdl-b100",
            "tdl-c300" or "ntn-tdl-a" to "ntn-tdl-d"; the path of a CSV file; or a Profile. A file
            with phases or Dopplers holds rays, which do not fade and are never rounded.
        speed_kmh: the speed of the moving end.
        carrier_hz: the carrier frequency.
        fractional_doppler: do not round Dopplers to whole bins.
        fractional_delay: do not round delays to whole samples. Each then gains 4 samples, so
            that its interpolation filter is centred.
        delay_spread_ns: the RMS delay spread of "tdl-a" to "tdl-e" and of the NTN profiles; 100 if
            not given.
        doppler_shift_hz: a shift f that all paths share, such as a satellite's. It is never
            rounded.
        doppler_rate_hz_s: its change in a second. What arrives at the time t is multiplied by
            exp(j 2 pi (f t + rate t^2 / 2)).
    """

    profile: str | os.PathLike[str] | Profile = "eva"
    speed_kmh: float = 500.0
    carrier_hz: float = 4e9
    fractional_doppler: bool = False
    fractional_delay: bool = False
    delay_spread_ns: float | None = None
    doppler_shift_hz: float = 0.0
    doppler_rate_hz_s: float = 0.0
    _resolved: Profile = field(init=False, repr=False)
    _common: CommonDoppler = field(init=False, repr=False)  # from the start of the frame drawn
    _amplitudes: NDArray[np.float64] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        profile = resolved = self.profile
        if isinstance(profile, os.PathLike) or _names_a_file(profile):
            resolved = read_profile(profile)  # type: ignore[arg-type]
        elif not isinstance(resolved, Profile):
            profile = checks.choice("profile", profile, [*PROFILES, "FILE.csv"])
            resolved = PROFILES[profile]
        if profile in SCALABLE:
            spread = _DEFAULT_SPREAD_NS if self.delay_spread_ns is None else self.delay_spread_ns
            resolved = with_scaled_delays(resolved, checks.positive("delay_spread_ns", spread))
        elif self.delay_spread_ns is not None:
            raise ValueError(
                f"this profile's delays are fixed: drop delay_spread_ns={self.delay_spread_ns}, "
                f"or use one of {', '.join(SCALABLE)}"
            )
        powers = 10 ** (np.array(resolved.powers_db) / 10)
        common = CommonDoppler(
            checks.real("doppler_shift_hz", self.doppler_shift_hz, -1e9, 1e9),
            checks.real("doppler_rate_hz_s", self.doppler_rate_hz_s, -1e9, 1e9),
        )
        self.__dict__.update(
            profile=profile,
            speed_kmh=checks.real("speed_kmh", self.speed_kmh, 0, 1e6),
            carrier_hz=checks.hertz("carrier_hz", self.carrier_hz, checks.LOW_CARRIER_HZ),
            doppler_shift_hz=common.shift_hz,
            doppler_rate_hz_s=common.rate_hz_s,
            _resolved=resolved,
            _common=common,
            _amplitudes=np.sqrt(powers / powers.sum()),
        )
        if 0 < (self.delay_spread_ns or max(resolved.delays_ns)) < _LEAST_LIKELY_SPREAD_NS:
            checks.caution(
                "delays are in nanoseconds, and a delay spread of "
                f"{rms_delay_spread_ns(self):.3g} ns is next to none: for 0.3 us, write 300"
            )
        if isinstance(resolved, Rays) and self.speed_kmh != Fading.speed_kmh:
            checks.caution(
                f"{profile_name(self)} holds rays with Dopplers of their own, so the speed of "
                f"{self.speed_kmh:g} km/h is not used: for fading at that speed, keep only the "
                "file's delays and powers"
            )

    def __str__(self) -> str:
        name = profile_name(self)
        if isinstance(self._resolved, Rays):
            text = f"{name}, {len(self._resolved.delays_ns)} rays"
        else:
            text = f"{name.upper() if name in PROFILES else name} at {self.speed_kmh:g} km/h"
        if self.doppler_shift_hz:
            text += f", shifted by {self.doppler_shift_hz:g} Hz"
        if self.doppler_rate_hz_s:
            text += f", drifting by {self.doppler_rate_hz_s:g} Hz/s"
        return text

    @property
    def max_doppler_hz(self) -> float:
        """Return the largest Doppler: carrier_hz times the speed, over the speed of light.

        For a file of rays it is the largest of theirs. doppler_shift_hz comes on top.
        """
        if isinstance(self._resolved, Rays):
            return max(map(abs, self._resolved.dopplers_hz))
        return self.carrier_hz * self.speed_kmh / _LIGHT_KMH

    def min_guard(self, frame: Frame) -> int:
        """Return the shortest guard, in samples, that holds this channel at the frame's rate."""
        checks.instance("frame", frame, Frame)
        return Paths(*_unshifted(self, frame, np.random.default_rng(0))).min_guard(frame)

    def draw(self, frame: Frame, rng: np.random.Generator) -> Paths:
        """Return one frame's channel, drawn at random.

        A warning is given if rounding takes most of the Doppler or of the delay spread.
        """
        warn_of_rounding(self, checks.instance("frame", frame, Frame))
        return draw_paths(self, frame, rng)


def profile_of(fading: Fading) -> Profile:
    """Return the power-delay profile: looked up or read, and scaled to the delay spread."""
    return fading._resolved


def profile_name(fading: Fading) -> str:
    """Return the name of the profile or of its file, or "own profile" for a Profile."""
    if isinstance(fading.profile, Profile):
        return "own profile"
    return os.path.basename(fading.profile)


def common_doppler(fading: Fading) -> CommonDoppler:
    """Return the Doppler shift and rate that all paths share."""
    return fading._common


def at_time(fading: Fading, seconds: float) -> Fading:
    """Return the fading for a frame that starts so much later, when its shift has drifted."""
    if not any(fading._common):
        return fading
    later = copy.copy(fading)  # replace() would read the profile's file again
    later.__dict__["_common"] = fading._common.after(seconds)
    return later


def path_amplitudes(fading: Fading) -> NDArray[np.float64]:
    """Return the RMS amplitude of each path. Their squares add up to one."""
    return fading._amplitudes


def path_delays(fading: Fading, sample_rate: float) -> NDArray[np.float64]:
    """Return the delay of each path in samples: rounded, or after its filter's lead."""
    delays = np.array(profile_of(fading).delays_ns) * (1e-9 * sample_rate)
    if fading.fractional_delay:
        return delays + _native.DELAY_FILTER_LEAD
    return delays if isinstance(profile_of(fading), Rays) else np.rint(delays)


def rms_delay_spread_ns(fading: Fading) -> float:
    """Return the profile's RMS delay spread in nanoseconds, before any rounding."""
    return _rms_spread(fading, np.array(profile_of(fading).delays_ns))


def draw_paths(fading: Fading, frame: Frame, rng: np.random.Generator) -> Paths:
    """Return one frame's channel, as Fading.draw() does, but with no check and no warning."""
    return converted(with_common_doppler(frame, _unshifted(fading, frame, rng), fading._common))


def _unshifted(fading: Fading, frame: Frame, rng: np.random.Generator) -> GridRays:
    """Return one frame's paths without the common Doppler shift."""
    check_dopplers(abs(fading.doppler_shift_hz), frame.sample_rate)
    if isinstance(profile := profile_of(fading), Rays):
        return _ray_paths(profile, frame, bool(fading.fractional_delay))
    amplitudes = path_amplitudes(fading)
    gains = rng.standard_normal(2 * len(amplitudes)).view(complex) * 0.5**0.5
    dopplers = np.cos(np.pi * rng.random(len(amplitudes)))
    if profile_of(fading).line_of_sight:
        gains[0], dopplers[0] = gains[0] / abs(gains[0]), LINE_OF_SIGHT_DOPPLER
    dopplers *= _max_doppler_bins(fading, frame)
    if not fading.fractional_doppler:
        dopplers = np.rint(dopplers)
    return GridRays(gains * amplitudes, path_delays(fading, frame.sample_rate), dopplers)


@functools.lru_cache(16)
def _ray_paths(rays: Rays, frame: Frame, centred: bool) -> GridRays:
    """Return what Paths.from_physical() makes of the rays, with or without the filters' lead."""
    first, delays_s = _native.DELAY_FILTER_LEAD if centred else 0, 1e-9 * np.array(rays.delays_ns)
    given = on_grid(frame, ray_gains(rays), delays_s, rays.dopplers_hz, first)
    return with_unit_power(frame, given)


def draw_antenna_paths(
    fading: Fading, frame: Frame, rng: np.random.Generator, mixtures: NDArray[np.float64]
) -> list[Paths]:
    """Return one frame's links, each of unit mean power, for `mixtures` from fading_mixtures().

    Neighbouring antennas, at either end, see the same delays and Dopplers. Only the gains differ,
    and not even those for a file of rays.
    """
    if isinstance(profile_of(fading), Rays):
        warn_of_shared_rays(fading, mixtures, frame.streams)
        return [draw_paths(fading, frame, rng)] * len(mixtures)
    first = _unshifted(fading, frame, rng)
    independent = [_unshifted(fading, frame, rng).gains for _ in mixtures[1:]]
    mixed = mixtures[1:] @ np.array([first.gains, *independent])
    if profile_of(fading).line_of_sight:  # that path does not fade at any antenna
        mixed[:, 0] *= path_amplitudes(fading)[0] / abs(mixed[:, 0])
        mixed[:, 0] = as_plane_wave(np.append(first.gains[0], mixed[:, 0]), frame.streams)[1:]
    antennas = [first, *(first._replace(gains=gains) for gains in mixed)]
    return [converted(with_common_doppler(frame, paths, fading._common)) for paths in antennas]


def warn_of_shared_rays(fading: Fading, mixtures: NDArray[np.float64], streams: int) -> None:
    """Warn if links that should fade differently are all given the same file of rays."""
    if not isinstance(profile_of(fading), Rays) or are_alike(mixtures):
        return
    if streams > 1:
        warn_of_rank_one(f"the file of rays {profile_name(fading)}")
    else:
        checks.caution(
            f"{profile_name(fading)} holds the rays of one antenna, so all {len(mixtures)} get the "
            "same channel, and only their noise differs: give correlation 1 to say so"
        )


def warn_of_rounding(fading: Fading, frame: Frame) -> None:
    """Warn if rounding to the frame's grid takes most of the Doppler or of the delay spread."""
    if isinstance(profile_of(fading), Rays):
        return
    bins = _max_doppler_bins(fading, frame)
    if not fading.fractional_doppler and 0 < bins < _FEWEST_BINS:
        checks.caution(
            f"{fading} has Dopplers of {bins:.2g} bins at most, so rounding makes "
            f"{'all' if bins <= 0.5 else 'most'} of them zero, as if nothing moved: set "
            "fractional_doppler=True (--fractional-doppler), or use a larger N"
        )
    warn_of_delay_rounding(fading, frame.sample_rate)


def warn_of_delay_rounding(fading: Fading, sample_rate: float) -> None:
    """Warn if rounding to whole samples leaves less than half of the RMS delay spread."""
    true_ns = rms_delay_spread_ns(fading)
    kept_ns = 1e9 * _rms_spread(fading, path_delays(fading, sample_rate)) / sample_rate
    if not fading.fractional_delay and kept_ns < true_ns / 2:
        checks.caution(
            f"rounding to whole samples at {sample_rate / 1e6:g} MS/s leaves {kept_ns:.3g} ns "
            f"of this channel's delay spread of {true_ns:.3g} ns: set fractional_delay=True "
            "(--fractional-delay), or use a higher sample rate"
        )


def _max_doppler_bins(fading: Fading, frame: Frame) -> float:
    return fading.max_doppler_hz * frame.N / frame.subcarrier_spacing


def _rms_spread(fading: Fading, delays: NDArray[np.float64]) -> float:
    """Return the root of the sum of power * (delay - mean delay)^2, in the unit of `delays`."""
    powers, delays = path_amplitudes(fading) ** 2, delays - delays[0]
    return math.sqrt(powers @ (delays - powers @ delays) ** 2)


def _names_a_file(profile: object) -> bool:
    if not isinstance(profile, str) or profile.lower() in PROFILES:
        return False
    return "." in profile or os.path.exists(profile)
