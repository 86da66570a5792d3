# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's two ends on arrays, through the real blocks."""

import time
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import blocks, gr, otfs
from reference import gaussian
from support import wait


def random_packets(sizes, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.bytes(size) for size in sizes]


def pdu(data):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))


def until(condition, timeout=30):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def transmit(packets, preset="narrow", *coding, prepare=lambda tx: None, **options):
    tx, sink, graph = (
        otfs.transmitter(preset, *coding, **options),
        blocks.vector_sink_c(),
        gr.top_block(),
    )
    graph.connect(tx, sink)
    prepare(tx)
    for packet in packets:
        tx.send(packet)
    graph.start()
    until(lambda: any(str(tag.key) == "tx_eob" for tag in sink.tags()))
    graph.stop()
    wait(graph)
    return np.array(sink.data(), np.complex64)


def with_noise(samples, snr_db, seed=0):
    """The SNR is in the symbol-rate bandwidth, which is half of the sampled one."""
    variance = 2 * np.mean(abs(samples) ** 2) * 10 ** (-snr_db / 10)
    return samples + gaussian(np.random.default_rng(seed), len(samples), variance)


def faded(samples, snr_db, seed=0, preset="narrow"):
    """The transmitter's samples after EVA at 500 km/h, a carrier offset and noise."""
    rate = otfs.Preset.named(preset).sample_rate
    channel = otfs.ContinuousFading(otfs.Fading(fractional_delay=True), rate, seed)
    received = channel.propagate(np.pad(samples, (777, 99)))
    received *= np.exp(0.11j * np.arange(len(received)))
    return received + gaussian(
        np.random.default_rng(seed), len(received), 2 * 10 ** (-1.1 - snr_db / 10)
    )


def receive(samples, preset="narrow", *between, max_items=10**7, **options):
    """For several antennas, `samples` has a row for each."""
    rx, store, graph = otfs.receiver(preset, **options), blocks.message_debug(), gr.top_block()
    for port, own in enumerate(np.atleast_2d(np.asarray(samples, np.complex64))):
        graph.connect(blocks.vector_source_c(own), *between, (rx, port))
    graph.msg_connect(rx, "pdus", store, "store")
    graph.start(max_items)
    wait(graph)
    messages = [store.get_message(i) for i in range(store.num_messages())]
    return SimpleNamespace(
        packets=[bytes(pmt.u8vector_elements(pmt.cdr(m))) for m in messages],
        facts=[pmt.to_python(pmt.car(m)) for m in messages],
        stats=rx.stats(),
    )
