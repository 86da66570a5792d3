# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs sound on recordings of channels that are known, and the replay of what it saves."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.signal
from gnuradio import otfs
from gnuradio.otfs._sounding.analysis import FrameCount
from gnuradio.otfs._sounding.frames import Label
from modem_support import transmit, with_noise
from reference import error
from support import ROOT, command, command_json, stream

NARROW = otfs.Preset.named("narrow")
FRAME, RATE = NARROW.frame_samples, NARROW.sample_rate
ECHOES = [(0, 0, 0), (1.3, 900, -5), (2.45, -1400, -12)]  # microseconds, hertz, dB
RAW = ["--format", "cf32", "--rate", RATE]


def through_echoes(samples):
    spectrum = np.fft.fft(np.pad(samples, 4096))
    frequencies = np.fft.fftfreq(len(samples) + 8192, 1 / RATE)
    times = np.arange(len(spectrum)) / RATE
    return sum(
        10 ** (db / 20)
        * np.fft.ifft(spectrum * np.exp(-2e-6j * np.pi * us * frequencies))
        * np.exp(2j * np.pi * (hz + 21e3) * times)
        for us, hz, db in ECHOES
    )


@pytest.fixture(scope="module")
def sounding(tmp_path_factory):
    """Of 12 frames, the first, the last and two between are lost."""
    folder = tmp_path_factory.mktemp("sounding")
    assert (
        command_json(
            "sound", "--to", folder / "sent.cf32", "--frames", 12, "--modulation", "16qam"
        )["frames_sent"]
        == 12
    )
    frames = np.fromfile(folder / "sent.cf32", np.complex64).reshape(12, FRAME)
    frames[[0, 4]] = 0
    air = through_echoes(np.delete(frames, [7, 11], axis=0).ravel()) / 3
    with_noise(air, 18).astype(np.complex64).tofile(folder / "air.cf32")
    options = ["--save", "channel.mat", "--plot", "channel.png", *RAW]
    return folder, command_json("sound", "--from", "air.cf32", *options, cwd=folder)


def test_it_counts_what_was_lost_and_keeps_the_waveforms_apart(sounding):
    folder, report = sounding
    assert (report["frames_sent"], report["frames_received"], report["frames_lost"]) == (12, 8, 4)
    assert report["modulation"] == "16qam" and report["snr_db"] == pytest.approx(18 + 1, abs=0.7)
    rows = {(row["waveform"], row["detector"]): row for row in report["results"]}
    assert (rows["otfs", "lmmse"]["frames"], rows["ofdm", "lmmse"]["frames"]) == (4, 4)
    assert rows["otfs", "ep"]["ber"] < rows["otfs", "lmmse"]["ber"] < rows["otfs", "one-tap"]["ber"]
    assert 0 < rows["otfs", "lmmse"]["ber"] < rows["ofdm", "lmmse"]["ber"] < 0.02
    assert 11 < rows["otfs", "lmmse"]["evm_percent"] < 20
    assert (folder / "channel.png").read_bytes().startswith(b"\x89PNG")


def test_it_finds_each_echo(sounding):
    found = [
        [echo[k] for k in ("delay_us", "doppler_hz", "power_db")] for echo in sounding[1]["echoes"]
    ]
    assert len(found) == 3 and (abs(np.subtract(found, ECHOES)) < [0.02, 5, 0.3]).all()


def test_the_saved_channel_holds_those_echoes(sounding):
    saved = scipy.io.loadmat(sounding[0] / "channel.mat", squeeze_me=True)
    assert (saved["format"], saved["version"], saved["sample_rate"]) == (
        "gr-otfs-channel",
        1,
        1.92e6,
    )
    assert list(saved["frame_number"]) == [1, 2, 3, 5, 6, 8, 9, 10]
    hertz, power = scipy.signal.periodogram(
        saved["taps"][0].T, 1.92e6 / saved["step"], "blackman", 4096, False, False
    )
    power = power.sum(axis=0)
    peaks = scipy.signal.find_peaks(power, power.max() / 100)[0]
    np.testing.assert_allclose(
        np.sort(hertz[peaks] - hertz[power.argmax()]), [-1400, 0, 900], atol=20
    )


def test_a_sweep_and_the_emulator_replay_it(sounding):
    folder, report = sounding
    options = [
        "--snr",
        report["snr_db"],
        "--modulation",
        "16qam",
        "--frames",
        8,
        "--estimator",
        "taps",
        "--workers",
        1,
    ]
    replayed = command_json("ber", "--channel", folder / "channel.mat", *options)
    assert (replayed["parameters"]["M"], replayed["parameters"]["guard"]) == (128, 12)
    assert replayed["points"][0]["ber"] == pytest.approx(report["results"][0]["ber"], rel=0.4)

    frame, taps = otfs.Frame(128, 64, 12), scipy.io.loadmat(folder / "channel.mat")["taps"]
    _, tags = stream(
        np.ones(9 * frame.num_samples), otfs.channel_emulator(frame, folder / "channel.mat", 20)
    )
    played = [otfs.channel_from_pmt(value)[0].values for _, _, value in tags]
    assert (
        error(
            np.array(played), taps[[*range(8), 0]] / np.mean(np.sum(abs(taps) ** 2, axis=2)) ** 0.5
        )
        < 1e-5
    )


