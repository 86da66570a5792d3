# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio's sink and source, which follow and give the tags that a USRP's do."""

from __future__ import annotations

import time

from gnuradio import gr

from .. import _native_blocks
from .._channel.antennas import antenna_count
from .._virtual.address import DEFAULT_GAIN_DB, parse
from .._virtual.receiver import Receiver
from .._virtual.ring_file import DISCOVERY_SECONDS
from .._virtual.sender import Sender
from .._waveform.frame import stream_count
from .virtual_streams import SinkStream, SourceStream

_BUFFER_SECONDS = 0.02  # of the source's output, so that it catches up in large pieces


class sim_sink(_native_blocks.Endpoint):
    """A virtual radio's transmitter, which this user's sim_source blocks and commands hear.

    It takes samples in real time, and follows the tags tx_sob, tx_eob and tx_time. Its time is that
    of time.monotonic(). I and Q are clipped at 1.

    Args:
        address: the air's name and any options, like "sim:lab,snr=25". The "sim:" may be left out.
        frequency: in hertz.
        sample_rate: in hertz.
        gain: from 0 to 60 dB. The address's SNR holds at 30.
        symbol_rate: the signal's, in hertz, for the SNR. None is half the sample rate.
        streams: the number of inputs and antennas, 1 or 2. They leave in step, by the tags of the
            first. The SNR is that of both together.
    """

    def __init__(
        self,
        address: str,
        frequency: float,
        sample_rate: float,
        gain: float = DEFAULT_GAIN_DB,
        symbol_rate: float | None = None,
        streams: int = 1,
    ) -> None:
        streams = stream_count(streams)
        self._sender = Sender(
            parse(address), frequency, sample_rate, gain, symbol_rate, streams=streams
        )
        stream = self._stream = SinkStream(self._sender)
        size = gr.sizeof_gr_complex
        super().__init__(
            "otfs_sim_sink", stream.transfer, item_size=size, inputs=streams, outputs=0, tag="*"
        )
        _, stream.pause, stream.warn = self._controls()
        time.sleep(DISCOVERY_SECONDS)  # after which no burst is too early

    def set_frequency(self, frequency: float) -> None:
        """Tune to a frequency in hertz, at once."""
        self._sender.set_frequency(frequency)

    def set_gain(self, gain: float) -> None:
        """Set the gain in dB, which moves the SNR at every receiver."""
        self._sender.set_gain(gain)

    def stats(self) -> dict[str, int]:
        """Return the counts of `samples` and `bursts` sent, of `underflows` within bursts, and of
        timed bursts that were dropped as `late`, or `rejected` for a tag that holds no time."""
        return self._sender.counts | {"rejected": self._stream.rejected}


class sim_source(_native_blocks.Endpoint):
    """A virtual radio's receiver: noise, and this user's senders of the same name and band.

    It gives samples in real time, with an rx_time tag at the start and after each overflow. Its
    address's options win over a sender's. It is another radio than any sim_sink, unless both
    addresses have the same node=WORD: then that sink deafens it.

    Args:
        address: the air's name and any options, like "sim:lab,snr=25". The "sim:" may be left out.
        frequency: in hertz.
        sample_rate: in hertz. It need not be the sender's.
        gain: from 0 to 60 dB. At 30 a signal comes at -22 dBFS. I and Q are clipped at 1.
        symbol_rate: the signal's, in hertz, for that level. None is half the sample rate.
        antennas: the number of outputs, 1 to 4, which fade independently unless the address has
            a `correlation`.
    """

    def __init__(
        self,
        address: str,
        frequency: float,
        sample_rate: float,
        gain: float = DEFAULT_GAIN_DB,
        symbol_rate: float | None = None,
        antennas: int = 1,
    ) -> None:
        antennas = antenna_count(antennas)
        self._receiver = Receiver(
            parse(address), frequency, sample_rate, gain, symbol_rate, antennas=antennas
        )
        stream, size = SourceStream(self._receiver), gr.sizeof_gr_complex
        super().__init__(
            "otfs_sim_source", stream.transfer, item_size=size, inputs=0, outputs=antennas, tag=""
        )
        stream.tag_outputs, stream.pause, stream.warn = self._controls()
        self.set_output_multiple(self._receiver.block)
        for port in range(antennas):
            self.set_min_output_buffer(port, 1 << int(_BUFFER_SECONDS * sample_rate).bit_length())

    def set_frequency(self, frequency: float) -> None:
        """Tune to a frequency in hertz, at once."""
        self._receiver.set_frequency(frequency)

    def set_gain(self, gain: float) -> None:
        """Set the gain in dB, which moves the level of signal and noise alike."""
        self._receiver.set_gain(gain)

    def set_snr_db(self, snr_db: float) -> None:
        """Set the SNR of every sender at its default gain, in the place of any address's `snr`."""
        self._receiver.set_snr_db(snr_db)

    def stats(self) -> dict[str, int]:
        """Return the counts of `samples` given, `overflows`, and `senders` now in the band."""
        return self._receiver.counts


def queue_of(sink: sim_sink) -> int:
    """Return the most samples that a sink has taken and not yet sent."""
    return sink._sender.queue
