# SPDX-License-Identifier: GPL-3.0-or-later
"""Two streams in the commands on files, and in otfs per."""

import json
import wave

import numpy as np
import pytest
import sigmf
from gnuradio import gr, otfs
from gnuradio.otfs._blocks import endpoints, pmts
from gnuradio.otfs._blocks.transmitter import SourcedTransmitter
from gnuradio.otfs._modem.header import Coding
from gnuradio.otfs._sim.air import Air
from gnuradio.otfs._sim.conditions import TYPICAL, Disturbances, FrontEnd
from support import command, command_json

CONTENTS = {
    "random": np.random.default_rng(0).bytes(12_000),
    "text": b"Two streams from two antennas.\n" * 400,
    "zeros": bytes(12_000),
}


def send(folder, kind="text", name="sent.sigmf-meta", *options, status=0):
    (folder / "file").write_bytes(CONTENTS[kind])
    arguments = "tx", "file", "--to", name, "--streams", 2, *options
    return command(*arguments, cwd=folder, status=status)


def samples_of(path):
    """The channels as rows, read by the sigmf package."""
    recording = sigmf.sigmffile.fromfile(str(path))
    recording.validate()
    return recording.read_samples().T


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    send(path := tmp_path_factory.mktemp("streams"))
    return path


def test_tx_writes_a_channel_for_each_sender_which_rx_reads_as_two_cables(folder):
    rows = samples_of(folder / "sent.sigmf-meta")
    assert 10 * np.log10(np.mean(abs(rows) ** 2, axis=1)) == pytest.approx([-14, -14], abs=0.2)
    packets = list(otfs.receive(rows))
    assert len(packets) > 8
    report = command_json("rx", "--from", "sent.sigmf-meta", cwd=folder)
    assert (report["complete"], report["packets_ok"]) == (True, len(packets))
    assert (report["streams"], report["two_stream_frames"]) == (2, report["frames"])
    assert min(report["stream_sinr_db"]) > 30


@pytest.mark.parametrize(
    "kind", ["zeros", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("random", "text"))]
)
def test_a_file_goes_through_tx_channel_and_rx(tmp_path, kind):
    send(tmp_path, kind)
    ends = "--correlation", 0.3, "--tx-correlation", 0.3
    said = command("channel", "sent", "air.sigmf-meta", "--esn0", 16, *ends, cwd=tmp_path).stdout
    assert "2 senders with correlation 0.3, 2 antennas" in said
    assert "-11.0 dBFS" in said
    report = command_json("rx", "--from", "air", "--out", "copy", cwd=tmp_path)
    assert (tmp_path / "copy").read_bytes() == CONTENTS[kind]
    assert report["snr_db"] == pytest.approx(16, abs=1)


def test_channel_is_continuous_fading_from_both_senders(folder):
    options = "--antennas", 3, "--tx-correlation", 0.5, "--seed", 4
    command("channel", "sent", "three.sigmf-meta", *options, cwd=folder)
    channel = otfs.ContinuousFading(
        otfs.Fading(), 3.84e6, 4, streams=2, tx_correlation=0.5, antennas=3
    )
    expected = channel.propagate(samples_of(folder / "sent.sigmf-meta"))
    np.testing.assert_allclose(samples_of(folder / "three.sigmf-meta"), expected, atol=1e-5)
    # Its channels are now receivers, which are no input for another channel.
    assert "has 3 channels" in command("channel", "three", "x", cwd=folder, status=2).stderr


def test_rx_says_why_one_antenna_got_nothing(folder):
    command("channel", "sent", "one.sigmf-meta", "--antennas", 1, "--esn0", 20, cwd=folder)
    done = command("rx", "--from", "one", "--json", cwd=folder, status=1)
    report = json.loads(done.stdout)
    assert report["unknown_formats"] == report["frames"] == report["two_stream_frames"] > 0
    assert "two streams, which one antenna cannot separate: record two antennas" in done.stderr
    for options in (["--streams", 2], ["--tx-correlation", 0.5]):
        assert " has " in command("channel", "one", "x", *options, cwd=folder, status=2).stderr


