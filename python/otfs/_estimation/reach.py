# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells whether a built-in estimator cannot track a channel, where the true channel is known.

There is one pilot in each block, so Dopplers beyond half a cycle a block alias. A channel is judged
in two steps. Its Doppler spectrum shows whether it comes near the estimator's limit. If so, the
estimator is tried on the pilots with no noise, and its error shows whether that does harm.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._channel.channel import Channel, Paths
from .._channel.matrix import taps_at
from .._channel.propagation import pass_symbols
from .._support import settings
from .._waveform.frame import Frame, layout_of
from . import PilotEstimator
from .accuracy import tap_errors

# In cycles a block: the widest spectrum in lib/core/estimation/wiener.cc, and the pilots' Nyquist
# limit for the others.
_DOPPLER_LIMITS = {"taps": 0.31, "paths": 0.5, "threshold": 0.5}
_SAFE_DOPPLER = 0.25  # every estimator tracks this; each degrades somewhat before its limit
_NEGLIGIBLE = 1e-3  # the share of the channels' power that may lie beyond a limit unnoticed
_HARMFUL_NMSE = 1e-2  # with no noise at all: it caps the SINR at 20 dB
# Paths on whole Doppler bins repeat with the frame. Their error thus lies in its first and last
# blocks, where it spoils every bit, so a smaller mean already does harm.
_HARMFUL_NMSE_AT_ENDS = 1e-3
# On the air the pulse spreads each path over 8 samples, of which the middle two hold most power.
_PULSE_GUARD, _PULSE_SPREAD = 8, 2
_STRONG_PATH = 1e-2  # of the strongest one's power: the first such path sets the timing
_HARMFUL_LATE_POWER = 2e-3  # the share at delays beyond the guard: it caps the SINR at 27 dB
_WINDOW_BINS = 1.5  # by about so much, Blackman's window widens a spectrum at -30 dB
_MOST_TIMES = 1 << 13  # at which Taps are sampled for their spectrum


class _Spectrum(NamedTuple):
    """A channel's power at each of some Dopplers."""

    dopplers: NDArray[np.float64]  # cycles a block; their signs do not matter
    powers: NDArray[np.float64]


def _spectrum(frame: Frame, channel: Channel) -> _Spectrum:
    """Return a channel's Doppler spectrum: a line for each path, or a periodogram of its taps."""
    layout = layout_of(frame)
    if isinstance(channel, Paths):
        return _Spectrum(channel.dopplers * layout.stride / layout.size, abs(channel.gains) ** 2)
    step = min(channel.step if len(channel.values) > 1 else math.inf, layout.stride / 4)
    times = step * np.arange(min(math.ceil(layout.duration / step), _MOST_TIMES))
    window = np.blackman(len(times) + 2)[1:-1, None]
    spectra = scipy.fft.fft(window * taps_at(frame, channel, times), 2 * len(times), axis=0)
    powers = np.sum(abs(spectra) ** 2, axis=1) / (len(spectra) * np.sum(window**2))
    bins = abs(scipy.fft.fftfreq(len(spectra), 1 / len(times)))
    cycles_a_bin = layout.stride / (step * len(times))
    return _Spectrum(np.maximum(bins - _WINDOW_BINS, 0) * cycles_a_bin, powers)


def _highest_doppler(spectra: Sequence[_Spectrum]) -> float:
    """Return the magnitude, in cycles a block, above which the spectra have negligible power."""
    dopplers = abs(np.concatenate([spectrum.dopplers for spectrum in spectra]))
    order = np.argsort(-dopplers)
    above = np.cumsum(np.concatenate([spectrum.powers for spectrum in spectra])[order])
    return float(dopplers[order[np.argmax(above > _NEGLIGIBLE * above[-1])]]) if above[-1] else 0.0


