# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs.ber and otfs.dataset with two streams: closed forms, result files, figures and commands."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import reference
from gnuradio import otfs
from gnuradio.otfs._channel.antennas import Antenna
from gnuradio.otfs._sim.capacity import least_errors
from reference import error
from scipy import integrate, special
from support import command, command_json
from test_over_files import as_stored

DATA = Path(__file__).parent / "data"
FRAME, PATHS = otfs.Frame(16, 4, 1, streams=2), otfs.RandomPaths(2, 1, 1, fractional_doppler=True)
ONE_STREAM = replace(FRAME, streams=1)
RAYLEIGH = otfs.RandomPaths(1, 0, 0)
ONE, NONE = otfs.Paths(1, 0, 0), otfs.Paths(0, 0, 0)
SAMPLE = {"over": {"streams": [1, 2]}, "correlation": 0.25, "tx_correlation": 0.5}  # results-v4


def ber(snr_db=6, frame=FRAME, channel=PATHS, **options):
    return otfs.ber(snr_db, frame, channel, **{"frames": 3, "workers": 1} | options)


def rates(*arguments, key="ber", **options):
    return [point[key] for point in ber(*arguments, **options)["points"]]


def test_two_cables_have_the_error_rate_of_white_noise():
    (point,) = ber(4, otfs.Frame(64, 16, 0, streams=2), [[NONE, ONE], [ONE, NONE]])["points"]
    assert point["bits"] == 3 * 2 * 64 * 16 * 2
    assert point["ber"] == pytest.approx(special.erfc((10**0.4 / 2) ** 0.5) / 2, rel=0.1)


def test_the_bound_is_that_of_two_branches_with_half_the_power():
    """Each stream alone has maximal-ratio combining, at an Eb/N0 of SNR / 4 on each branch."""
    mu = (1 + 4 / 10**0.6) ** -0.5
    (point,) = ber(6, FRAME, RAYLEIGH, detectors="bound", frames=300)["points"]
    assert point["ber"] == pytest.approx((1 - mu) ** 2 * (2 + mu) / 4, rel=0.12)


def test_the_outage_is_that_of_the_wishart_eigenvalues():
    """Telatar's density of the eigenvalues of a 2 by 2 H^H H is (a - b)^2 exp(-a - b) / 2."""
    gain, needed = 10**0.3 / 2, 2.0**2  # each stream has one bit in a symbol
    outage, _ = integrate.dblquad(
        lambda a, b: (a - b) ** 2 * np.exp(-a - b) / 2,
        *(0, (needed - 1) / gain),
        *(0, lambda b: (needed / (1 + gain * b) - 1) / gain),
    )
    (measured,) = rates(3, FRAME, RAYLEIGH, detectors="capacity", fec="ldpc", frames=700, key="fer")
    assert measured == pytest.approx(outage, abs=3 * (outage * (1 - outage) / 700) ** 0.5)


@pytest.mark.parametrize("kind", ["rcp", "zp"])
def test_the_capacity_is_the_dense_determinant(kind):
    rng = np.random.default_rng(1)
    frame = replace(FRAME, kind=kind)
    h = [tuple(PATHS.draw(frame, rng) for _ in range(2)) for _ in range(3)]
    A = reference.modulation_matrix(frame)
    H = np.block([[reference.channel_matrix(frame, link) @ A for link in row] for row in h])
    bits = np.linalg.slogdet(np.eye(H.shape[1]) + H.conj().T @ H / 0.1)[1] / np.log(2)
    antennas = [Antenna(np.zeros(frame.num_received, np.complex64), row, 0.1) for row in h]
    assert least_errors(frame, antennas, int(bits - 0.1)) == 0
    assert least_errors(frame, antennas, int(bits + 1.1)) > 0


