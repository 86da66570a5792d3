# SPDX-License-Identifier: GPL-3.0-or-later
"""One link's fading, which evolves without a break, by a sum of sinusoids.

The gain of each path is g(n) = sum over its rays of weight * exp(j 2 pi (phase + frequency n)). To
save an exponential for each ray and sample, the stream is cut into pieces so short that each tap is
a cubic in time across one. The cubics of 64 pieces, an "epoch", are made by two matrix products,
and a C++ kernel convolves the stream with them. A satellite's common shift multiplies the result.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._support import checks
from .._support.checks import Samples
from .antennas import ONE_ANTENNA, as_plane_wave
from .channel import Paths, Taps
from .fading import (
    LINE_OF_SIGHT_DOPPLER,
    Fading,
    common_doppler,
    path_amplitudes,
    path_delays,
    profile_of,
    warn_of_delay_rounding,
)
from .matrix import interpolate
from .own_channel import refuse_own_draw
from .profiles import Rays, ray_gains
from .rays import check_dopplers
from .satellite import CommonDoppler
from .targets import TARGETS_REMEDY, Targets

_RAYS = 32  # for each path; their autocorrelation is J0 out to six cycles of the Doppler
_EPOCH = 64  # pieces whose taps are made together
_LONGEST_PIECE = 512  # samples
_MAX_ROTATION = 0.25  # radians either side of a piece's middle; a cubic then errs by 2e-5
_MAX_DELAY = 1 << 16  # samples

# A piece's cubic is in a position that runs from -1 to 1 across it, and is fitted at Chebyshev's
# four nodes. _FROM_NODES takes the values there to the coefficients.
_NODES = np.cos(np.pi * (np.arange(4) + 0.5) / 4)
_FROM_NODES = np.linalg.inv(np.vander(_NODES, increasing=True))


class FadingLink:
    """The channel from one sender to one antenna, of unit mean power and with no noise.

    The links of one seed have the same rays, with phases that the mixtures correlate.

    Args:
        mixtures: from fading_mixtures(), for so many `streams`.
        index: this link's row of them.
    """

    # These four have the shape (paths, rays).
    _cosines: NDArray[np.float64]  # of the angles of arrival
    _phases: NDArray[np.float64]  # in turns, at the start of the next epoch
    _frequencies: NDArray[np.float64]  # cycles a sample
    _weights: NDArray[np.complex128]

    _ray_cubics: Samples  # (paths, 4 coefficients for each piece, rays), from a phase of zero
    _tap_delays: list[int]  # the whole delays that the paths reach, in rising order
    _filters: Samples  # (taps, paths): each path's fractional-delay filter
    _cubics: Samples  # (pieces, taps, 4 coefficients), for this epoch
    _rotation: Samples | None  # the common Doppler's factor at each sample of this epoch

    def __init__(
        self,
        fading: Fading,
        sample_rate: float,
        seed: int,
        mixtures: NDArray[np.float64] = ONE_ANTENNA,
        streams: int = 1,
        index: int = 0,
    ) -> None:
        self._sample_rate = checks.hertz("sample_rate", sample_rate, checks.LOW_RATE_HZ)
        self._seed = checks.whole("seed", seed, 0)
        self._mixtures, self._streams, self._index = mixtures, streams, index
        self._rng = np.random.default_rng(self._seed)
        self._active: Fading | None = None  # `requested` takes its place when an epoch starts
        self._history = np.empty(0, np.complex64)
        self._piece = self._done = 0  # samples in a piece, and those done of this epoch
        self._drift_hz = self._turns = 0.0  # of the common Doppler, at the next epoch's start
        self.set_fading(fading)

    def set_fading(self, fading: Fading) -> None:
        """Check a fading, and keep it as `requested` until the next epoch starts."""
        refuse_own_draw(fading)
        if isinstance(fading, Targets):
            raise ValueError(f"fading is a Targets: give an otfs.Fading. {TARGETS_REMEDY}")
        checks.instance("fading", fading, Fading)
        if fading.max_doppler_hz > self._sample_rate / 16:
            raise ValueError(
                f"a Doppler of {fading.max_doppler_hz:g} Hz is over 1/16 of the sample rate "
                f"{self._sample_rate:g} Hz: lower the speed or the carrier"
            )
        check_dopplers(abs(fading.doppler_shift_hz), self._sample_rate)
        if (longest := path_delays(fading, self._sample_rate).max()) > _MAX_DELAY:
            raise ValueError(
                f"a delay of {longest:g} samples is over the limit of {_MAX_DELAY}: "
                "lower the sample rate or the delays"
            )
        warn_of_delay_rounding(fading, self._sample_rate)
        self.requested = fading

    def propagate(self, samples: Samples) -> Samples:
        """Return the next stretch of the stream after the link."""
        remaining = samples
        outputs = [remaining[:0]]
        while len(remaining):
            if self._done == _EPOCH * self._piece:
                self._start_epoch()
            count = _EPOCH * self._piece - self._done
            outputs.append(self._convolve(remaining[:count]))
            remaining = remaining[count:]
        return np.concatenate(outputs)

    def as_native(self, block: int) -> _native.RayFading:
        """Return the link as C++ evaluates it at any time, for multiples of `block` samples."""
        self._activate(self.requested)
        weights = self._weights * np.exp(2j * np.pi * self._phases)
        return _native.RayFading(
            weights, self._frequencies, self._tap_delays, self._filters.real, block
        )

    def initial_taps(self, duration: int, block: int) -> Taps:
        """Return the channel of the first `duration` samples, with whole cubics in each block."""
        self._activate(self.requested)
        fastest = abs(self._frequencies).max()
        step = tap_step(fastest, block)
        times = step * np.arange(np.ceil(duration / step) + 1)[:, None, None]
        rays = self._weights * np.exp(2j * np.pi * (self._phases + self._frequencies * times))
        values = np.zeros((len(times), self._tap_delays[-1] + 1), np.complex64)
        values[:, self._tap_delays] = rays.sum(axis=2) @ self._filters.T
        if not any(common := common_doppler(self.requested)):
            return Taps(values, step)
        # The shift turns the taps faster than the fading does, so they need more rows.
        rate = self._sample_rate
        shift_hz = max(abs(common.shift_hz), abs(common.after(duration / rate).shift_hz))
        fine = tap_step(2 * (fastest + shift_hz / rate), block)
        rows = fine * np.arange(np.ceil(duration / fine) + 1)
        return Taps(
            interpolate(Taps(values, step), rows) * common.phasors(rows / rate)[:, None], fine
        )

    def _convolve(self, samples: Samples) -> Samples:
        """Return the output for samples that end within this epoch."""
        # The kernel takes whole pieces, so one that was left unfinished is done again from its
        # start, and the last is padded.
        first, skipped = divmod(self._done, self._piece)
        count, padding = len(samples), -(skipped + len(samples)) % self._piece
        longest = self._tap_delays[-1]
        lead = longest + skipped
        stream = np.zeros(lead + count + padding, np.complex64)
        kept = min(lead, len(self._history))
        stream[lead - kept : lead] = self._history[len(self._history) - kept :]
        stream[lead : lead + count] = samples
        self._history = stream[: lead + count][-(longest + self._piece) :].copy()
        self._done += count
        cubics = self._cubics[first : (self._done + padding) // self._piece]
        faded = _native.convolve_cubics(stream, self._tap_delays, cubics)[skipped : skipped + count]
        if self._rotation is None:
            return faded
        # NumPy may round a complex product differently at an array's end, but not a real one.
        rotation = self._rotation[self._done - count : self._done]
        return np.asarray(faded * rotation.real + 1j * faded * rotation.imag, np.complex64)

    def _start_epoch(self) -> None:
        """Make the taps' cubics for the next epoch, and advance the rays to its end."""
        if self.requested is not self._active:
            self._activate(self.requested)
        rays = (self._weights * np.exp(2j * np.pi * self._phases)).astype(np.complex64)
        by_path = (self._ray_cubics @ rays[..., None]).reshape(len(rays), _EPOCH, 4)
        self._cubics = self._filters @ by_path.transpose(1, 0, 2)
        # Phases are kept in turns below one, so they stay exact however long the stream.
        self._phases = np.mod(self._phases + self._frequencies * _EPOCH * self._piece, 1)
        self._done = 0
        self._advance_common_doppler(self._active or self.requested, _EPOCH * self._piece)

    def _advance_common_doppler(self, fading: Fading, count: int) -> None:
        """Make the common Doppler's factor for the next `count` samples, and move on past them."""
        shift_hz, seconds = fading.doppler_shift_hz + self._drift_hz, count / self._sample_rate
        common = CommonDoppler(shift_hz, fading.doppler_rate_hz_s, self._turns)
        self._rotation = None
        if any(common):
            times = np.arange(count) / self._sample_rate
            self._rotation = common.phasors(times).astype(np.complex64)
            self._turns = common.after(seconds).turns
            self._drift_hz += fading.doppler_rate_hz_s * seconds

    def _link_factors(self, paths: int) -> NDArray[np.complex128]:
        """Return each ray's gain on each link over that on the first, as (links, paths, rays)."""
        turns = np.random.default_rng([self._seed, 2]).random((len(self._mixtures), paths, _RAYS))
        turns[0] = 0
        independent = np.exp(2j * np.pi * turns)
        return np.array([np.tensordot(mixture, independent, 1) for mixture in self._mixtures])

    def _draw_rays(self, fading: Fading) -> None:
        """Give each path rays with random phases, at evenly spaced angles with a random offset."""
        amplitudes = path_amplitudes(fading)
        paths = len(amplitudes)
        self._phases = self._rng.random((paths, _RAYS))
        angles = (np.arange(_RAYS) + self._rng.uniform(0.25, 0.75, (paths, 1))) * np.pi / _RAYS
        self._cosines = np.cos(angles)
        factors = self._link_factors(paths)
        self._weights = amplitudes[:, None] * _RAYS**-0.5 * factors[self._index]
        if profile_of(fading).line_of_sight:  # the first path is a single ray
            self._cosines[0] = LINE_OF_SIGHT_DOPPLER
            self._weights[0] = 0
            direct = as_plane_wave(factors[:, 0, 0], self._streams)[self._index]
            self._weights[0, 0] = amplitudes[0] * np.exp(1j * np.angle(direct))

    def _take_rays(self, rays: Rays, fading: Fading) -> None:
        """Make each of a file's rays a path of its own."""
        dopplers_hz = np.array(rays.dopplers_hz)[:, None]
        delays_s = path_delays(fading, self._sample_rate)[:, None] / self._sample_rate
        self._cosines = dopplers_hz / (fading.max_doppler_hz or 1)
        self._phases = -dopplers_hz * delays_s  # as in Paths, a ray's time counts from its delay
        self._weights = ray_gains(rays)[:, None]

    def _normalize_rays(self) -> None:
        """Scale a file's rays to a power gain of one, in the long run.

        On each tap, rays of one Doppler add up as amplitudes, and the others as powers.
        """
        _, group = np.unique(self._cosines[:, 0], return_inverse=True)
        sums = np.zeros((group.max() + 1, len(self._filters)), complex)
        np.add.at(sums, group, self._filters.T * self._weights * np.exp(2j * np.pi * self._phases))
        if not sums.any():
            raise ValueError("the rays cancel each other, so nothing arrives: check their phases")
        self._weights = self._weights / np.linalg.norm(sums)

    def _activate(self, fading: Fading) -> None:
        """Make the tables for this fading. The rays are kept unless the profile has changed."""
        profile = profile_of(fading)
        if self._active is None or profile_of(self._active) != profile:
            if isinstance(profile, Rays):
                self._take_rays(profile, fading)
            else:
                self._draw_rays(fading)
        self._active = fading
        paths = len(self._cosines)

        # The fastest ray rotates by pi * fastest * piece from a piece's middle to its end.
        fastest = fading.max_doppler_hz / self._sample_rate
        self._frequencies = fastest * self._cosines
        self._piece = int(_MAX_ROTATION / max(np.pi * fastest, _MAX_ROTATION / _LONGEST_PIECE))
        times = self._piece * (np.arange(_EPOCH)[:, None] + (1 + _NODES) / 2) - 0.5
        values = np.exp(2j * np.pi * self._frequencies[:, None, None] * times[..., None])
        self._ray_cubics = (
            (_FROM_NODES @ values).reshape(paths, 4 * _EPOCH, -1).astype(np.complex64)
        )

        filters = [
            _native.tap_terms(Paths(1, delay, 0), 1)
            for delay in path_delays(fading, self._sample_rate)
        ]
        self._tap_delays = sorted({int(delay) for _, delays, _ in filters for delay in delays})
        self._filters = np.zeros((len(self._tap_delays), paths), np.complex64)
        for path, (weights, delays, _) in enumerate(filters):
            self._filters[np.searchsorted(self._tap_delays, delays), path] = weights
        if isinstance(profile, Rays):
            self._normalize_rays()


def tap_step(fastest: float, block: int) -> float:
    """Return the step of Taps for `fastest` cycles a sample, with whole cubics in a block."""
    cubics = max(1, np.ceil(np.pi * fastest * block / (2 * _MAX_ROTATION)))
    return float(max(block / cubics / 3, 1.0))  # Taps has three steps in a cubic
