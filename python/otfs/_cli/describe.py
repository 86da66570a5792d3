# SPDX-License-Identifier: GPL-3.0-or-later
"""The words in which commands print their settings and a link's quality."""

from typing import Any

from .._channel.channel import Paths, Taps
from .._channel.fading import Fading, profile_of, rms_delay_spread_ns
from .._channel.profiles import Rays
from .._channel.random_paths import RandomPaths
from .._modem.preset import Preset, preset_name
from .._waveform.frame import Frame
from .channel_options import NO_ECHOES, AnyChannel


def _with_prefix(value: float) -> str:
    """Return a number and its SI prefix, such as "3.84 M", for the caller to add the unit."""
    for power, prefix in ((9, "G"), (6, "M"), (3, "k")):
        if value >= 10**power:
            return f"{value / 10**power:g} {prefix}"
    return f"{value:g} "


def frame(frame: Frame) -> str:
    """Return a frame's grid, guard, spacing, sample rate, pilot and streams, on one line."""
    pilot = f", {frame.pilot} pilot" if frame.pilot else ""
    streams = f", {frame.streams} streams" if frame.streams > 1 else ""
    return (
        f"{frame.M}x{frame.N} {frame.kind}, guard {frame.guard}, spacing "
        f"{_with_prefix(frame.subcarrier_spacing)}Hz, {_with_prefix(frame.sample_rate)}S/s{pilot}"
        f"{streams}"
    )


def channel_name(channel: AnyChannel) -> str:
    """Return a few words for a channel, as for a title."""
    if isinstance(channel, (Paths, Taps)):
        return "no fading" if channel == NO_ECHOES else "a fixed channel"
    return str(channel)


def channel(channel: AnyChannel, *, continuous: bool = False) -> str:
    """Return a channel's profile, Doppler and delay spread, and what is rounded to the grid.

    Fading that is `continuous` never has its Dopplers rounded.
    """
    if isinstance(channel, RandomPaths):
        kind = "fractional " if channel.fractional_doppler else ""
        return (
            f"{channel}, delays up to {channel.max_delay} samples, {kind}Dopplers up to "
            f"{channel.max_doppler:g} bins"
        )
    if not isinstance(channel, Fading):
        return channel_name(channel)
    spreads = (
        f"Doppler up to {channel.max_doppler_hz:.4g} Hz, "
        f"delay spread {rms_delay_spread_ns(channel):.3g} ns"
    )
    if isinstance(profile_of(channel), Rays):
        return f"{channel}, {spreads}, without their path loss and time of flight"
    fractional = {
        "Dopplers": continuous or channel.fractional_doppler,
        "delays": channel.fractional_delay,
    }
    rounded = " and ".join(name for name in fractional if not fractional[name])
    text = f"{channel}, carrier {_with_prefix(channel.carrier_hz)}Hz, {spreads}"
    return text + (f", {rounded} rounded" if rounded else "")


def antennas(
    channel: AnyChannel,
    count: int,
    correlation: float,
    streams: int = 1,
    tx_correlation: float = 0.0,
) -> str:
    """Return a clause on the antennas to append to a line; it is empty for one at each end."""
    has_rays = isinstance(channel, Fading) and isinstance(profile_of(channel), Rays)
    is_fixed = has_rays or isinstance(channel, (Paths, Taps))
    return "".join(
        f", {number} {name} with " + ("the same channel" if is_fixed else f"correlation {rho:g}")
        for number, name, rho in (
            (streams, "senders", tx_correlation),
            (count, "antennas", correlation),
        )
        if number > 1
    )


def coding(results: dict[str, Any]) -> str:
    """Return the modulation and the code of a BER sweep's results, such as "QPSK 1/2 LDPC"."""
    parameters = results["parameters"]
    code = f" {parameters['code_rate']} LDPC" if "fec" in parameters else ""
    return parameters["modulation"].upper() + code


def duration(seconds: float, *, on_air: bool) -> str:
    """Return the words for how long a signal lasts, from a radio or in a recording."""
    return f"{seconds:.3g} s {'on the air' if on_air else 'of signal'}"


def signal(preset: Preset, rate: float, offset: float = 0.0) -> str:
    """Return the preset, the sample rate and the signal's offset from the centre, given in Hz."""
    off_centre = f", {offset / 1e6:+g} MHz off centre" if offset else ""
    return f"preset {preset_name(preset)}, {rate / 1e6:g} MS/s{off_centre}"


def offsets(report: dict[str, Any]) -> str:
    """Return the carrier offset and the clock offset of a receiver's report."""
    carrier, clock = report["carrier_offset_hz"], report["clock_offset_ppm"]
    return f"carrier offset {carrier:+.0f} Hz, clock offset {clock:+.0f} ppm"


def _of_two_streams(report: dict[str, Any]) -> str:
    """Return a clause on what became of the frames of two streams in a receiver's report."""
    if report["antennas"] == 1:
        return ", and were skipped: those need two antennas"
    sinrs_db = report["stream_sinr_db"]
    return ", with SINRs of {:.1f} and {:.1f} dB".format(*sinrs_db) if sinrs_db else ""


def quality(report: dict[str, Any]) -> str:
    """Return a few lines on a packet receiver's report: its counts, SNR, EVM and offsets."""
    if report["snr_db"] is None:
        lines = [f"no frame was read; the input's level is {report['level_dbfs']:.0f} dBFS"]
    else:
        count = report["overflows"]
        overflows = "overflows unknown" if count is None else f"{count} overflows"
        counts = "{packets_ok} packets in {frames} frames, {crc_failures} CRC failures"
        levels = "SNR {snr_db:.1f} dB, SINR after equalizing {sinr_db:.1f} dB"
        lines = [
            f"{counts.format(**report)}, {overflows}",
            f"{levels.format(**report)}, EVM {report['evm_percent']:.1f}%, {offsets(report)}",
        ]
        if report["antennas"] > 1:
            each = ", ".join(f"{snr_db:.1f}" for snr_db in report["antenna_snr_db"])
            lines.append(f"each antenna's SNR {each} dB")
    if count := report.get("two_stream_frames"):
        lines.append(f"{count} frames had two streams{_of_two_streams(report)}")
    if report.get("faults"):
        lines.append(f"{report['faults']} frames raised an error")
    return "\n".join(lines)