def test_a_kept_recording_and_a_kept_channel_still_open(tmp_path):
    kept = ROOT / "tests/data"
    options = ["--detector", "lmmse,mrc", "--estimator", "paths", "--save", tmp_path / "again.npz"]
    text = command("sound", "--from", kept / "sounding-1.sigmf-meta", *options).stdout
    assert (
        "4 of 4 frames received, 0 lost; QPSK" in text and "otfs      mrc         0.00e+00" in text
    )
    for name in ("channel-1.npz", "channel-1.mat"):
        frame = otfs.Frame(64, 16, 8, subcarrier_spacing=5e5 / 64)
        options = {"frames": 4, "workers": 1}
        old, new = (
            otfs.ber([4], frame, file, **options)["points"][0]
            for file in (kept / name, tmp_path / "again.npz")
        )
        assert old["ber"] == pytest.approx(new["ber"], rel=0.1)


def test_the_modems_frames_are_not_taken_for_a_sounding(tmp_path):
    transmit([b"x"]).tofile(tmp_path / "modem.cf32")
    done = command(
        "sound",
        "--from",
        "modem.cf32",
        *RAW,
        "--save",
        "none.npz",
        "--json",
        status=1,
        cwd=tmp_path,
    )
    assert json.loads(done.stdout)["frames_received"] == 0 and not (tmp_path / "none.npz").exists()


@pytest.mark.parametrize(
    ("total", "heard", "sent"),
    [
        (50, [(3, 0), (4, 1), (40, 2)], 50),  # samples were dropped
        (50, [(3, 0), (49, 46), (2, 900)], 100),  # and sent again
        (0, [(990, 0), (5, 15), (7, 2017)], 2018),  # no end, and numbers that wrap
        (0, [(500, 0), (501, 1), (0, 30), (1, 31)], 4),
    ],
)
def test_counting_over_wraps_and_new_runs(total, heard, sent):
    count = FrameCount(1000)
    for number, position in heard:
        count.add(Label(number, total, "qpsk", "otfs"), position)
    assert count.sent == sent


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade gr-otfs"),
        ({"format": "other"}, "its format is 'other'"),
        ({"step": None}, "no variable 'step'"),
        ({"taps": np.zeros((1, 49, 9))}, "all zero"),
        ({"taps": np.ones((49, 9))}, "frames by times by delays"),
        ({"taps": np.ones((1, 25, 9))}, "use N=8 or less"),
        ({"taps": np.ones((1, 49, 12))}, r"Frame\(guard=11\)"),
        ({"sample_rate": 1e6}, "spacing of 15625"),
        (b"PK but no archive", "not a channel file"),
        (b"delay,power", "neither MATLAB"),
    ],
)
def test_a_file_that_does_not_suit_is_refused(tmp_path, change, message):
    if isinstance(change, bytes):
        (tmp_path / "bad.npz").write_bytes(change)
    else:
        variables = dict(np.load(ROOT / "tests/data/channel-1.npz")) | change
        np.savez(tmp_path / "bad.npz", **{k: v for k, v in variables.items() if v is not None})
    with pytest.raises(ValueError, match=message):
        otfs.channel_emulator(
            otfs.Frame(64, 16, 8, subcarrier_spacing=5e5 / 64), tmp_path / "bad.npz", 10
        )


def test_a_file_that_crashes_scipy_is_only_refused(tmp_path):
    content = bytearray((ROOT / "tests/data/channel-1.mat").read_bytes())
    content[265] = 255  # the type of a variable's data
    (tmp_path / "bad.mat").write_bytes(content)
    with pytest.raises(ValueError, match="not a channel file that can be read"):
        otfs.channel_emulator(NARROW.frame, tmp_path / "bad.mat", 10)


def test_inspect_counts_a_soundings_frames_and_rx_says_what_reads_them(sounding):
    folder, report = sounding
    done = command("inspect", "air.cf32", *RAW, cwd=folder)
    assert "a sounding of 8 frames" in done.stdout and not done.stderr
    assert f"SNR {report['snr_db']:.1f} dB" in done.stdout
    said = command("rx", "--from", ROOT / "tests/data/sounding-1.sigmf-meta", status=1).stderr
    assert "4 frames were found" in said and "otfs sound --from" in said


def test_inspect_says_why_a_sounding_cannot_be_read(sounding):
    folder, _ = sounding
    np.fromfile(folder / "air.cf32", np.complex64).conj().tofile(folder / "mirrored.cf32")
    said = command("inspect", "mirrored.cf32", *RAW, cwd=folder).stderr
    assert "its I and Q are swapped" in said