def test_correlation_at_either_end_costs_and_antennas_help():
    over = {"correlation": [0, 0.9], "tx_correlation": [0, 0.9]}
    free, at_senders, at_receivers, at_both = rates(12, over=over, frames=30)
    assert 1.5 * free < min(at_senders, at_receivers) < max(at_senders, at_receivers) < at_both
    assert rates(12, antennas=4, frames=30)[0] < free / 3


def test_codewords_are_spread_over_both_streams():
    """A code of rate 1/3 fills in for a dead sender only if each codeword has half of the other."""
    frame, half = otfs.Frame(256, 64, 0, streams=2), [[ONE, NONE], [ONE, NONE]]
    (point,) = ber(20, frame, half, fec="ldpc", code_rate="1/3", frames=1)["points"]
    assert point["bits"] > 2 * 8448 and point["bit_errors"] == 0
    assert rates(20, frame, half, frames=1) == pytest.approx([0.25], abs=0.01)


def own_estimator(frame, samples):
    return otfs.estimate(frame, samples)


def own_detector(frame, samples, paths, noise_var):
    return otfs.demodulate(frame, otfs.equalize(frame, samples, paths, noise_var))


def test_a_user_s_detector_is_given_both_streams():
    built_in, own = rates(detectors=["lmmse", own_detector])
    assert built_in == own > 0


@pytest.mark.slow
@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "afdm"])
@pytest.mark.parametrize("continuous", [False, True])
def test_every_estimator_and_detector_decodes(waveform, continuous):
    frame = otfs.Frame(64, 16, 3, "cp", waveform, pilot="zadoff-chu", streams=2)
    points = ber(
        *(16, frame, otfs.Fading("eva", 200, fractional_doppler=True)),
        detectors=["lmmse", "ep", "turbo", "capacity", "bound"],
        estimators=["known", "taps", "paths", "imperfect:nmse_db=-20", own_estimator],
        continuous=continuous,
        fec="ldpc",
        antennas=3,
        frames=2,
    )["points"]
    assert [point["bit_errors"] for point in points] == [0] * 25
    nmse = {p["estimator"]: p["nmse_db"] for p in points if p["detector"] == "lmmse"}
    assert nmse["own_estimator"] == pytest.approx(nmse["taps"]) and nmse["taps"] < -12
    assert nmse["imperfect:nmse_db=-20"] == pytest.approx(-20, abs=2)


def test_a_doppler_beyond_the_pilots_is_warned_of():
    frame = otfs.Frame(32, 8, 1, pilot="zadoff-chu", streams=2)
    with pytest.warns(UserWarning, match="cycles a block"):
        ber(20, frame, otfs.RandomPaths(3, 1, 4), estimators="taps")


def test_each_case_of_streams_is_the_sweep_alone():
    one, two = ber(**SAMPLE)["points"]
    assert one == ber(6, ONE_STREAM)["points"][0] | {"streams": 1}
    assert two == ber(antennas=2, correlation=0.25, tx_correlation=0.5)["points"][0] | {
        "streams": 2
    }


@pytest.mark.parametrize("name", ["results-v4.json", "results-v4.csv"])
def test_version_4_files_open_and_extend(tmp_path, name):
    stored = otfs.load_results(DATA / name)
    assert [(p["streams"], p["bits"]) for p in stored["points"]] == [(1, 384), (2, 768)]
    assert ber(**SAMPLE) == stored | {"points": as_stored(stored)} and stored["version"] == 4
    more = ber(frames=5, out=shutil.copy(DATA / name, tmp_path), **SAMPLE)
    assert more["points"] == as_stored(ber(frames=5, **SAMPLE))


@pytest.mark.parametrize("name", ["r.json", "r.csv"])
def test_one_stream_and_two_do_not_resume_each_other(tmp_path, name):
    one, two = (
        ber(6, f, antennas=2, out=tmp_path / f"{f.streams}{name}") for f in (ONE_STREAM, FRAME)
    )
    assert (one["version"], two["version"]) == (1, 4) and "streams" not in one["parameters"]
    for frame, other in ((ONE_STREAM, 2), (FRAME, 1)):
        with pytest.raises(ValueError, match="differs in streams"):
            ber(6, frame, antennas=2, out=tmp_path / f"{other}{name}")
    with pytest.raises(ValueError, match="differs in tx_correlation"):
        ber(tx_correlation=0.5, out=tmp_path / f"2{name}")
    assert ber(over={"frame_streams": [2]})["version"] == 4


