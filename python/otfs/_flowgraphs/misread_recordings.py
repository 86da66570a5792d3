# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds out why a recording gave no frames, by trial.

The receiver is run on the start of the recording with each common fault of I and Q undone, and then
with other presets, sample formats and sample rates.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._modem.preset import PRESETS, Preset, check_preset_rate
from .._recordings import formats, open_recording
from .._support.checks import Samples
from .._waveform.frame import MAX_STREAMS
from .receive_chains import ReceiveChain

_PIECES = 16  # of a megabyte each, from the start of the recording, that the trials read
_OTHER_RATES = (2.4e6, 2.5e6, 4e6, 5e6, 8e6, 10e6, 20e6)


class _Reading(NamedTuple):
    """One way to interpret a recording's bytes."""

    format: formats.Format
    rate: float  # samples a second
    preset: Preset


def _alternatives(tried: _Reading, data: bytes, *, raw: bool) -> Iterator[tuple[str, _Reading]]:
    """Yield other readings of the data, each after the options that would ask for it.

    Only a `raw` file, which does not name its format, may have another one.
    """
    guessed = formats.named(formats.guess(data))
    others = [guessed, *map(formats.named, (*formats.COMMON, "ci16_be", "cf32_be"))] if raw else []
    for name, preset in PRESETS.items():
        if preset != tried.preset:
            yield f"--preset {name}", tried._replace(preset=preset)
    for format in dict.fromkeys(others):
        if format != tried.format:
            yield f"--format {format.name}", tried._replace(format=format)
    for rate in (tried.preset.sample_rate, *_OTHER_RATES):
        for format in dict.fromkeys([tried.format, *others[:1]]):
            if rate != tried.rate:
                change = "" if format == tried.format else f"--format {format.name} "
                yield f"{change}--rate {rate / 1e6:g}M", tried._replace(format=format, rate=rate)


def _iq_corrections(samples: Samples) -> Iterator[tuple[Samples, str]]:
    """Yield the samples as they would be without each fault of I and Q, and that fault's name."""
    yield (
        samples.conj(),
        "its I and Q are swapped, or its spectrum is mirrored: take the complex conjugate",
    )
    i, q = samples.real, samples.imag
    lost = "its I and Q are out of step, since an interleaved value is missing: drop one more"
    yield q + 1j * np.roll(i, -1, axis=0), lost
    for late in (-2, -1, 1, 2):
        unit = "samples" if abs(late) > 1 else "sample"
        arm = f"{'Q' if late > 0 else 'I'} is {abs(late)} {unit} late"
        yield i + 1j * np.roll(q, -late, axis=0), f"its I and Q are out of step: {arm}"


def explain(name: str, format: str | None, chain: ReceiveChain) -> str | None:
    """Return a clause that says why `chain` read no frame in a recording, or None if no trial
    shows why. `format` is the user's --format."""
    rate, preset = chain.rate, chain.preset
    antennas = min(chain.stream.antennas, MAX_STREAMS)  # enough for any frame
    with contextlib.ExitStack() as stack:
        recording = open_recording(name, stack, format, rate)
        data = b"".join(itertools.islice(recording.pieces(), _PIECES))
    length = len(data) // (recording.format.size * recording.channels)
    if length < preset.frame_samples * rate / preset.sample_rate / 4:
        return "it is shorter than one frame"
    if not np.frombuffer(data, np.uint8).any():
        return "it starts with nothing but zeros"
    # A header may be readable after the wrong one of these, so the best SNR counts.
    trials = [
        (chain.probe_snr_db(corrected, rate, preset), cause)
        for corrected, cause in _iq_corrections(recording.decode(data, antennas))
    ]
    if readable := [(snr_db, cause) for snr_db, cause in trials if snr_db is not None]:
        _, cause = max(readable)
        return cause
    tried = _Reading(recording.format, rate, preset)
    for advice, other in _alternatives(tried, data, raw=recording.raw):
        with contextlib.suppress(ValueError):
            check_preset_rate(other.rate, other.preset, "")
            samples = recording.decode(data, antennas, other.format)
            if chain.probe_snr_db(samples, other.rate, other.preset) is not None:
                return f"it does hold frames with {advice}"
    return None
