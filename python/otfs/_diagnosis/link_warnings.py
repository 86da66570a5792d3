# SPDX-License-Identifier: GPL-3.0-or-later
"""The link monitor's warnings: a threshold on each measurement, and the remedy to suggest."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from .._modem.preset import PRESETS, Preset, max_delay_s, max_doppler_hz
from .._support.powers import decibels
from .._sync.lags import describe
from .._waveform.constellation import constellation
from .frame_measurements import FrameMeasurements
from .link_statistics import LinkStatistics


class LinkWarning(NamedTuple):
    """A fault of the link, for its user."""

    kind: str  # its name among the `warnings` of a JSON report
    text: str  # what is wrong, and the remedy


IQ_SKEW = LinkWarning(
    "iq",
    "I and Q are out of step, as when one of them is late or an interleaved file has lost a "
    "value: check the recorder, and the format that it writes",
)

ONE_ANTENNA = LinkWarning(
    "streams",
    "frames of two streams are skipped, since reading them needs two antennas: receive with two, "
    "or send with --streams 1",
)
STREAMS_ALIKE = LinkWarning(
    "streams",
    "the two streams cannot be told apart, as on a line of sight or with one antenna dead: check "
    "the antennas, set them further apart or in two polarizations, or send with --streams 1",
)

_LOUD_DBC = -20  # a weaker carrier is only listed in the report
_CARRIERS_NAMED = 4  # in a warning, at most
# Impulsive interference is reported once it has hit so many frames, for this share of the time.
_LEAST_FRAMES_BLANKED, _LEAST_DUTY = 2, 5e-4
# A channel beyond the preset fills the pilots' quiet delays as an impulse does, so then it takes:
_LEAST_DUTY_BEYOND_PRESET = 0.01
_KURTOSIS_DEFICIT = 0.12  # at 7 dB of back-off, where the distortion is 27 dB below the signal
# Shares of the power at Dopplers and at delays beyond the preset, which leave 23 and 27 dB of SINR.
_EXCESS_DOPPLER, _EXCESS_DELAY = 0.005, 0.002
_WEAK_SNR_DB = 5
# Separating two streams costs a line of sight all of its SNR in dB, and independent fading about
# 0.4 of it. Their channels count as alike beyond half of it and so many dB more.
_ALIKE_DB = 5
# Each code's gap to capacity: the SINR at which it loses a packet in a hundred on white noise, over
# Shannon's limit, plus a margin of 1 dB.
_GAPS_DB = {"ldpc": 3.5, "convolutional": 7.0, "none": 12.0}


def _describe_carrier(carrier: dict[str, Any]) -> str:
    level = (
        f"{carrier['dbfs']:.0f} dBFS" if carrier["dbc"] is None else f"{carrier['dbc']:+.0f} dBc"
    )
    return f"{carrier['frequency_hz'] / 1e3:+.1f} kHz ({level})"


def interference(
    statistics: LinkStatistics, measured: FrameMeasurements | None
) -> Iterator[LinkWarning]:
    """Yield the warnings of LO leakage, and of carriers and impulsive interference in the band."""
    carriers = [c for c in statistics.carriers() if c["dbc"] is None or c["dbc"] > _LOUD_DBC]
    if (leak := statistics.leak_dbc) is not None and leak > _LOUD_DBC:
        yield LinkWarning(
            "leak",
            f"the transmitter leaks its own carrier, at {leak:.0f} dBc. The receiver removes it, "
            "but others will hear it: calibrate the transmitter's DC offset",
        )
    kinds = []
    if carriers:
        places = ", ".join(map(_describe_carrier, carriers[:_CARRIERS_NAMED]))
        kinds.append(f"{'carriers' if len(carriers) > 1 else 'a carrier'} at {places}")
    beyond_preset = measured and (measured.excess_delay or measured.excess_doppler)
    least_duty = _LEAST_DUTY_BEYOND_PRESET if beyond_preset else _LEAST_DUTY
    if statistics.frames_blanked >= _LEAST_FRAMES_BLANKED and statistics.impulse_duty > least_duty:
        kinds.append(f"bursts for {100 * statistics.impulse_duty:.2g}% of the time")
    if kinds:
        yield LinkWarning(
            "interference",
            f"there is interference: {' and '.join(kinds)}. The receiver removes what it can; if "
            "packets are lost, move to another frequency",
        )


def lag(lags: list[int]) -> LinkWarning:
    """Return the warning for antennas that are so many samples behind the first."""
    return LinkWarning(
        "lag",
        f"{describe(lags)}. The receiver aligns them; to do without that, start the radio's "
        "channels together",
    )


def distortion(
    measured: FrameMeasurements, preset: Preset, *, clipping: bool
) -> Iterator[LinkWarning]:
    """Yield the warnings of amplifier compression, and of delays and Dopplers beyond the preset.

    An input that is `clipping` flattens the peaks too, so the amplifier is then not blamed.
    """
    if measured.kurtosis_deficit > _KURTOSIS_DEFICIT and not clipping:
        yield LinkWarning(
            "compression",
            "the transmitter's amplifier is compressing the signal's peaks: lower the "
            "transmitter's gain, or use a lower modulation",
        )
    if measured.excess_delay > _EXCESS_DELAY:
        longest_us = 1e6 * measured.longest_delay_s
        fits_far = measured.longest_delay_s <= max_delay_s(PRESETS["far"])
        far = "use --preset far at both ends, or " if fits_far else ""
        yield LinkWarning(
            "echoes",
            f"echoes come {longest_us:.1f} us apart or more, and this preset holds "
            f"{1e6 * max_delay_s(preset):.1f} us: {far}ask otfs preset for one that is longer",
        )
    if measured.excess_doppler > _EXCESS_DOPPLER:
        yield LinkWarning(
            "doppler",
            f"the Doppler spread, or an oscillator's phase noise, passes this preset's "
            f"{max_doppler_hz(preset) / 1e3:.3g} kHz: use a lower carrier, or ask otfs preset for "
            "one that suits the speed",
        )


def _has_losses(report: dict[str, Any]) -> bool:
    return any(report.get(name) for name in ("header_failures", "crc_failures", "gaps"))


def are_streams_alike(measured: FrameMeasurements, report: dict[str, Any]) -> bool:
    """Return whether a receiver with this report loses packets to two streams' like channels."""
    limit_db = max(decibels(measured.snr), 0) / 2 + _ALIKE_DB
    return decibels(measured.separation_loss) > limit_db and _has_losses(report)


