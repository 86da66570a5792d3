# SPDX-License-Identifier: GPL-3.0-or-later
"""What cannot be meant gets a warning, and nothing but the result reaches stdout."""

import json
import os
import resource
import sys
import warnings

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs._cli.sweeps import snr_values
from support import command, command_json, execute

SMALL, RNG = otfs.Frame(64, 16, 4), np.random.default_rng(0)
USES = {
    "draw": lambda frame, fading: fading.draw(frame, RNG),
    "ber": lambda frame, fading: otfs.ber(9, frame, fading, frames=1),
    "emulator": lambda frame, fading: otfs.channel_emulator(frame, fading, 9),
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("fading", "remedy"),
    [
        (otfs.Fading("eva", 120), "all of them zero.*fractional_doppler"),
        (otfs.Fading("eva", 150), "most of them zero"),
        (otfs.Fading("epa", 1000), "leaves 0 ns .* of 43.1 ns.*fractional_delay"),
    ],
    ids=["all Doppler", "most Doppler", "delay"],
)
def test_rounding_that_takes_most_of_a_channel(use, fading, remedy):
    with pytest.warns(UserWarning, match=remedy) as caught:
        USES[use](SMALL, fading)
    assert [warning.filename for warning in caught] == [__file__]


def test_rounding_in_blocks_that_are_changed_or_have_no_frame():
    emulator = otfs.channel_emulator(SMALL, otfs.Fading("eva", 1000), 9)
    with pytest.warns(UserWarning, match="fractional_doppler"):
        emulator.set_speed_kmh(30)
    with pytest.warns(UserWarning, match="fractional_delay"):
        otfs.fading_channel(otfs.Fading("epa"), 1e6)


@pytest.mark.parametrize("use", USES)
def test_what_is_well_resolved_is_taken_in_silence(use):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for frame, fading in [
            (otfs.Frame(), otfs.Fading()),
            (SMALL, otfs.Fading("eva", 0)),
            (SMALL, otfs.Fading(otfs.Profile([500], [0]), 1000)),
            (otfs.Frame(64, 16, 9), otfs.Fading("epa", 3, 4e9, True, True)),
        ]:
            assert USES[use](frame, fading) is not None


@pytest.mark.parametrize(
    ("slip", "warning"),
    [
        ("--speed 120", "--fractional-doppler"),
        ("--carrier 4", "for 4 GHz, write 4e9"),
        ("--carrier 915", "for 915 MHz, write 915e6"),
        ("--spacing 15", "for 15 kHz, write 15e3"),
        ("--profile tdl-a --delay-spread 300e-9", "delays are in nanoseconds"),
        ("--snr 0:5:30", "MATLAB's 0:5:30 is 0:30:5"),
    ],
)
def test_a_slip_on_the_command_line_gets_one_warning(slip, warning):
    options = f"--M 64 --N 16 --speed 1000 --snr 9 --frames 2 --json {slip}".split()
    done = command("ber", *options)
    assert done.stderr.count(warning) == 1 and len(json.loads(done.stdout)["points"]) == 1


@pytest.mark.parametrize(
    ("text", "values", "warned"),
    [
        ("-10:2:10", [-10, 0], True),
        ("5:5:30", [5], True),
        ("0:10:4", [0, 4, 8], False),
        ("-10:5:15", [-10, 5], False),
        ("0:2", [0, 1, 2], False),
        ("9:0:-4.5,20", [9, 4.5, 0, 20], False),
    ],
)
def test_snr_ranges(recwarn, text, values, warned):
    assert (snr_values(text), len(recwarn)) == (values, warned)


def test_matlabs_order_is_named_where_it_makes_no_range():
    assert "is 10:20:2 here" in command("ber", "--snr", "10:2:20", status=2).stderr


@pytest.mark.parametrize(
    ("line", "more"),
    [
        ("ber --M 64 --N 16 --spacing 30k --frames 1 --snr 9", "spacing 30 kHz"),
        ("loopback --M 64 --N 16 --spacing 30k --frames 1", "1.92 MS/s"),
        ("per --preset slim --packets 2 --snr 30", "preset slim"),
        ("nmse --preset slim --frames 1 --snr 30", "preset slim"),
        ("channel /dev/null out --rate 4M", "4 MS/s"),
    ],
)
def test_each_summary_shows_the_parameters(line, more):
    printed = command(*line.split(), "--carrier", "5.9G").stdout
    assert (
        "carrier 5.9 GHz, Doppler up to 2733 Hz, delay spread 357 ns" in printed and more in printed
    )


NOISY = """
import ctypes, os
print("loading")
def noisy(frame, samples, paths, noise_var):
    print("from Python")
    os.system("echo from a child")
    ctypes.CDLL(None).printf(b"from C")
    return samples
"""


@pytest.mark.parametrize(
    "line", ["ber --snr 1,2 --workers 1", "ber --snr 1,2 --workers 2", "loopback"]
)
def test_what_a_detector_prints_goes_to_stderr(tmp_path, line):
    (tmp_path / "mine.py").write_text(NOISY)
    options = "--M 8 --N 8 --profile awgn --frames 1 --detector mine.py:noisy --json"
    done = command(*line.split(), *options.split())
    assert "parameters" in json.loads(done.stdout)
    assert all(text in done.stderr for text in ("loading", "from Python", "from a child", "from C"))


@pytest.mark.parametrize("stdout", ["-", "/dev/stdout"])
def test_gnu_radios_log_stays_out_of_the_data(tmp_path, stdout):
    loud = {
        "GR_CONF_LOG_LOG_FILE": "stdout",
        "GR_CONF_LOG_LOG_LEVEL": "debug",
        "HOME": str(tmp_path),
    }
    options = {"env": os.environ | loud, "text": False}
    (tmp_path / "sent").write_bytes(b"hello")
    air = command("tx", "sent", "--to", stdout, **options).stdout
    assert len(air) == 8 * otfs.Preset.named("narrow").frame_samples
    assert command("rx", "--from", "-", "--out", stdout, input=air, **options).stdout == b"hello"
    line = ["loopback", "--profile", "awgn", "--snr", "inf", "--input", "sent", "--output", stdout]
    assert command(*line, **options).stdout == b"hello"
    assert command_json("loopback", "--frames", 1, **options)["frames"] == 1


def with_little_memory():
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))


def test_a_frame_that_memory_cannot_hold():
    options = "--M 4096 --N 128 --guard 512 --profile etu --snr 60 --frames 1 --workers 1"
    done = command("ber", *options.split(), status=1, preexec_fn=with_little_memory)
    assert "out of memory" in done.stderr and "smaller M, N or guard" in done.stderr
    script = """
from gnuradio import blocks, gr, otfs
frame, graph = otfs.Frame(4096, 128, 512), gr.top_block()
block = otfs.lmmse_equalizer(frame, otfs.Paths([1, 1], [0, 512], [0, 1]), 1e-6)
graph.connect(blocks.null_source(8), blocks.head(8, frame.num_received), block, blocks.null_sink(8))
graph.run()
"""
    done = execute(sys.executable, "-c", script, preexec_fn=with_little_memory)
    assert "is lost: out of memory: this frame needs another" in done.stdout + done.stderr
