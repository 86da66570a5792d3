# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames of two streams at the link monitor, the sounder and the passive radar."""

import json

import numpy as np
import pytest
from passive_support import listen
from recording_support import write_meta
from reference import gaussian
from support import command
from two_stream_support import CABLES, MIXED, POWER, at_radio, burst, bursts, faded, in_a_row

DENSE = {"size": 9000, "coding": ("64qam", "3/4")}
SIGHT = np.array([[1, 1j], [1j, -1]])  # of rank one


def report_of(name, samples, folder, *options, status=0):
    samples.T.astype(np.complex64).tofile(folder / "air.sigmf-data")
    write_meta(folder / "air.sigmf-meta", "cf32_le", **{"core:num_channels": len(samples)})
    done = command(name, "--from", folder / "air", "--json", *options, status=status)
    return json.loads(done.stdout), done.stderr


def troubled(trouble):
    """Eight frames of 64-QAM at 36 dB, or of padding if "idle"."""
    sent = bursts(8, **({} if trouble == "idle" else DENSE))[1].astype(complex)
    n, rng = np.arange(sent.shape[1]), np.random.default_rng(0)
    if trouble == "compression":
        sent /= (1 + (abs(sent) ** 2 / POWER) ** 2) ** 0.25
    sent += (trouble == "leak") * np.array([[1], [1j]]) * (POWER / 20) ** 0.5
    gains = {"cables": CABLES, "still": MIXED, "sight": SIGHT, "dead": MIXED * [1, 0]}.get(trouble)
    profile, speed = "vehb" if trouble == "echoes" else "eva", 1500 if trouble == "doppler" else 120
    arriving = faded(sent, 1, speed_kmh=speed, profile=profile) if gains is None else gains @ sent
    arriving += (trouble == "bursts") * (n % 30_000 < 900) * gaussian(rng, len(n), 100 * POWER)
    return at_radio(arriving, {"weak": 8, "nearly": 22}.get(trouble, 36))


WARNED = dict.fromkeys(["none", "idle", "cables", "still"]) | {
    **{kind: kind for kind in ("weak", "compression", "leak", "echoes", "doppler")},
    "nearly": "weak",  # where separating the streams costs the most beside what is lacking
    "bursts": "interference",
    "sight": "streams",
    "dead": "streams",
}


@pytest.mark.slow
@pytest.mark.parametrize("trouble", WARNED)
def test_each_trouble_is_told_from_the_others(trouble, tmp_path):
    report, said = report_of("rx", troubled(trouble), tmp_path, status=1)
    assert report["warnings"] == [WARNED[trouble]] * bool(WARNED[trouble]), said


@pytest.mark.slow
def test_one_antenna_is_told_that_it_needs_two(tmp_path):
    sent = in_a_row([burst(n, "narrow", 1 + n % 2) for n in range(8)])[1]
    report, said = report_of("rx", at_radio(MIXED[:1] @ sent, 25), tmp_path, status=1)
    assert report["warnings"] == ["streams"] and "needs two antennas" in said
    assert (report["frames"], report["unknown_formats"]) == (8, 4)


@pytest.mark.slow
def test_the_sounder_counts_and_skips_them(tmp_path):
    command("sound", "--to", tmp_path / "sent.cf32", "--frames", 4)
    sounding = np.fromfile(tmp_path / "sent.cf32", np.complex64)
    two = (MIXED[0] @ bursts(2)[1], MIXED[0] @ bursts(1, "narrow", 2, True)[1])
    samples = at_radio(np.concatenate([sounding, *two])[None], 30)
    report, _ = report_of("sound", samples, tmp_path, "--detector", "lmmse")
    assert (report["frames_received"], report["other_frames"]) == (4, 3)


def test_the_passive_radar_counts_and_skips_them():
    kinds = [(1, False), (2, False), (2, True), (1, False)]
    sent = in_a_row([burst(n, "narrow", *kind) for n, kind in enumerate(kinds)])[1]
    scenes, counts = listen(at_radio(MIXED[:1] @ sent, 25)[0])
    assert (len(scenes), counts["frames_used"], counts["frames_skipped"]) == (2, 2, 2)
