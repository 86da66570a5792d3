# SPDX-License-Identifier: GPL-3.0-or-later
"""Carrier offsets up to the edge of the sampled band, on streams that can be read only once."""

import json

import numpy as np
import pytest
from gnuradio import otfs
from hypothesis import given, settings
from hypothesis import strategies as st
from modem_support import random_packets, receive
from radio_bench import Bench
from reference import gaussian
from support import command, command_json

SMALL = otfs.Preset(160e3, 128, 32, 9)
SHORTEST = otfs.Preset(160e3, 128, 16, 13)
LONG_ECHOES = otfs.Preset(160e3, 256, 16, 47)
EDGE = (2 - 1.22) / 2  # symbol rates: the sampled band's half width, less the signal's
offsets = st.floats(-EDGE, EDGE)


def shifted(samples, offset, samples_a_symbol=2):
    """`offset` is in symbol rates: one number, or one for each sample."""
    cycles = np.cumsum(np.broadcast_to(offset / samples_a_symbol, len(samples)))
    return samples * np.exp(2j * np.pi * cycles)


def noisy(samples, snr_db, seed=0):
    noise = gaussian(np.random.default_rng(seed), len(samples), 2 * 10 ** (-1.1 - snr_db / 10))
    return (samples + noise).astype(np.complex64)


def bursts(preset, offsets, gap=0, faded=False):
    """Returns a packet for each offset, and a stream with a frame for each after `gap` zeros."""
    packets, parts = random_packets([40] * len(offsets)), []
    for packet, offset in zip(packets, offsets):
        burst = otfs.transmit(packet, preset, fec="ldpc")
        burst[: 1000 * faded] = 0  # its preamble
        parts += [np.zeros(gap), shifted(burst, offset)]
    return packets, np.concatenate(parts)


def check(heard, packets, offsets, preset=SMALL):
    heard = list(heard)
    assert [packet.data for packet in heard] == packets
    found = [packet.carrier_offset_hz / preset.symbol_rate for packet in heard]
    assert found == pytest.approx(offsets, abs=5e-4)


@settings(max_examples=40)
@given(
    st.sampled_from([SMALL, SHORTEST, LONG_ECHOES]),
    st.lists(offsets, min_size=1, max_size=3),
    st.sampled_from([0, 1, 256, 777, 30_000]),
    st.sampled_from([6, 20, 60]),
)
def test_each_burst_may_have_an_offset_of_its_own(preset, offsets, gap, snr_db):
    packets, stream = bursts(preset, offsets, gap)
    check(otfs.receive(noisy(stream, snr_db), preset), packets, offsets, preset)


@pytest.mark.parametrize("gap", [0, 256])
def test_senders_half_a_symbol_rate_apart_are_not_taken_for_each_other(gap):
    turns = [0.25, -0.25, 0.25, 0.39, -0.11, 0.39, -0.39, 0.11]
    packets, stream = bursts(SMALL, turns, gap)
    check(otfs.receive(noisy(stream, 40), SMALL), packets, turns)


@pytest.mark.parametrize("offset", [0.1, -0.39, 0.39])
def test_a_stream_in_small_pieces_gives_the_same(offset):
    packets, stream = bursts(SHORTEST, [offset] * 2, gap=9000)
    pieces = iter(np.array_split(noisy(stream, 40), 400))
    check(otfs.receive(pieces, SHORTEST), packets, [offset] * 2, SHORTEST)


@pytest.mark.parametrize("offset", [0.12, -0.2, 0.3, -0.37])
def test_the_pilots_find_a_far_burst_whose_preamble_has_faded(offset):
    packets, stream = bursts(SMALL, [offset], gap=3000, faded=True)
    check(otfs.receive(noisy(stream, 12), SMALL), packets, [offset])


def test_a_sender_that_drifts_across_the_band_is_followed():
    packets, stream = bursts(SHORTEST, [0] * 40)
    steps = np.linspace(-EDGE, EDGE, 40)
    stream = shifted(stream, np.repeat(steps, SHORTEST.frame_samples))
    check(otfs.receive(noisy(stream, 20), SHORTEST), packets, steps, SHORTEST)


def test_a_far_sender_opens_the_squelch_after_long_silence():
    preset = otfs.Preset.named("narrow")
    packets, stream = bursts(preset, [EDGE, -EDGE], gap=500_000)
    check(otfs.receive(noisy(stream, 4), preset), packets, [EDGE, -EDGE], preset)


@pytest.mark.parametrize("offset", [0, 0.3])
@pytest.mark.parametrize("cut", [300, 400, 512, 700])
def test_a_cut_preamble_does_not_pair_with_the_next(offset, cut):
    packets, stream = bursts(SHORTEST, [offset])
    stream = np.concatenate([np.zeros(2000), stream[:cut], stream])
    check(otfs.receive(noisy(stream, 30), SHORTEST), packets, [offset], SHORTEST)


