# SPDX-License-Identifier: GPL-3.0-or-later
"""A common Doppler shift and rate against exp(j 2 pi (f t + rate t^2 / 2)); the NTN profiles."""

import json
from dataclasses import replace

import numpy as np
import pytest
from companion_support import program_of, validated_graph
from gnuradio import otfs
from gnuradio.otfs._channel.channel_source import draw, source_for
from gnuradio.otfs._channel.fading import profile_of, rms_delay_spread_ns
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import error, qpsk
from support import KINDS, ROOT, command, command_json, stream

GROUND = otfs.Fading("ntn-tdl-d", 300, 2e9, True, True, 300)


def closed_form(fading, samples, sample_rate):
    t = samples / sample_rate
    return np.exp(2j * np.pi * (fading.doppler_shift_hz * t + fading.doppler_rate_hz_s * t**2 / 2))


def orbiting(shift_hz=-41e3, rate_hz_s=-540, ground=GROUND):
    return replace(ground, doppler_shift_hz=shift_hz, doppler_rate_hz_s=rate_hz_s)


@settings(max_examples=25)
@given(
    st.sampled_from(KINDS),
    st.floats(-1e5, 1e5),
    st.sampled_from([0, 1e-3, -540, 3e4, -2e6, 3e7]),
    st.booleans(),
)
def test_drawn_paths(kind, shift_hz, rate_hz_s, fractional):
    frame, ground = otfs.Frame(32, 8, 12, kind), replace(GROUND, fractional_doppler=fractional)
    fading, sent = (
        orbiting(shift_hz, rate_hz_s, ground),
        qpsk(np.random.default_rng(0), frame.num_samples),
    )
    found, still = (
        otfs.propagate(frame, sent, channel.draw(frame, np.random.default_rng(1)))
        for channel in (fading, ground)
    )
    n = np.arange(len(sent)) - frame.guard * (kind in ("rcp", "cp"))
    assert error(found, still * closed_form(fading, n, frame.sample_rate)) < 2e-5


@pytest.mark.parametrize(("continuous", "limit"), [(False, 2e-5), (True, 1e-3)])
def test_each_antenna_of_a_sweep(continuous, limit):
    frame, fading = otfs.Frame(64, 8, 12), orbiting(rate_hz_s=1e6)
    sent, factor = qpsk(np.random.default_rng(0), 524), closed_form(fading, np.arange(512), 960e3)
    sources = (source_for(frame, channel, continuous) for channel in (fading, GROUND))
    drawn = (draw(source, frame, np.random.default_rng(1), 5, np.eye(2)) for source in sources)
    for pair in zip(*drawn):
        found, still = (otfs.propagate(frame, sent, channel)[12:] for channel in pair)
        assert error(found, still * factor) < limit


@pytest.mark.parametrize("ground", [GROUND, otfs.Fading(ROOT / "tests/data/rays-1.csv")])
def test_the_emulator_drifts_from_frame_to_frame(ground):
    frame, fading = otfs.Frame(32, 8, 12), orbiting(rate_hz_s=2e5, ground=ground)
    sent = qpsk(np.random.default_rng(0), 20 * frame.num_samples)
    found, still = (
        stream(sent, otfs.channel_emulator(frame, channel, np.inf, 3), max_items=1000)[0]
        for channel in (fading, ground)
    )
    assert error(found, still * closed_form(fading, np.arange(len(sent)) - 12, 480e3)) < 2e-5


def test_a_stream_on_arrays_in_the_block_and_in_the_command(tmp_path):
    fading, sent = orbiting(), qpsk(np.random.default_rng(0), 100_000).astype(np.complex64)
    whole, still = (otfs.ContinuousFading(f, 2e5, 4).propagate(sent) for f in (fading, GROUND))
    assert error(whole, still * closed_form(fading, np.arange(len(sent)), 2e5)) < 1e-6
    block = otfs.fading_channel(fading, 2e5, seed=4)
    np.testing.assert_array_equal(stream(sent, block, max_items=999)[0], whole)
    sent.tofile(tmp_path / "in")
    options = """--rate 200k --seed 4 --profile ntn-tdl-d --speed 300 --carrier 2G
        --delay-spread 300 --fractional-delay --doppler-shift -41k --doppler-rate -540"""
    command("channel", tmp_path / "in", tmp_path / "out", *options.split())
    np.testing.assert_array_equal(np.fromfile(tmp_path / "out", np.complex64), whole)


