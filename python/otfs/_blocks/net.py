# SPDX-License-Identifier: GPL-3.0-or-later
"""One end of the two-way link as a block, which goes between a radio's source and its sink."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import _native_blocks
from .._link.segments import LONGEST_DELAY_S
from .._link.settings import LinkSettings, fixed_coding
from .._modem.preset import Preset, check_preset_rate
from .._support import checks
from . import pmts, rates
from .declarations import declare_rates
from .net_stream import NetStream

# By default: for two frequencies, for a USRP's timed turns, and for any other radio's turns.
_GUARDS_SECONDS = {"none": 0.010, "timed": 0.010, "guarded": 0.050}
_LEAST_GUARD_SECONDS = 0.001
_MOST_BUFFER_SAMPLES = 1 << 22
# Messages that may wait for a subscriber. A frame can let through a whole window of packets.
_QUEUED_PACKETS, _QUEUED_STATUSES = 1 << 16, 16


class net(gr.hier_block2):
    """One end of a two-way link, which delivers packets once each and in order.

    Its input takes a radio's samples, which are also its clock, and its output gives bursts for the
    same radio. PDUs or texts at the port "tx_pdus" leave the other end's "rx_pdus". The port
    "status" has stats() ten times a second. Anyone on the air can read and forge its packets.

    Args:
        turns: "none" if each direction has its own frequency. On one frequency, "timed" for a USRP
            or the virtual radio, and "guarded" for any other.
        address: this node's, up to 2^32 - 1; 0 takes a random one.
        peer: the other end's address; 0 takes the first node of this link that answers.
        link: a number up to 65,535 that both ends share. Other links' frames are ignored.
        modulation, code_rate: an LDPC coding for all packets. By default both follow the other
            end's reports.
        max_delay: the seconds after which a packet is given up: 2 by default, or 4 in turns. One
            that has waited a quarter of that for its first try is dropped.
        guard: the seconds that the radio's buffers and the host may add, from receiving to sending.
            The default is 0.01, or 0.05 for guarded turns.
        sample_rate: the radio's, if it cannot run at the preset's.
        buffer_samples: each burst is padded to a multiple of this, for a radio that sends only
            whole buffers, as a PlutoSDR does.
        codel: drop a packet now and then while a queue stands, which keeps TCP from filling it.
        streams: the most that it sends, each on an output of its own. With 2 it sends two where
            they carry more, and else one on the first output, with zeros on the second.
        antennas: 1 to 4 inputs, whose signals are combined. By default there is one for each
            stream, and there may be no fewer. The other end sends two streams only to two or more.
    """

    def __init__(
        self,
        preset: str | Preset = "slim",
        turns: str = "none",
        address: int = 0,
        peer: int = 0,
        link: int = 0,
        modulation: str | None = None,
        code_rate: str | None = None,
        max_delay: float | None = None,
        guard: float | None = None,
        sample_rate: float | None = None,
        buffer_samples: int = 1,
        codel: bool = False,
        streams: int = 1,
        antennas: int | None = None,
    ) -> None:
        preset, turns = Preset.named(preset), checks.choice("turns", turns, _GUARDS_SECONDS)
        coding = fixed_coding(modulation, code_rate)
        ports = streams, streams if antennas is None else antennas
        settings = LinkSettings(
            preset, address, peer, link, turns != "none", coding, max_delay, bool(codel), *ports
        )
        guard = _GUARDS_SECONDS[turns] if guard is None else guard
        guard = checks.real("guard", guard, _LEAST_GUARD_SECONDS, LONGEST_DELAY_S)
        rate = preset.sample_rate if sample_rate is None else sample_rate
        check_preset_rate(rate, preset, "the radio's")
        stream = self._stream = NetStream(settings, timed=turns == "timed", guard=guard, rate=rate)
        stream.buffer_samples = checks.whole(
            "buffer_samples", buffer_samples, 1, _MOST_BUFFER_SAMPLES
        )

        stage = self._stage = _native_blocks.VariableRateStage(
            "otfs_net",
            stream.step,
            input_size=gr.sizeof_gr_complex,
            antennas=settings.antennas,
            outputs=settings.streams,
            port="tx_pdus",
            receive=stream.receive,
        )
        publish_packet = stage._message_output("rx_pdus", _QUEUED_PACKETS)
        publish_status = stage._message_output("status", _QUEUED_STATUSES)
        stream.warn = stage._warn_function()
        stream.refuse_backlog = stage._refuse_backlog_function()
        stream.dropped_before = stage._refused_function()
        stream.deliver = lambda packet: publish_packet(pmts.to_pdu(packet))
        stream.report = lambda stats: publish_status(
            pmts.to_dict(**{key: value for key, value in stats.items() if value is not None})
        )
        filters = [rates.to_modem(rate, preset) for _ in range(settings.antennas)]
        declare_rates(stage, takes=rate, gives=rate, own_filters=len(filters[0]))
        inputs, outputs = (
            gr.io_signature(count, count, gr.sizeof_gr_complex)
            for count in (settings.antennas, settings.streams)
        )
        super().__init__("otfs_net", inputs, outputs)
        for antenna, chain in enumerate(filters):
            self.connect((self, antenna), *chain, (stage, antenna))
        for sender in range(settings.streams):
            self.connect((stage, sender), (self, sender))
        _native_blocks.expose_input(self.to_basic_block(), stage, "tx_pdus")
        for port in ("rx_pdus", "status"):
            _native_blocks.expose_output(self.to_basic_block(), stage, port)

    def send(self, packet: bytes) -> None:
        """Queue a packet from Python, as a PDU would."""
        self._stage._post(pmt.intern("tx_pdus"), pmts.to_pdu(np.frombuffer(packet, np.uint8)))

    def stats(self) -> dict[str, Any]:
        """Return the state and the counters that docs/link.md lists."""
        return self._stream.stats()


def stream_of(block: net) -> NetStream:
    """Return the object that does a block's work, for a caller that has no message ports."""
    return block._stream


def samples_made(block: net) -> int:
    """Return how many samples a block has put out."""
    return int(block._stage.nitems_written(0))
