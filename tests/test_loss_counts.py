# SPDX-License-Identifier: GPL-3.0-or-later
"""The count of missed packets, when a sender starts again and so uses its numbers twice."""

from collections import Counter

import pytest
from gnuradio import otfs
from gnuradio.otfs._modem.coding import MOST_ROBUST, Codec
from gnuradio.otfs._modem.header import Coding
from gnuradio.otfs._modem.packets import MAX_PACKET, Packer, Unpacker, room_in
from hypothesis import given
from hypothesis import strategies as st

ROOM = 1000  # bytes in a frame
RECORD = 10  # bytes around a packet


def start(sizes, number=0):
    """The frames of a sender that starts with packet 0, and sends records of these sizes."""
    packer, frames = Packer(), []
    packer.number = number
    for size in sizes:
        packer.add(bytes(size - RECORD))
    while packer.queued:
        frames.append(packer.take(ROOM, Coding("qpsk", "1/2")))
    return frames


def counted(frames):
    unpacker = Unpacker(counts := Counter(), ROOM)
    for frame in frames:
        unpacker.add(*frame)
    return counts["packets"], counts["packets_missed"]


@given(st.integers(2, 30), st.integers(1, 29), st.sampled_from([1, 3]))
def test_a_gap_counts_though_it_ends_where_an_earlier_start_did(count, lost, frames_each):
    lost = min(lost, count - 1)
    earlier, later = start([5 * ROOM] * count), start([frames_each * ROOM] * (count + 3))
    del later[(count - lost) * frames_each : count * frames_each]
    assert counted(earlier + later) == (2 * count + 3 - lost, lost)


def test_a_start_whose_first_packets_are_lost_is_no_gap_after_a_short_one():
    assert counted(start([ROOM] * 2, number=9) + start([ROOM] * 9)[5:]) == (6, 0)


@pytest.mark.parametrize("number", [0, 2**16 - 70])
def test_the_loss_of_the_longest_packets_counts(number):
    frames = start([ROOM - 1, MAX_PACKET + RECORD, MAX_PACKET + RECORD, ROOM, ROOM], number)
    assert counted([frames[0], *frames[-2:]]) == (2, 3)


def test_two_senders_that_start_together_go_on_with_their_own_long_packets():
    ours, theirs = start([3 * ROOM] * 8), start([2 * ROOM] * 12)
    assert counted(ours[:12] + theirs[:6] + ours[12:] + theirs[6:]) == (20, 0)


def test_losses_count_around_a_frame_that_is_read_without_its_header():
    packer, unpacker = Packer(), Unpacker(counts := Counter(), ROOM)
    packer.number = 5000
    for index in range(500):
        packer.add(bytes(ROOM - RECORD))
        header, payload = packer.take(ROOM + 4, MOST_ROBUST, ROOM + 4)
        if index in (0, 2, 497, 499):
            unpacker.add(header if index in (2, 499) else None, payload, ROOM + 4)
    assert (counts["packets"], counts["gaps"], counts["packets_missed"]) == (4, 3, 496)


@pytest.mark.parametrize(
    "preset", ["slim", "narrow", "wide", "broad", "far", otfs.Preset(1e6, 50, 16, 9)]
)
def test_no_coding_has_less_room_than_the_count_allows_for(preset):
    codec = Codec(otfs.Preset.named(preset))
    for section in map(codec.payload, [MOST_ROBUST, Coding("qpsk", "1/2")]):
        assert codec.least_room <= room_in(section.size, section.word_size)
