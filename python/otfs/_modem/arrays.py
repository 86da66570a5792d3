# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs.transmit() and otfs.receive(): the packet modem on arrays, and on streams in pieces."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._detection import Detector
from .._detection.frame_receiver import FrameReceiver
from .._estimation import Method
from .._support import blas
from .._support.checks import Samples
from .._sync.corrections import Corrections
from .._sync.resampling import BurstResampler, Resampling
from .._sync.streams import FoundBurst, chunks_of, find_bursts
from .frame_decoder import DecodedFrame
from .frame_parts import packet_frame_receiver
from .header import Coding, checked_coding
from .packet_reader import PacketReader, frame_facts
from .packets import MAX_PACKET, Packer
from .preset import Preset, burst_of, check_preset_rate, default_fec
from .short_frames import FrameCodecs, burst_of_length, full_preset


@dataclass(frozen=True, eq=False)
class Packet:
    """What receive() gives for each packet: its bytes, and the metadata of the receiver's PDU.

    The measurements are those of the frame in which the packet ends.

    Attributes:
        data: the bytes that were sent.
        sequence: the packet's number. The sender counts from 0.
        snr_db: the channel's power over the noise, from the pilots; the mean of the antennas.
        sinr_db: the symbols' power over their error, after the equalizer.
        evm_percent: the RMS distance of the symbols to their nearest points.
        modulation, code_rate, fec: how the frame was sent.
        sample, carrier_offset_hz, clock_offset_ppm, level_dbfs, clipped, blanked, antenna_lag:
            as in a FoundFrame.
        antenna_snr_db: each antenna's SNR; None with one antenna.
        blocks: the frame's length: the preset's N, or fewer for a short frame.
        streams: the transmit antennas that sent the frame: 1 or 2.
        stream_sinr_db: each stream's SINR; None with one stream. `sinr_db` is then the one SINR
            at which two streams would have their capacity.
    """

    data: bytes
    sequence: int
    snr_db: float
    sinr_db: float
    evm_percent: float
    modulation: str
    code_rate: str
    fec: str
    sample: int
    carrier_offset_hz: float
    clock_offset_ppm: float
    level_dbfs: float
    clipped: float
    blanked: float
    antenna_lag: NDArray[np.float32] | None = None
    antenna_snr_db: NDArray[np.float32] | None = None
    blocks: int = 0
    streams: int = 1
    stream_sinr_db: NDArray[np.float32] | None = None


def transmit(
    packets: bytes | str | Iterable[bytes | str],
    preset: str | Preset = "narrow",
    modulation: str = "qpsk",
    code_rate: str | None = "1/2",
    *,
    fec: str | None = None,
    sample_rate: float | None = None,
    short_frames: bool = False,
    streams: int = 1,
) -> Any:
    """Return the samples that otfs.transmitter sends for these packets, if it has them all queued.

    A list of packets, or one packet, gives one array. An iterator gives an iterator with the
    samples of one frame after another. That takes packets only as it needs them to fill a frame,
    so its memory does not grow. The other arguments are those of otfs.transmitter.

    Args:
        packets: each of 1 to 65,535 bytes. A text is sent as its UTF-8.
        short_frames: give a frame that the packets do not fill the shortest length that holds them.
            Version 1.1 and earlier skip such frames.
        streams: 2 sends twice the data from two antennas, and each array then has a row for each.
            The receiver needs two antennas or more.
    """
    preset = Preset.named(preset)
    fec = default_fec(preset, code_rate, streams) if fec is None or fec == "auto" else fec
    coding = checked_coding(modulation, code_rate, fec, streams)
    full_preset(preset, coding.streams)  # refuses a preset with no room for two
    rate = preset.sample_rate if sample_rate is None else sample_rate
    check_preset_rate(rate, preset, "the output's")
    is_one_packet = isinstance(packets, (str, bytes, bytearray, memoryview)) or (
        isinstance(packets, np.ndarray) and packets.ndim == 1 and packets.dtype == np.uint8
    )
    queue: Any = [packets] if is_one_packet else packets
    if not isinstance(queue, Iterable):
        raise ValueError(
            f"packets is of type {type(queue).__name__}: give bytes, or a list of them"
        )
    resample = BurstResampler(rate, preset)
    bursts = map(resample, _bursts(queue, preset, coding, short_frames=short_frames))
    if isinstance(queue, Collection):
        nothing = np.empty((coding.streams, 0) if coding.streams > 1 else 0, np.complex64)
        return np.concatenate([nothing, *bursts], axis=-1)
    return bursts


