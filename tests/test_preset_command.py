# SPDX-License-Identifier: GPL-3.0-or-later
"""What otfs preset prints, against the samples of the preset that it names."""

import re

import numpy as np
import pytest
from gnuradio import otfs
from support import command, command_json

CHANNEL = "preset", "--profile", "eva", "--speed", 120, "--carrier", "433M"


def preset_of(report):
    return otfs.Preset(*(report[key] for key in ("symbol_rate", "M", "N", "taps")))


@pytest.mark.parametrize(("bandwidth", "latency_ms"), [(200e3, 50), (25e3, 400), (5e6, 2)])
def test_the_signal_has_the_printed_width_length_and_bit_rate(bandwidth, latency_ms):
    report = command_json(*CHANNEL, "--bandwidth", bandwidth, "--latency", latency_ms)
    preset, coding = preset_of(report), report["bit_rates"][1]
    frame = otfs.transmit(b"x", preset)
    assert 1e3 * len(frame) / preset.sample_rate == pytest.approx(report["frame_ms"])
    assert latency_ms / 2 < report["frame_ms"] <= latency_ms
    assert 0 < report["shortest_frame_ms"] <= report["frame_ms"]

    size = round(4 * coding["bits_per_second"] / 8 * report["frame_ms"] / 1e3)  # of four frames
    assert len(otfs.transmit(bytes(size + 1), preset)) == 5 * len(frame)
    sent = otfs.transmit(bytes(size - 20), preset)
    assert len(sent) == 4 * len(frame)

    power, hertz = abs(np.fft.fft(sent)) ** 2, np.fft.fftfreq(len(sent), 1 / preset.sample_rate)
    assert power[abs(hertz) > report["width_hz"] / 2].sum() < 1e-3 * power.sum()
    assert 0.9 * bandwidth < report["width_hz"] <= bandwidth


def test_a_named_preset_is_chosen_where_it_fits_and_keeps_its_keys():
    plain = command_json(*CHANNEL)
    assert command_json(*CHANNEL, "--bandwidth", "2.5M", "--latency", 9) == plain
    assert plain["preset"] == "narrow" and plain["notes"] == []
    assert {"sample_rate", "max_delay_us", "max_doppler_hz", "overhead"} < plain.keys()


def test_a_latency_has_three_spellings():
    reports = [command_json(*CHANNEL, "--latency", text) for text in ("4ms", "0.004s", "4")]
    assert reports[0] == reports[1] == reports[2] and reports[0]["frame_ms"] <= 4


@pytest.mark.parametrize(("bandwidth", "fit"), [("200k", True), ("25k", False)])
def test_what_is_said_of_the_crystals_is_what_the_receiver_does(bandwidth, fit):
    options = *CHANNEL, "--bandwidth", bandwidth, "--ppm", 20, "--latency", 200
    report = command_json(*options)
    assert report["carrier_offset_hz"] == pytest.approx(40 * 433 + 120 / 3.6 * 433 / 299.8, abs=1)
    assert report["crystals_fit"] == fit != ("get no packets" in command(*options).stdout)
    preset = preset_of(report)
    fast = 8 * preset.sample_rate  # which holds the signal at either offset
    sent = np.pad(otfs.transmit(b"x", preset, sample_rate=fast), 2000)
    sent = sent * np.exp(2j * np.pi * report["carrier_offset_hz"] / fast * np.arange(len(sent)))
    assert len(list(otfs.receive(sent, preset, sample_rate=fast))) == fit


def test_the_advised_symbol_rate_keeps_a_poor_crystal_in_the_channel():
    options = *CHANNEL, "--bandwidth", "200k", "--ppm", 20
    advice = re.search(r"--symbol-rate \S+", command(*options).stdout)[0].split()
    report = command_json(*options, *advice)
    assert report["width_hz"] + 2 * 20 * 433 <= 200e3 and report["crystals_fit"]


def test_a_latency_that_is_too_short_is_refused_with_one_that_is_not():
    options = *CHANNEL, "--bandwidth", "200k"
    error = command(*options, "--latency", 5, status=2).stderr
    least = re.search(r"use --latency (\S+)ms or more, or raise --bandwidth", error)[1]
    assert command_json(*options, "--latency", least)["frame_ms"] > 0.99 * float(least)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("--bandwidth 1M --symbol-rate 1M", "raise --bandwidth"),
        ("--bandwidth 5k", "a wider --bandwidth"),
        ("--bandwidth 0", "--bandwidth"),
        ("--latency 0", "like 20ms"),
        ("--ppm -1", "--ppm"),
    ],
)
def test_an_impossible_wish_names_what_to_relax(options, remedy):
    assert remedy in command(*CHANNEL, *options.split(), status=2).stderr.splitlines()[-1]