def _noiseless_nmse(frame: Frame, method: str, channels: Sequence[Channel]) -> float:
    """Return the NMSE that the estimator has on these channels when there is no noise."""
    estimator, silence = PilotEstimator(frame, method), np.zeros(frame.num_symbols, np.complex64)
    sums = np.zeros(2)
    for channel in channels:
        (antenna,) = estimator([pass_symbols(frame, silence, channel)])
        sums += tap_errors(frame, antenna.channel, channel)
    return float(sums[0] / sums[1]) if sums[1] else 0.0


def _is_between_bins(frame: Frame, channel: Channel) -> bool:
    """Return whether a channel may have power between the Doppler bins of the pilots' DFT."""
    if not isinstance(channel, Paths):
        return len(channel.values) > 1
    bins = _spectrum(frame, channel).dopplers * frame.N
    return not np.allclose(bins, np.rint(bins), rtol=0, atol=1e-6)


def trouble_with(frame: Frame, method: str, channels: Sequence[Channel]) -> str | None:
    """Return a warning if a built-in estimator cannot track these channels, or else None."""
    name, given = settings.parse(method)
    limit, block_rate = _DOPPLER_LIMITS[name], frame.sample_rate / layout_of(frame).stride
    doppler = _highest_doppler([_spectrum(frame, channel) for channel in channels])
    on_whole_bins = name == "threshold" and not given.get("fractional")
    if on_whole_bins and doppler < limit and any(_is_between_bins(frame, c) for c in channels):
        harmful = _HARMFUL_NMSE_AT_ENDS
        cause = f"the channel has fractional Doppler, and the estimator {method!r} only whole bins"
        remedy = "'threshold:fractional=1' or 'paths', which do not have that floor"
    elif doppler > _SAFE_DOPPLER:
        harmful = _HARMFUL_NMSE
        cause = (
            f"the channel's Doppler reaches about {doppler:.2f} cycles a block "
            f"({doppler * block_rate:.0f} Hz), and the estimator {method!r} follows {limit:g} "
            f"({limit * block_rate:.0f} Hz) at the very most"
        )
        remedy = "a wider subcarrier spacing, or a lower speed, carrier or Doppler shift"
        is_sparse = all(isinstance(channel, Paths) for channel in channels)
        if name == "taps" and is_sparse and doppler < _DOPPLER_LIMITS["paths"]:
            remedy += "; for a few paths, 'paths' follows more"
    else:
        return None
    if (nmse := _noiseless_nmse(frame, method, channels)) < harmful:
        return None
    return f"{cause}. Its NMSE is {10 * math.log10(nmse):.1f} dB even with no noise: use {remedy}"


def troubles_on_air(frame: Frame, method: str, draws: Sequence[Paths]) -> Iterator[str]:
    """Yield the warnings for a link with a synchronizer, from some draws of its fading.

    The synchronizer removes the first strong path's delay, and the mean Doppler as a carrier
    offset. The emulator refuses a delay beyond the guard, but nothing on the air does.
    """
    powers = np.concatenate([abs(paths.gains) ** 2 for paths in draws])
    delays = np.concatenate([paths.delays for paths in draws])
    delays -= delays[powers > _STRONG_PATH * powers.max()].min()
    late = float(powers[delays > frame.guard - _PULSE_SPREAD].sum() / powers.sum())
    if late > _HARMFUL_LATE_POWER:
        yield (
            f"{late:.1%} of the channel's power has more delay than the pilots measure, so no "
            f"estimator finds it: its longest delay, {delays.max() / frame.sample_rate * 1e6:.3g} "
            f"us, needs a guard of {math.ceil(delays.max()) + _PULSE_GUARD} samples, and this "
            f"frame or preset has {frame.guard}"
        )
    shift = np.average(np.concatenate([paths.dopplers for paths in draws]), weights=powers)
    # Only the Dopplers are still to be judged, so each path goes to a whole delay that fits.
    centred = [
        Paths(paths.gains, np.minimum(paths.delays.round(), frame.guard), paths.dopplers - shift)
        for paths in draws
    ]
    if trouble := trouble_with(frame, method, centred):
        yield trouble