def test_a_new_shift_keeps_the_phase_and_the_drift():
    direct = otfs.Fading(otfs.Profile([0], [0], line_of_sight=True), 0)
    channel = otfs.ContinuousFading(orbiting(1000, 2000, direct), 1e5)
    before = channel.propagate(np.ones(32768))
    channel.set_fading(orbiting(-3000, 0, direct))
    gains = np.concatenate([before, channel.propagate(np.ones(1000))])
    hertz = np.angle(gains[1:] / gains[:-1]) * 1e5 / (2 * np.pi)
    np.testing.assert_allclose(hertz[32767], 1000 + 2000 * 0.32768, atol=0.1)
    np.testing.assert_allclose(hertz[32768:], -3000 + 2000 * 0.32768, atol=0.1)


def test_results_name_the_shift_and_the_rate_only_if_there_is_one():
    options = "ber -M 32 -N 8 --snr 10 --frames 2 --workers 1 --doppler-shift 30k"
    parameters = command_json(*options.split())["parameters"]
    assert parameters["doppler_shift_hz"] == 30e3 and "doppler_rate_hz_s" not in parameters
    plain = otfs.ber([10], otfs.Frame(32, 8, 12), GROUND, frames=1, workers=1)
    assert not {"doppler_shift_hz", "doppler_rate_hz_s"} & plain["parameters"].keys()


@pytest.mark.slow
def test_the_modem_removes_a_shift_that_it_can_find_and_warns_of_another():
    options = "per --preset narrow --profile ntn-tdl-c --speed 3 --snr 15 --packets 2 --workers 1"
    for shift, lost in ("-41k", 0), ("400k", 0), ("900k", 2):
        done = command(
            *options.split(), "--doppler-shift", shift, "--doppler-rate", "-540", "--json"
        )
        assert json.loads(done.stdout)["points"][0]["packet_errors"] == lost
        assert ("synchronizer searches" in done.stderr) == bool(lost)


def test_what_cannot_be_simulated_is_refused():
    frame, rng = otfs.Frame(32, 8, 12), np.random.default_rng(0)
    with pytest.raises(ValueError, match="half of the sample rate"):
        orbiting(240e3).draw(frame, rng)
    with pytest.raises(ValueError, match="half of the sample rate"):
        otfs.ContinuousFading(orbiting(), 48e3)
    with pytest.raises(ValueError, match="limit is 64"):
        orbiting(0, 1e9).draw(frame, rng)
    with pytest.raises(ValueError, match="doppler_rate_hz_s"):
        orbiting(0, np.nan)


@pytest.mark.parametrize(
    ("letter", "k_factor_db"), [("a", None), ("b", None), ("c", 10.224), ("d", 11.707)]
)
def test_ntn_profiles_have_their_spread_and_k_factor(letter, k_factor_db):
    fading = otfs.Fading(f"NTN-TDL-{letter}", delay_spread_ns=250)
    assert rms_delay_spread_ns(fading) == pytest.approx(250, rel=2e-3)
    profile = profile_of(fading)
    assert profile.line_of_sight == bool(k_factor_db)
    if k_factor_db:
        assert profile.powers_db[0] - profile.powers_db[1] == pytest.approx(k_factor_db)


def test_companion_writes_the_satellite_into_its_program():
    fields = {"profile": "ntn-tdl-c", "delay_spread_ns": "30", "speed_kmh": "3"}
    fields |= {"doppler_shift_hz": "-41e3", "doppler_rate_hz_s": "-540"}
    graph = validated_graph([("sky", "variable_otfs_fading", fields)])
    expected = otfs.Fading("ntn-tdl-c", 3, 4e9, False, False, 30, -41e3, -540)
    assert graph.namespace["sky"] == expected
    (line,) = (line for line in program_of(graph).splitlines() if "self.sky = sky = " in line)
    assert eval(line.rpartition(" = ")[2]) == expected
