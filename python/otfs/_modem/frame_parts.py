# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet modem's FrameReceiver, with its estimator and its detector.

A burst's body goes in, as the synchronizer gives it. The symbols between the detector and the
decoder are in the order of the air, which has the Doppler index fastest. Their variance is one
number, or for two streams an array with one for each.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from .. import _estimation, _native
from .._channel.antennas import Antenna
from .._channel.channel import AntennaChannel, Taps, links_of
from .._channel.matrix import taps_at
from .._detection import approximations
from .._detection.detectors import DETECTORS, Detector, is_turbo, resolve, turbo_passes
from .._detection.equalizer import Workspace
from .._detection.frame_receiver import FrameReceiver
from .._detection.linear import lmmse
from .._detection.problem import Estimate, KnownSymbols, Problem
from .._estimation import Method
from .._estimation.measurement import Measurement, measure, pilot_of
from .._estimation.own import OwnEstimator
from .._support.checks import Samples
from .._waveform.pilot import pilot_length
from .coding import Codec, air_places, to_air_order
from .frame_decoder import DecodedFrame, FrameDecoder, TurboPasses
from .header import HeaderError
from .preset import Preset, burst_of, header_symbols
from .short_frames import presets_by_blocks
from .stream_variances import mean_by_stream, streams_in

# What the detector gives for streams that it cannot separate: no symbols, and an SINR of 0 dB,
# since each stream meets the other at its own power.
_NO_GRID = Estimate(np.empty(0, np.complex64), 1.0)


def format_of_body(preset: Preset, length: int) -> tuple[int, int]:
    """Return the blocks and the streams of a body of so many symbols.

    The length must be that of a body. What is left after its whole blocks is the opening pilot:
    2 L - 1 symbols for one stream and 3 L - 1 for two, with L = preset.taps.
    """
    blocks, opening_pilot = divmod(length, preset.M)
    return blocks, 1 if opening_pilot == pilot_length(preset.taps - 1, 1) else 2


def packet_frame_receiver(
    preset: Preset,
    detector: Detector = "lmmse",
    estimator: Method | None = "taps",
    *,
    exact: bool = False,
) -> FrameReceiver[DecodedFrame]:
    """Return the chain from a burst's bodies to its payload. The arguments are otfs.receiver's.

    Each of its parts takes frames of all the preset's lengths and numbers of streams, and tells
    them by their size. Two streams that come to one antenna are counted as `unknown_formats`. Its
    estimator changes the bodies that it is given, to spare a copy. `estimator` is None where
    another block has estimated the channel.
    """

    @cache
    def chain(blocks: int, streams: int) -> FrameReceiver[DecodedFrame]:
        sent = presets_by_blocks(preset, streams)[blocks]
        return _one_format_receiver(sent, detector, estimator, exact=exact)

    def estimate(bodies: Sequence[Samples]) -> Sequence[Antenna]:
        return chain(*format_of_body(preset, len(bodies[0]))).estimator(bodies)

    def detect(antennas: Sequence[Antenna]) -> Estimate:
        blocks, streams = len(antennas[0].received) // preset.M, len(antennas[0].links)
        return chain(blocks, streams).detector(antennas) if len(antennas) >= streams else _NO_GRID

    def decode(grid: Estimate, antennas: Sequence[Antenna], deadline: float) -> DecodedFrame:
        if not len(grid.symbols):
            return DecodedFrame(
                "unknown_formats", None, float(grid.variance), grid.symbols, Counter()
            )
        streams = streams_in(grid.variance)
        rows = preset.M - pilot_length(preset.taps - 1, streams)
        return chain(len(grid.symbols) // (streams * rows), streams).decoder(
            grid, antennas, deadline
        )

    chain(preset.N, 1)  # refuses a wrong argument now
    return FrameReceiver(estimate, detect, decode)


def _one_format_receiver(
    preset: Preset, detector: Detector, estimator: Method | None, *, exact: bool
) -> FrameReceiver[DecodedFrame]:
    """Return that chain for frames with the blocks and the streams of preset.frame."""
    codec, passes = Codec(preset), None
    if is_turbo(detector):
        passes = TurboPasses(preset, turbo_passes(detector), estimator, exact=exact)
    return FrameReceiver(
        BodyEstimator(preset, "taps" if estimator is None else estimator),
        GridDetector(preset, codec, "lmmse" if is_turbo(detector) else detector, exact=exact),
        FrameDecoder(codec, passes),
    )


def measure_body(preset: Preset, body: Samples) -> Measurement:
    """Return the least-squares taps at each of the N + 1 pilots of a burst's body."""
    return measure(preset.frame, burst_of(preset).pilot_rows(body))


