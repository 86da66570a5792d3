# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks that GNU Radio joins, but that do not fit, say so at the start. Those that fit do not."""

import pytest
from gnuradio import blocks, channels, filter, gr, otfs
from support import wait

F = otfs.Frame(64, 16, 9, pilot="zadoff-chu")
P = otfs.Preset(0.96e6, 64, 16, 9)
RATE = 1.92e6  # of both on the air
FADING = otfs.Fading(fractional_delay=True, fractional_doppler=True)


def emulator():
    return otfs.channel_emulator(F, otfs.Paths([1], [0], [0]), 60)


def fading(rate=RATE):
    return otfs.fading_channel(FADING, rate)


def framed(rate=None):
    return otfs.mapper(), otfs.modulator(F), otfs.cp_insert(F), otfs.framer(F, rate)


def sent(rate=None):
    return (otfs.transmitter(P, packet_bytes=9, sample_rate=rate),)


def synced():
    return *sent(), otfs.synchronizer(P)


def mismatches(capfd, chain, graph=None):
    """Return the lines of the log that name one."""
    graph, outputs = graph or gr.top_block(), chain[-1].output_signature()
    sink = [blocks.null_sink(outputs.sizeof_stream_item(0))] if outputs.max_streams() else []
    graph.connect(blocks.vector_source_b([]), *chain, *sink)
    graph.start()
    wait(graph)
    return [line for line in "".join(capfd.readouterr()).splitlines() if "mismatch" in line]


def test_an_emulator_between_the_framer_and_frame_sync(capfd):
    lines = mismatches(capfd, [*framed(), emulator(), otfs.frame_sync(F)])
    assert len(lines) == 2 and all("use fading_channel" in line for line in lines)


WRONG = {
    "receiver": (lambda: [*sent(), otfs.receiver(P, sample_rate=4e6)], "4 MS/s, but"),
    "transmitter": (lambda: [*sent(5e6), otfs.receiver(P)], "gives 5 MS/s"),
    "a USRP's rate": (lambda: [*sent(1.923e6), otfs.receiver(P)], "gives 1.923 MS/s"),
    "frame_sync": (lambda: [*framed(), otfs.frame_sync(F, 5e6)], "5 MS/s, but otfs_framer"),
    "framer": (lambda: [*framed(3e6), otfs.frame_sync(F)], "gives 3 MS/s"),
    "fading": (lambda: [*framed(), fading(RATE / 2), otfs.frame_sync(F)], "0.96 MS/s, but"),
    "impairments": (
        lambda: [*sent(), otfs.impairments(1e6, clock_offset_ppm=50, back_off_db=9, bits=8)],
        "1 MS/s, but otfs_packet_modulator",
    ),
    "past impairments": (
        lambda: [
            *framed(),
            otfs.impairments(RATE, clock_offset_ppm=50, back_off_db=9, bits=8, iq_gain_db=1),
            blocks.throttle(8, RATE),
            channels.channel_model(),
            otfs.frame_sync(F, 3e6),
        ],
        "3 MS/s, but otfs_framer",
    ),
    "two channels": (
        lambda: [blocks.char_to_float(), blocks.float_to_complex(), fading(), fading(1e6)],
        "1 MS/s, but otfs_fading_channel",
    ),
    "no frame_sync": (lambda: [*framed(), fading(), otfs.cp_remove(F)], "through frame_sync"),
    "no framer": (lambda: [*framed()[:3], otfs.frame_sync(F)], "needs a framer's bursts"),
    "synchronizer": (lambda: [*framed(), fading(), otfs.synchronizer(P)], "with frame_sync here"),
    "receiver after a framer": (lambda: [*framed(), otfs.receiver(P)], "with frame_sync here"),
    "frame_sync on the modem": (lambda: [*sent(), otfs.frame_sync(F)], "receiver or synchronizer"),
    "emulator on the modem": (lambda: [*sent(), emulator()], "use fading_channel"),
    "packet_modulator": (lambda: [otfs.mapper(), otfs.packet_modulator(P)], "with modulator"),
    "channel_estimator": (
        lambda: [*framed()[:3], otfs.cp_remove(F), otfs.channel_estimator(P)],
        "cp_remove and estimator",
    ),
    "estimator": (lambda: [*synced(), otfs.estimator(P.frame)], "with channel_estimator"),
    "a stage left out": (lambda: [*synced(), otfs.packet_equalizer(P)], "go in the order"),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_mismatch_is_named_once(capfd, name):
    make, words = WRONG[name]
    (line,) = mismatches(capfd, make())
    assert words in line


RIGHT = {
    "the air": lambda: [*framed(), fading(), otfs.impairments(RATE), otfs.frame_sync(F)],
    "a radio's rate": lambda: [*sent(5e6), fading(5e6), otfs.receiver(P, sample_rate=5e6)],
    "a resampler": lambda: [
        *framed(),
        filter.rational_resampler_ccc(3, 2),
        fading(1.5 * RATE),
        otfs.frame_sync(F, 1.5 * RATE),
    ],
    "an interpolator": lambda: [*sent(), blocks.repeat(8, 2), otfs.receiver(P, sample_rate=3.84e6)],
    "a slight resampler": lambda: [
        *sent(),
        filter.mmse_resampler_cc(0, 1.005),
        otfs.receiver(P, sample_rate=RATE / 1.005),
    ],
    "a clock offset": lambda: [*framed(RATE * (1 + 200e-6)), otfs.frame_sync(F)],
    "a synchronizer of one's own": lambda: [
        *framed(),
        blocks.keep_m_in_n(8, F.num_samples, 4000, 0),
        otfs.cp_remove(F),
    ],
    "the paper's detector on the modem": lambda: [
        *synced(),
        otfs.channel_estimator(P),
        otfs.lmmse_equalizer(P.frame),
        otfs.demodulator(P.frame),
    ],
}


@pytest.mark.parametrize("name", RIGHT)
def test_blocks_that_fit_say_nothing(capfd, name):
    assert mismatches(capfd, RIGHT[name]()) == []


def test_an_interferer_of_another_kind_is_no_mismatch(capfd):
    graph, add = gr.top_block(), blocks.add_cc()
    graph.connect(blocks.vector_source_b([]), *framed(), (add, 1))
    assert mismatches(capfd, [*sent(), add, otfs.frame_sync(F)], graph) == []
