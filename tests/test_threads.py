# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver and its stages on several frames at once."""

import itertools
import threading
import time
from functools import cache

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from modem_support import faded, random_packets, receive, transmit, with_noise
from support import command, wait

NARROW = otfs.Preset.named("narrow")
PACKETS = random_packets([1500, 9000, 1, 700] * 4)


@cache
def weak():
    return faded(transmit(PACKETS, fec="ldpc"), 4.2)


@cache
def strong(frames):
    return with_noise(transmit(PACKETS)[: frames * NARROW.frame_samples], 20)


def lmmse(frame, samples, paths, noise_var):
    return otfs.demodulate(frame, otfs.equalize(frame, samples, paths, noise_var))


@pytest.mark.parametrize("detector", ["lmmse", "turbo", "ep"])
def test_any_number_of_threads_gives_the_same(detector):
    one, *more = (receive(weak(), detector=detector, threads=n) for n in (1, 2, 7))
    assert one.packets and (one.stats["word_failures"] or one.stats["turbo_passes"])
    for got in more:
        assert (got.packets, got.stats) == (one.packets, one.stats)


@pytest.mark.parametrize("threads", [1, 3])
def test_the_stages_give_what_the_receiver_does(threads):
    graph, store = gr.top_block(), blocks.message_debug()
    graph.connect(
        blocks.vector_source_c(weak()),
        otfs.synchronizer(),
        otfs.channel_estimator(threads=threads),
        otfs.packet_equalizer(detector="turbo", threads=threads),
        decoder := otfs.packet_decoder(threads=threads),
    )
    graph.msg_connect(decoder, "pdus", store, "store")
    graph.start()
    wait(graph)
    messages = map(store.get_message, range(store.num_messages()))
    packets = [bytes(pmt.u8vector_elements(pmt.cdr(m))) for m in messages]
    assert packets == receive(weak(), detector="turbo").packets != []


def test_frames_overlap_and_still_leave_in_order():
    together, calls = threading.Barrier(3, timeout=20), itertools.count()

    def first_is_slowest(*given):
        place = next(calls) % 3
        together.wait()
        time.sleep(0.03 * (2 - place))
        return lmmse(*given)

    got = receive(strong(12), detector=first_is_slowest, threads=3)
    assert got.packets == receive(strong(12)).packets == PACKETS[:5]


def test_a_function_of_your_own_gets_one_frame_at_a_time_unless_you_say_otherwise():
    busy, overlaps = threading.Lock(), []

    def unsafe(*given):
        overlaps.append(busy.locked())
        with busy:
            time.sleep(0.01)
            return lmmse(*given)

    receive(strong(12), detector=unsafe)
    assert overlaps == [False] * 12


def test_a_frame_that_raises_on_one_thread_costs_no_other():
    in_order = []

    def notes(frame, samples, *rest):
        in_order.append(samples.copy())
        return lmmse(frame, samples, *rest)

    def fails_once(frame, samples, *rest):
        """On the fourth frame, which need not be the threads' fourth call."""
        if np.argmin([np.linalg.norm(samples - known) for known in in_order]) == 3:
            raise RuntimeError("on purpose")
        return lmmse(frame, samples, *rest)

    receive(strong(12), detector=notes, threads=1)
    got = receive(strong(12), detector=fails_once, threads=3)
    assert got.packets == [PACKETS[0], *PACKETS[2:5]] and got.stats["packets_missed"] == 1


@pytest.mark.parametrize(
    "block", [otfs.receiver, otfs.channel_estimator, otfs.packet_equalizer, otfs.packet_decoder]
)
@pytest.mark.parametrize("threads", [0, -1, 65, 1.5, "two"])
def test_a_wrong_count_is_refused(block, threads):
    with pytest.raises(ValueError, match="threads"):
        block(threads=threads)


def test_the_commands_option(tmp_path):
    np.asarray(strong(2), np.complex64).tofile(air := tmp_path / "air.cf32")
    assert "threads" in command("rx", "--from", air, "--threads", 0, status=2).stderr