class BodyEstimator:
    """The channel estimator for a burst's body, whose opening pilot is one more to go by.

    Args:
        method: as for otfs.estimate(). A user's function takes a frame and not a body, so "taps"
            runs ahead of it, to make that frame and to measure the SNR.
    """

    def __init__(self, preset: Preset, method: Method = "taps") -> None:
        self._preset = preset
        self._own = OwnEstimator(preset.frame, method) if callable(method) else None
        built_in = "taps" if callable(method) else method
        self._estimator = _estimation.resolve(built_in, preset.frame, burst_of(preset).num_pilots)
        pilot = pilot_of(preset.frame)
        self._last_less_opening = (pilot.phases[-1] - pilot.phases[0]) * pilot.sequences

    def __call__(self, bodies: Sequence[Samples]) -> list[Antenna]:
        """Return each antenna's frame with its channel. Each frame is a part of its body, which
        is changed as cyclic_frame() says."""
        antennas = [self._estimate(body) for body in bodies]
        if not self._own or len(bodies) < self._preset.frame.streams:
            return antennas
        own = self._own([antenna.received for antenna in antennas])
        return [replace(theirs, snr=ours.snr) for theirs, ours in zip(own, antennas)]

    def _estimate(self, body: Samples) -> Antenna:
        estimate = self._estimator(measure_body(self._preset, body))
        received = self.cyclic_frame(body, estimate.channel)
        return Antenna(received, estimate.channel, estimate.noise_var, estimate.snr)

    def cyclic_frame(self, body: Samples, channel: AntennaChannel) -> Samples:
        """Return a view of a body's last M N samples, changed to what a cyclic prefix gives.

        The frame's first rows hold the echo of the opening pilot, where a prefix would have left
        that of the last pilot. So the echo of the last less the opening one is added, through the
        taps at the frame's start. Call it only once for a body.
        """
        frame = self._preset.frame
        received = body[-frame.num_received :]
        for difference, link in zip(self._last_less_opening, links_of(channel)):
            rows = link.values if isinstance(link, Taps) else taps_at(frame, link, np.zeros(1))
            _native.add_echo(received, difference, rows[0])
        return received


class GridDetector:
    """The detector for frames whose modulation is known only once their header has been read.

    So it always solves for the LMMSE estimate first. Any other detector then reads the header
    there, and starts from that estimate.

    Args:
        exact: make none of the approximations in _detection/approximations.py.
    """

    def __init__(self, preset: Preset, codec: Codec, detector: Detector, *, exact: bool) -> None:
        self._frame, self._codec, self._exact = preset.frame, codec, exact
        self._detector = resolve(detector, preset.frame)
        self._is_lmmse = self._detector is DETECTORS["lmmse"]
        self._header_places = air_places(preset.frame)[: header_symbols(preset)]
        self._workspace = Workspace()

    def __call__(self, antennas: Sequence[Antenna]) -> Estimate:
        """Return the frame's unbiased symbols in the air's order, and each stream's variance."""
        if not self._exact:
            antennas = [approximations.without_negligible_taps(antenna) for antenna in antennas]
        with self._workspace:
            if self._is_lmmse and not self._exact:
                return approximations.affordable_estimate(self._frame, antennas, self._needed_sinr)
            estimate = lmmse(Problem(self._frame, antennas, "qpsk"))  # it ignores the modulation
            if not self._is_lmmse:
                estimate = self._detect_payload(antennas, estimate)
        symbols = to_air_order(self._frame, estimate.symbols)
        return Estimate(symbols, mean_by_stream(self._frame, estimate.variance))

    def _needed_sinr(self, trial: Estimate) -> float:
        """Return the SINR that this frame's coding needs, or infinity if its header fails."""
        try:
            return self._codec.decode_header(*trial).coding.needed_sinr
        except HeaderError:
            return math.inf

    def _detect_payload(self, antennas: Sequence[Antenna], linear: Estimate) -> Estimate:
        """Return the chosen detector's estimate, or the LMMSE one if the header fails in that."""
        try:
            header = self._codec.decode_header(
                linear.symbols[self._header_places], mean_by_stream(self._frame, linear.variance)
            )
        except HeaderError:
            return linear
        known = KnownSymbols(self._header_places, self._codec.encode_header(header))
        modulation = header.coding.modulation
        symbols, variance = self._detector(
            Problem(self._frame, antennas, modulation, linear=linear, known=known)
        )
        symbols = symbols.copy()
        symbols[known.places] = known.values
        return Estimate(symbols, variance)