def _required_sinr_db(frame_report: dict[str, Any]) -> float:
    """Return the SINR that a frame's modulation and code need, from Shannon's 2^bits - 1."""
    coded = frame_report["code_rate"] != "none"
    bits = constellation(frame_report["modulation"]).bits * (
        Fraction(frame_report["code_rate"]) if coded else 1
    )
    return (
        10 * math.log10(2 ** float(bits) - 1) + _GAPS_DB[frame_report["fec"] if coded else "none"]
    )


def weakness(
    measured: FrameMeasurements,
    report: dict[str, Any],
    last_frame: dict[str, Any],
    *,
    distorted: bool,
) -> str | None:
    """Return a clause to follow "the signal is too weak", or None if noise is not the fault.

    Args:
        report: the receiver's counts, and its mean SNR and SINR.
        last_frame: the report of the last frame that it could read, or empty.
        distorted: whether another fault can explain lost packets.
    """
    snr_db = 10 * math.log10(measured.snr) if report["snr_db"] is None else report["snr_db"]
    if (measured.excess_doppler + measured.excess_delay) * measured.snr > 0.1:
        return None  # much of what passes for noise is the channel beyond the preset
    losses = _has_losses(report)
    # LDPC and more antennas work below that SNR, so it takes losses to tell there.
    if snr_db < _WEAK_SNR_DB and (
        losses or not ("word_failures" in report or report["antennas"] > 1)
    ):
        return f", under {_WEAK_SNR_DB} dB of SNR"
    if (
        losses
        and not distorted
        and "modulation" in last_frame
        and report["sinr_db"] < _required_sinr_db(last_frame)
    ):
        coding = f"{last_frame['modulation'].upper()} {last_frame['code_rate']}"
        return f" for {coding}, at {snr_db:.0f} dB of SNR"
    return None