@pytest.mark.slow
def test_a_wav_file_holds_two_streams_at_another_rate_and_off_centre(tmp_path):
    place = "--rate", "5M", "--offset", "1M"
    send(tmp_path, "text", "sent.wav", "--format", "ci16", "--short-frames", *place)
    with wave.open(str(tmp_path / "sent.wav")) as file:
        assert (file.getnchannels(), file.getframerate()) == (4, 5_000_000)
    channel = "channel", "sent.wav", "air.wav", "--esn0", 20, "--symbol-rate", "1.92M"
    assert "--streams 2 if" in command(*channel, cwd=tmp_path, status=2).stderr
    command(*channel, "--streams", 2, cwd=tmp_path)
    assert command_json("rx", "--from", "air.wav", "--offset", "1M", cwd=tmp_path)["complete"]


@pytest.mark.parametrize("options", [["x.cf32"], ["x.npy"], ["-"], ["x.wav", "--format", "ri16"]])
def test_a_form_of_one_channel_is_refused(tmp_path, options):
    assert "cannot hold 2 antennas" in send(tmp_path, "text", *options, status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.slow
def test_inspect_reports_the_streams(folder):
    said = command("inspect", "sent", "--out", "two.png", cwd=folder).stdout
    assert "frames had two streams, with SINRs of" in said
    said = command("inspect", "sent", "--antennas", 1, "--out", "one.png", cwd=folder)
    assert "give --antennas 2" in said.stderr
    assert (folder / "one.png").exists()


@pytest.mark.slow
def test_rx_finds_the_preset_of_a_misread_recording(folder):
    done = command("rx", "--from", "sent", "--preset", "far", cwd=folder, status=1)
    assert "it does hold frames with --preset narrow" in done.stderr


def test_preset_gives_nearly_twice_the_bit_rate():
    options = "--profile", "eva", "--speed", 500, "--carrier", "4G", "--symbol-rate", "7.68M"
    report = command_json("preset", *options)
    ratio = report["two_stream_bits_per_second"] / report["bit_rates"][1]["bits_per_second"]
    assert 1.75 < ratio < 2


@pytest.mark.slow
def test_per_sweeps_one_and_two_streams_and_keeps_one_streams_parameters():
    common = "per", "--packets", 10, "--workers", 1, "--fec", "ldpc"
    one = command_json(*common, "--snr", 20)["parameters"]
    assert not {"streams", "tx_correlation", "antennas"} & set(one)
    two = command_json(*common, "--snr", "0,20", "--streams", 2, "--tx-correlation", 0.2)
    added = {"streams": 2, "antennas": 2, "correlation": 0, "tx_correlation": 0.2}
    assert two["parameters"] == one | added | {"snr_db": [0, 20]}
    assert [point["packet_errors"] for point in two["points"]] == [10, 0]
    both = command_json(*common, "--snr", 20, "--over", "streams=1,2", "--correlation", 0.2)
    assert [(p["streams"], p["packet_errors"]) for p in both["points"]] == [(1, 0), (2, 0)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--streams", 2, "--antennas", 1], "cannot separate 2 streams"),
        (["--tx-correlation", 0.5], "needs two senders"),
        (["--streams", 3], "streams"),
    ],
)
def test_per_refuses_antennas_that_do_not_fit(options, words):
    assert words in command("per", *options, status=2).stderr


@pytest.mark.slow
def test_the_air_of_per_gives_two_streams_the_snr_and_the_level_of_one():
    preset, rng, means = otfs.Preset.named("narrow"), np.random.default_rng(0), []
    for streams in (1, 2):
        packets = (rng.bytes(1500) for _ in range(20 * streams))
        tx = SourcedTransmitter(preset, Coding("qpsk", "1/2", "ldpc", streams), packets)
        faults, radio = Disturbances(leak_dbc=-20), FrontEnd().draw(rng)
        air = Air(preset, TYPICAL, 12, 1, 2, disturbances=faults, streams=streams, **radio)
        rx, graph, frames = otfs.receiver(preset, antennas=2), gr.top_block(), []
        for port in range(streams):
            graph.connect((tx, port), (air, port))
        for port in range(2):
            graph.connect((air, port), (rx, port))
        endpoints.run(graph, [tx, endpoints.MessageSink(rx, graph, frames=frames.append)])
        assert rx.stats()["packets"] == 20 * streams
        means.append(
            [np.mean([pmts.number(f, key) for f in frames]) for key in ("snr_db", "level_dbfs")]
        )
    assert means[1][0] == pytest.approx(12, abs=0.5)
    assert means[1] == pytest.approx(means[0], abs=0.6)
