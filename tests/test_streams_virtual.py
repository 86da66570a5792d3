# SPDX-License-Identifier: GPL-3.0-or-later
"""A virtual radio that sends from two antennas: its links, their rank, its level and its blocks."""

import json
import os

import numpy as np
import pytest
from gnuradio import blocks, otfs
from gnuradio.otfs._virtual import folder
from modem_support import until
from support import tag
from test_virtual_radio import running
from virtual_support import CLEAN, FREQUENCY, PATH_GAIN, RATE, Air, band_noise, power_db, tone

SLOW_RATE = 1e5  # at which every profile is flat
FADING = "ppm=0,snr=100,speed=400"


@pytest.fixture
def air(tmp_path):
    air = Air(tmp_path)
    yield air
    air.close()


def heard(air, streams, options, seconds=0.06, rate=RATE, sending="", **receiver):
    """What a new receiver gets of one burst, which starts at the same point of any run."""
    air.now = float(int(air.now) + 2)
    name = os.urandom(4).hex()
    sender = air.sender(sending, rate=rate, name=name, streams=len(streams))
    listener = air.receiver(options, name=name, **{"rate": rate} | receiver)
    return air.run(listener, seconds, (sender, streams))


def links(air, options, antennas=2, seconds=0.5):
    """Each link's gain over time, as [receiver][sender][time], from a tone on each sender."""
    sent = tone(0, seconds, SLOW_RATE)
    columns = [
        heard(air, streams, options, seconds, SLOW_RATE, antennas=antennas)[:, 500:-500]
        for streams in ([sent, 0 * sent], [0 * sent, sent])
    ]
    return np.stack(columns, axis=1) / (PATH_GAIN * sent[0])


@pytest.mark.parametrize(
    ("options", "receiver"),
    [
        ("ppm=150", {}),
        ("ppm=-20", {"rate": 1.3e6, "frequency": FREQUENCY + 3e5}),
        ("target=300/-20/-3,target=900/0/-6", {}),
        ("node=a,leak=0,leak_range=70,target=300/-20/-3", {}),
    ],
)
def test_with_no_fading_two_antennas_sound_like_one_that_sends_their_sum(air, options, receiver):
    first, second = band_noise(30_000, 1), band_noise(30_000, 2)
    second[9_000:20_000] = 0
    options = f"profile=awgn,snr=100,{options}"
    two, one = (
        heard(air, streams, options, sending="node=a", antennas=2, **receiver)
        for streams in ([first, second], [first + second])
    )
    assert power_db(one) > -40 and power_db(two - one) < power_db(one) - 65


@pytest.mark.parametrize("options", ["", "tx_correlation=0.6", "profile=tdl-d"])
def test_a_silent_second_antenna_changes_nothing(air, options):
    sent, options = band_noise(30_000), f"correlation=0.3,{options}"
    two, one = (heard(air, each, options, antennas=3) for each in ([sent, 0 * sent], [sent]))
    assert power_db(one) > -45 and abs(two - one).max() < 1e-6


def test_faded_streams_add_up_beside_their_echoes(air):
    first, second = band_noise(30_000, 1), band_noise(30_000, 2)
    second[9_000:20_000] = 0
    both, *each = (
        heard(air, streams, "snr=100,ppm=30,profile=etu,target=500/9/-3", antennas=2)
        for streams in ([first, second], [first, 0 * second], [0 * first, second])
    )
    assert min(map(power_db, each)) > -45 and power_db(both - sum(each)) < power_db(both) - 65


@pytest.mark.parametrize(("rx", "tx"), [(0, 0), (0.7, 0), (0, 0.7), (0.9, 0.4), (1, 1)])
def test_the_links_have_unit_power_and_the_kronecker_correlation(air, rx, tx):
    gains = np.hstack([
        links(air, f"{FADING},correlation={rx},tx_correlation={tx},seed={seed}", 2, 0.2)
        .reshape(4, -1) for seed in range(3)
    ])  # fmt: skip
    expected = np.kron([[1, rx], [rx, 1]], [[1, tx], [tx, 1]])
    assert abs(gains @ gains.conj().T / gains.shape[1] - expected).max() < 0.15


