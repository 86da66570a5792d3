# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a recording gave no frames, found by trying what its user may have meant."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from .._blocks import rates
from .._modem.preset import PRESETS, Preset
from .._recordings import formats, open_recording
from .._support.checks import Samples
from .receive_chains import Monitor

_PIECES = 16  # of a megabyte
_OTHER_RATES = (2.4e6, 2.5e6, 4e6, 5e6, 8e6, 10e6, 20e6)


def _alternatives(
    format: formats.Format, rate: float, preset: Preset, raw: bool, data: bytes
) -> Iterator[tuple[str, formats.Format, float, Preset]]:
    """The options to change, and all three values with them."""
    guessed = formats.named(formats.guess(data))
    others = [guessed, *map(formats.named, (*formats.COMMON, "ci16_be", "cf32_be"))] if raw else []
    for name, other in PRESETS.items():
        if other != preset:
            yield f"--preset {name}", format, rate, other
    yield from (
        (f"--format {f.name}", f, rate, preset) for f in dict.fromkeys(others) if f != format
    )
    for candidate in (preset.sample_rate, *_OTHER_RATES):
        for f in dict.fromkeys([format, *others[:1]]):
            if candidate != rate:
                change = "" if f == format else f"--format {f.name} "
                yield f"{change}--rate {candidate / 1e6:g}M", f, candidate, preset


def _iq_mends(samples: Samples) -> Iterator[tuple[Samples, str]]:
    """Yield the samples as they would be without each fault of I and Q, and that fault's name."""
    yield (
        samples.conj(),
        "its I and Q are swapped, or its spectrum is mirrored: take the complex conjugate",
    )
    i, q = samples.real, samples.imag
    lost = "its I and Q are out of step, since an interleaved value is missing: drop one more"
    yield q + 1j * np.roll(i, -1, axis=0), lost
    for late in (-2, -1, 1, 2):
        arm = f"{'Q' if late > 0 else 'I'} is {abs(late)} sample{'s' * (abs(late) > 1)} late"
        yield i + 1j * np.roll(q, -late, axis=0), f"its I and Q are out of step: {arm}"


def explain(name: str, format: str | None, monitor: Monitor) -> str | None:
    rate, preset = monitor.rate, monitor.preset
    with contextlib.ExitStack() as stack:
        recording = open_recording(name, stack, format, rate)
        data = b"".join(itertools.islice(recording.pieces(), _PIECES))
    if (
        len(data) // (recording.format.size * recording.channels)
        < preset.frame_samples * rate / preset.sample_rate / 4
    ):
        return "it is shorter than one frame"
    if not np.frombuffer(data, np.uint8).any():
        return "it starts with nothing but zeros"
    # A header may be readable after the wrong one of these, so the clearest counts.
    heard = [
        (monitor.hears(mended, rate, preset), cause)
        for mended, cause in _iq_mends(recording.decode(data))
    ]
    if readable := [(snr_db, cause) for snr_db, cause in heard if snr_db is not None]:
        return max(readable)[1]
    for advice, other, other_rate, other_preset in _alternatives(
        recording.format, rate, preset, recording.raw, data
    ):
        with contextlib.suppress(ValueError):
            rates.check(other_rate, other_preset, "")
            if (
                monitor.hears(recording.decode(data, format=other), other_rate, other_preset)
                is not None
            ):
                return f"it does hold frames with {advice}"
    return None