@pytest.mark.parametrize(
    "options, words",
    [
        ({"antennas": 1}, "1 receive antenna cannot separate 2 streams"),
        ({"frame": ONE_STREAM, "tx_correlation": 0.5}, "needs two senders"),
        ({"over": {"streams": [2, 3]}}, "with streams=3: streams=3 is out of range"),
        ({"tx_correlation": -1}, "tx_correlation=-1 is out of range"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        ber(**options)


@pytest.mark.slow
def test_figures_name_the_streams_and_their_antennas():
    def legend(*results, **options):
        axes = otfs.plot(list(results), **options).axes[0]
        return axes.get_legend_handles_labels()[1]

    swept = ber([0, 6], over={"streams": [1, 2]})
    assert legend(swept, x="snr_db") == ["1 stream, 1 antenna", "2 streams, 2 antennas"]
    assert legend(ber([0, 3, 6], over={"streams": [1, 2]})) == legend(swept, x="snr_db")
    assert len(legend(swept, x="streams")) == 2  # one curve for each SNR
    apart = (ber([0, 6], frame, antennas=2) for frame in (ONE_STREAM, FRAME))
    assert legend(*apart) == ["1 stream", "2 streams"]


@pytest.mark.slow
def test_the_command_and_its_workers_give_the_function_s_counts():
    link = "-M 16 -N 4 --paths 2 --max-delay 1 --max-doppler 1 --fractional-doppler --snr 6"
    options = f"ber {link} --correlation 0.25 --tx-correlation 0.5 --frames 150".split()
    swept = command_json(*options, "--over", "streams=1,2", "--workers", "2")
    assert swept["points"] == as_stored(ber(frames=150, **SAMPLE))
    table = command(*options, "--streams", "2", "--workers", "1").stdout
    assert "2 senders with correlation 0.5, 2 antennas with correlation 0.25" in table
    assert f"{swept['points'][1]['ber']:.2e}" in table


@pytest.mark.parametrize("continuous", [False, True])
def test_a_training_set_holds_both_senders(tmp_path, continuous):
    frame, fading = otfs.Frame(32, 4, 2, streams=2), otfs.Fading(fractional_doppler=True)
    link = {"antennas": 3, "tx_correlation": 0.5, "continuous": continuous, "frames": 2}
    assert otfs.dataset(tmp_path / "d.npz", 5, frame, fading, **link)["version"] == 2
    data, errors = np.load(tmp_path / "d.npz"), 0
    assert data["response"].shape == (2, 3, 2, 3, 4)

    def stored_link(*place):
        if continuous:
            return otfs.Taps(data["tap_values"][place], data["tap_step"][place])
        return otfs.Paths(
            *(data[f"path_{name}"][place] for name in ("gains", "delays", "dopplers"))
        )

    for i, bits in enumerate(data["bits"]):
        h = [[stored_link(i, antenna, sender) for sender in range(2)] for antenna in range(3)]
        sent = data["sent_grid"][i].swapaxes(1, 2).ravel()
        assert error(sent, otfs.map_bits(bits)) < 1e-5
        noise = (
            data["received_grid"][i].swapaxes(1, 2).ravel()
            - otfs.effective_channel(frame, h) @ sent
        )
        assert noise.var() == pytest.approx(10**-0.5, rel=0.2)
        symbols = otfs.demodulate(frame, otfs.equalize(frame, data["received"][i], h, 10**-0.5))
        errors += np.count_nonzero(symbols.ravel().view(np.float32) * sent.view(np.float32) < 0)
    assert errors == ber(5, frame, fading, **link)["points"][0]["bit_errors"]
