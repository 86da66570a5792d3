# SPDX-License-Identifier: GPL-3.0-or-later
"""From what the frames have shown to the names of the troubles, and their remedies."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from .._modem.preset import PRESETS, Preset, max_delay_s, max_doppler_hz
from .._sync.lags import describe
from .._waveform.constellation import constellation
from .frame_measurements import FrameMeasurements
from .link_statistics import LinkStatistics

Trouble = tuple[str, str]  # its kind, and what to tell the user
IQ_SKEW: Trouble = (
    "iq",
    "I and Q are out of step, as when one of them is late or an interleaved file has lost a "
    "value: check the recorder, and the format that it writes",
)

_LOUD_DBC = -20  # a weaker carrier is only listed in the report
_CARRIERS_TOLD = 4
_LEAST_HITS, _LEAST_DUTY = 2, 5e-4
_FALSE_DUTY = 0.01  # a channel beyond the preset fills the pilots' quiet delays as a burst does
_FLATTENED = 0.12  # at 7 dB of back-off, where the distortion is 27 dB below the signal
_TOO_FAST, _TOO_LATE = 0.005, 0.002  # which leave 23 and 27 dB of SINR
_WEAK_SNR_DB = 5
# The SINR over Shannon's at which each code loses a packet in a hundred on white noise, and 1 dB.
_GAPS_DB = {"ldpc": 3.5, "convolutional": 7.0, "none": 12.0}


def _carrier(found: dict[str, Any]) -> str:
    level = f"{found['dbfs']:.0f} dBFS" if found["dbc"] is None else f"{found['dbc']:+.0f} dBc"
    return f"{found['frequency_hz'] / 1e3:+.1f} kHz ({level})"


def interference(witness: LinkStatistics, seen: FrameMeasurements | None) -> Iterator[Trouble]:
    others = [c for c in witness.carriers() if c["dbc"] is None or c["dbc"] > _LOUD_DBC]
    if (leak := witness.leak_dbc) is not None and leak > _LOUD_DBC:
        yield (
            "leak",
            f"the transmitter leaks its own carrier, at {leak:.0f} dBc. The receiver removes it, "
            "but others will hear it: calibrate the transmitter's DC offset",
        )
    found = []
    if others:
        places = ", ".join(map(_carrier, others[:_CARRIERS_TOLD]))
        found.append(f"{'carriers' if len(others) > 1 else 'a carrier'} at {places}")
    least = _FALSE_DUTY if seen and (seen.too_late or seen.too_fast) else _LEAST_DUTY
    if witness.frames_hit >= _LEAST_HITS and witness.burst_duty > least:
        found.append(f"bursts for {100 * witness.burst_duty:.2g}% of the time")
    if found:
        yield (
            "interference",
            f"there is interference: {' and '.join(found)}. The receiver removes what it can; if "
            "packets are lost, move to another frequency",
        )


def lag(lags: list[int]) -> Trouble:
    """Return the warning for antennas that are so many samples behind the first."""
    return (
        "lag",
        f"{describe(lags)}. The receiver aligns them; to do without that, start the radio's "
        "channels together",
    )


def distortion(seen: FrameMeasurements, preset: Preset, clipping: bool) -> Iterator[Trouble]:
    if seen.flattened > _FLATTENED and not clipping:
        yield (
            "compression",
            "the transmitter's amplifier is compressing the signal's peaks: lower the "
            "transmitter's gain, or use a lower modulation",
        )
    if seen.too_late > _TOO_LATE:
        longest = 1e6 * seen.longest_s
        far = "use --preset far at both ends, or " * (seen.longest_s <= max_delay_s(PRESETS["far"]))
        yield (
            "echoes",
            f"echoes come {longest:.1f} us apart or more, and this preset holds "
            f"{1e6 * max_delay_s(preset):.1f} us: {far}ask otfs preset for one that is longer",
        )
    if seen.too_fast > _TOO_FAST:
        yield (
            "doppler",
            f"the Doppler spread, or an oscillator's phase noise, passes this preset's "
            f"{max_doppler_hz(preset) / 1e3:.3g} kHz: use a lower carrier, or ask otfs preset for "
            "one that suits the speed",
        )


def _needed_db(facts: dict[str, Any]) -> float:
    coded = facts["code_rate"] != "none"
    bits = constellation(facts["modulation"]).bits * (Fraction(facts["code_rate"]) if coded else 1)
    return 10 * math.log10(2 ** float(bits) - 1) + _GAPS_DB[facts["fec"] if coded else "none"]


def weakness(
    seen: FrameMeasurements, report: dict[str, Any], last: dict[str, Any], distorted: bool
) -> str | None:
    """In what way the noise is too much, if it is the noise. `last` has a frame's facts."""
    snr_db = 10 * math.log10(seen.snr) if report["snr_db"] is None else report["snr_db"]
    if (seen.too_fast + seen.too_late) * seen.snr > 0.1:  # they are much of what passes for noise
        return None
    losses = any(report.get(name) for name in ("header_failures", "crc_failures", "gaps"))
    # LDPC and more antennas work below that SNR, so it takes losses to tell there.
    if snr_db < _WEAK_SNR_DB and (
        losses or not ("word_failures" in report or report["antennas"] > 1)
    ):
        return f", under {_WEAK_SNR_DB} dB of SNR"
    if losses and not distorted and "modulation" in last and report["sinr_db"] < _needed_db(last):
        return f" for {last['modulation'].upper()} {last['code_rate']}, at {snr_db:.0f} dB of SNR"
    return None