def _bursts(
    packets: Iterable[Any], preset: Preset, coding: Coding, *, short_frames: bool
) -> Iterator[Samples]:
    """Yield each frame's samples. The packets fill all frames but the last."""
    codecs, packer = FrameCodecs(preset), Packer()
    room = codecs.room(preset.N, coding)

    def next_burst(blocks: int) -> Samples:
        grid = codecs.next_grid(packer, blocks, coding)
        return burst_of_length(preset, blocks, grid, coding.streams)

    for number, packet in enumerate(packets):
        packer.add(_checked_packet(number, packet))
        while packer.queued >= room:
            yield next_burst(preset.N)
    if packer.queued:
        yield next_burst(codecs.blocks_for(packer.queued, coding) if short_frames else preset.N)


def _checked_packet(number: int, packet: Any) -> bytes:
    """Return a user's packet as bytes, or raise a ValueError that gives its number."""
    is_byte_array = isinstance(packet, np.ndarray) and packet.dtype == np.uint8
    if isinstance(packet, str):
        data = packet.encode()
    elif is_byte_array or isinstance(packet, (bytes, bytearray, memoryview)):
        data = bytes(memoryview(packet))
    else:
        raise ValueError(
            f"packet {number} is of type {type(packet).__name__}: give bytes, or a text"
        )
    if not 1 <= len(data) <= MAX_PACKET:
        raise ValueError(f"packet {number} has {len(data)} bytes: use 1 to {MAX_PACKET}")
    return data


def receive(
    samples: ArrayLike | Iterable[ArrayLike],
    preset: str | Preset = "narrow",
    detector: Detector = "lmmse",
    *,
    exact: bool = False,
    sample_rate: float | None = None,
    estimator: Method = "taps",
    antennas: int | None = None,
    disable: str | Iterable[str] = (),
) -> _Reception:
    """Return an iterator of the packets that otfs.receiver finds in a stream, each as a Packet.

    It reads the stream only as it needs it, so its memory does not grow. Its method stats() gives
    the receiver's counters so far, which tell what was lost. The arguments that are not listed here
    are those of otfs.receiver.

    Args:
        samples: an array, or an iterator of the stream's pieces, which may have any lengths. With
            several antennas, each array has a row for each.
        antennas: 1 to 4. By default the arrays' shape tells.
    """
    preset = Preset.named(preset)
    rate = preset.sample_rate if sample_rate is None else sample_rate
    check_preset_rate(rate, preset, "the input's")
    receiver = packet_frame_receiver(preset, detector, estimator, exact=exact)
    chunks, corrections = chunks_of(samples, antennas), Corrections.without(disable)
    reader = PacketReader(preset)
    reader.counts["bad_samples"] = 0
    bursts = find_bursts(
        burst_of(preset), chunks, Resampling(rate, preset), corrections, reader.counts
    )
    return _Reception(_packets(bursts, receiver, reader), reader.counts)


def _packets(
    bursts: Iterator[FoundBurst], receiver: FrameReceiver[DecodedFrame], reader: PacketReader
) -> Iterator[Packet]:
    """Yield the packets of one burst after another."""
    _blas_limit = blas.one_thread()  # it lasts until the stream ends
    for burst in bursts:
        frame = receiver(burst.bodies)
        snrs = [antenna.snr for antenna in frame.antennas]
        facts = frame_facts(burst.facts, snrs, frame.estimate.variance, frame.decoded)
        for packet in reader.packets(frame.decoded, snrs):
            yield Packet(packet.data, packet.sequence, **facts)


class _Reception(Iterator[Packet]):
    """The iterator that receive() returns."""

    def __init__(self, packets: Iterator[Packet], counts: Counter[str]) -> None:
        self._packets, self._counts = packets, counts

    def __next__(self) -> Packet:
        return next(self._packets)

    def stats(self) -> dict[str, int]:
        """Return the counters of otfs.receiver, for as much of the stream as has been read."""
        return dict(self._counts)