@pytest.mark.parametrize("options", ["", ",correlation=0.5,tx_correlation=0.3"])
def test_a_profiles_line_of_sight_has_rank_one(air, options):
    gains = links(air, f"{FADING},profile=tdl-e{options}", antennas=4, seconds=0.2)
    doppler = 0.7 * 400 / 3.6 * FREQUENCY / 299_792_458 / SLOW_RATE  # as in TR 38.901
    direct = np.mean(gains * np.exp(-2j * np.pi * doppler * np.arange(gains.shape[2])), axis=2)
    strong, weak = np.linalg.svd(direct, compute_uv=False)
    assert strong**2 == pytest.approx(8 * 0.89, rel=0.15) and weak < 0.06 * strong


@pytest.mark.parametrize("streams", [1, 2])
def test_the_snr_is_that_of_both_antennas_together(air, streams):
    preset = otfs.Preset(RATE / 2, 96, 64, 11)
    sent = np.atleast_2d(otfs.transmit([bytes(1400)] * 4, preset, streams=streams))
    both = np.vstack([sent, 0 * sent])[:2]
    samples = heard(air, both, "profile=awgn,snr=10", both.shape[1] / RATE + 0.06)
    noise, total = (
        np.mean(abs(part) ** 2) for part in (samples[-40_000:], samples[: len(sent[0])])
    )
    assert 10 * np.log10(2 * (total - noise) / noise) == pytest.approx(10, abs=0.3)


def test_a_sender_of_one_antenna_is_heard_beside_one_of_two(air):
    pair, single, listener = air.sender(streams=2), air.sender(), air.receiver()
    tones = [tone(hertz, 0.05) / 2 for hertz in (1e4, 2e4, 3e4)]
    samples = air.run(listener, 0.05, (pair, tones[:2]), (single, tones[2]))
    lines = abs(np.fft.fft(samples[10_000:20_000])[[100, 200, 300]]) / 10_000
    assert lines == pytest.approx([PATH_GAIN * abs(tones[0][0])] * 3, rel=0.01)


def test_the_file_of_a_release_with_one_antenna_is_named_and_skipped(air, tmp_path):
    fields = {"epoch": 999, "sample_rate": 1e4, "symbol_rate": 5e3, "node": None, "options": {}}
    page = json.dumps({"version": 1} | fields).encode().ljust(4096)
    ring = bytes(6 * 8 + 4096 * 24 + 4 * 8192)
    (folder.private_folder(tmp_path) / "air.0.ring").write_bytes(page + ring)
    with pytest.warns(UserWarning, match="air.0.ring is not of this version"):
        air.run(air.receiver(), 0.01)


def test_wrong_settings_are_refused():
    with pytest.raises(ValueError, match=r"streams.*3.*2"):
        otfs.sim_sink("lab", FREQUENCY, RATE, streams=3)
    with pytest.raises(ValueError, match=r"tx_correlation.*1 or less"):
        otfs.sim_sink("lab,tx_correlation=1.1", FREQUENCY, RATE, streams=2)


def test_the_block_keeps_its_inputs_in_step_by_the_first_ones_tags():
    name = f"sim:test{os.urandom(6).hex()},{CLEAN}"
    sink = otfs.sim_sink(name, FREQUENCY, SLOW_RATE, streams=2)
    source, kept = otfs.sim_source(name, FREQUENCY, SLOW_RATE), blocks.vector_sink_c()
    noise, ends = band_noise(20_000), [tag(9_999, "tx_eob"), tag(19_999, "tx_eob")]
    first = blocks.vector_source_c(noise + 0.1, tags=ends)
    second = blocks.vector_source_c(-noise, tags=[tag(500, "tx_eob")])
    with running([first, (sink, 0)], [second, (sink, 1)], [source, kept]):
        until(lambda: np.sum(abs(np.array(kept.data())) > 1e-3) >= 20_000)
    samples = np.array(kept.data())
    assert abs(samples[abs(samples) > 1e-3] - 0.1 * PATH_GAIN).max() < 1e-4
    assert (sink.stats()["samples"], sink.stats()["bursts"]) == (20_000, 2)