@pytest.mark.parametrize("offset", [0, 0.2, -0.39])
def test_the_other_corrections_hold(offset):
    preset, packets = otfs.Preset.named("narrow"), random_packets([2000] * 8)
    sent = np.pad(otfs.transmit(packets, preset, "16qam", fec="ldpc"), (100_000, 500))
    radios = otfs.impairments(
        preset.sample_rate,
        carrier_offset_hz=offset * preset.symbol_rate,
        clock_offset_ppm=150,
        dc_dbc=-15,
        iq_gain_db=0.3,
        iq_phase_deg=2,
        leak_dbc=-15,
        tones_hz=[-310e3],
        tone_dbc=0,
    )
    heard = receive(noisy(sent, 25), preset, radios)
    assert heard.packets == packets
    last = heard.facts[-1]
    assert last["carrier_offset_hz"] == pytest.approx(offset * preset.symbol_rate, abs=400)
    assert last["clock_offset_ppm"] == pytest.approx(150, abs=15) and last["sinr_db"] > 19


def test_a_carrier_and_a_dc_spike_give_no_frames():
    stream = noisy(0.3 + 0.3 * shifted(np.ones(300_000), 0.3), 20)
    assert receive(stream, SMALL).stats["frames"] == 0


def test_a_keyed_carrier_is_not_taken_for_a_far_sender():
    keying = np.repeat(np.random.default_rng(0).random(1500) < 0.5, 150)
    frame = otfs.Frame(M=48, N=8, guard=10, pilot="zadoff-chu")
    found = otfs.find_frames(frame, noisy(shifted(keying, 0.2), 40))
    assert not [each for each in found if abs(each.carrier_offset_hz) > 0.12 * frame.sample_rate]


def test_antennas_out_of_step_are_aligned():
    packets, stream = bursts(SMALL, [0.3] * 4, gap=500)
    rows = [noisy(np.pad(stream, (lag, 3000 - lag)), 20, lag) for lag in (0, 2000)]
    with pytest.warns(UserWarning, match="out of step"):
        heard = list(otfs.receive(np.array(rows), SMALL))
    check(heard, packets, [0.3] * 4)
    assert heard[-1].antenna_lag[1] == pytest.approx(2000, abs=2)


@pytest.mark.parametrize("pilot", ["zadoff-chu", "impulse"])
@pytest.mark.parametrize("offset", [0.2, -0.39])
def test_a_frame_of_the_laboratory_is_found(pilot, offset):
    frame = otfs.Frame(M=128, N=16, guard=14, pilot=pilot)
    bits = np.random.default_rng(0).integers(0, 2, 2 * frame.num_symbols)
    burst = otfs.make_burst(frame, otfs.add_guard(frame, otfs.modulate(frame, otfs.map_bits(bits))))
    (found,) = otfs.find_frames(frame, noisy(shifted(np.pad(burst, 900), offset), 35))
    received = otfs.remove_guard(frame, found.samples)
    assert np.array_equal(otfs.detect(frame, received, *otfs.estimate(frame, received)).bits, bits)
    assert found.carrier_offset_hz == pytest.approx(offset * frame.sample_rate, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "offset_hz"), [(320e3, 17.4e3), (900_001, -60e3)])
def test_a_pipe_is_searched(tmp_path, rate, offset_hz):
    (tmp_path / "sent").write_bytes(random_packets([3000])[0])
    signal = "--preset", "160k,256,32,9", "--rate", rate
    command("tx", tmp_path / "sent", "--to", tmp_path / "air.cf32", *signal)
    stream = shifted(np.fromfile(tmp_path / "air.cf32", np.complex64), offset_hz, rate)
    options = "--from", "-", "--format", "cf32", "--out", tmp_path / "got", "--json"
    done = command("rx", *options, *signal, input=noisy(stream, 25).tobytes(), text=False)
    assert json.loads(done.stdout)["carrier_offset_hz"] == pytest.approx(offset_hz, abs=20)
    assert (tmp_path / "got").read_bytes() == (tmp_path / "sent").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("radio", ["pluto", "hackrf"])
def test_a_narrow_channel_crosses_radios_as_otfs_preset_advises(tmp_path, tmp_path_factory, radio):
    wishes = "--max-delay 3 --speed 50 --carrier 433M --bandwidth 200k --latency 60"
    advice = command_json("preset", *wishes.split())
    rate = advice["notes"][-1].partition("--rate ")[2].partition(". ")[0]
    options = ["--preset", advice["preset"]]
    bench = Bench(tmp_path, tmp_path_factory)
    bench.set_file(3000)
    bench.send(radio, *options)
    report, _ = bench.receive(radio, *options, "--duration", 5)
    assert (bench.folder / "got").read_bytes() == bench.data
    assert report["sample_rate"] > 25e6 / 48
    assert radio != "pluto" or rate == f"{report['sample_rate'] / 1e3:g}k"
    assert report["carrier_offset_hz"] == pytest.approx(31e3, abs=100)  # 0.19 symbol rates


@pytest.mark.slow
def test_otfs_per_warns_of_offsets_that_the_preset_does_not_follow():
    def run(*offsets):
        options = "--preset 100k,128,32,9 --speed 3 --snr 25 --packets 100 --packet-bytes 20"
        done = command("per", *options.split(), *offsets, "--workers", 1, "--json")
        return json.loads(done.stdout)["points"][0]["packet_errors"], done.stderr

    lost, said = run()
    assert lost and "100000 Hz, which is the default" in said and "--carrier-offset 39000" in said
    assert run("--carrier-offset", 39000, "--clock-offset", 200) == (0, "")
    _, said = run("--carrier-offset", 0, "--over", "clock_offset_ppm=0,900")
    assert "900 ppm" in said and "--clock-offset 200 or less" in said and " Hz" not in said
