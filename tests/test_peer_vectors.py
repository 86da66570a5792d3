# SPDX-License-Identifier: GPL-3.0-or-later
"""Outputs of other OTFS programs, from the folder that OTFS_PEER_VECTORS names."""

import os
from pathlib import Path

import numpy as np
import pytest
import reference
from gnuradio import otfs
from reference import error

FOLDER = os.environ.get("OTFS_PEER_VECTORS")
pytestmark = pytest.mark.skipif(not FOLDER, reason="OTFS_PEER_VECTORS is not set")
FILES = sorted(Path(FOLDER).glob("*.npz")) if FOLDER else []


def test_the_folder_has_vectors():
    assert FILES


@pytest.mark.parametrize("file", FILES, ids=[file.stem for file in FILES])
def test_each_stage_agrees(file):
    v = np.load(file)
    frame = otfs.Frame(int(v["M"]), int(v["N"]), int(v["guard"]), str(v["frame"]))
    paths, noise_var = otfs.Paths(v["h"], v["l"], v["k"]), float(v["noise_var"])
    size, data = frame.M * frame.N, reference.data_mask(frame)

    s = otfs.modulate(frame, v["d"][data])
    assert error(s, v["s"]) < 1e-6
    clean = otfs.remove_guard(frame, otfs.propagate(frame, otfs.add_guard(frame, s), paths))
    assert error(clean[:size], v["r_clean"]) < 1e-6
    assert error(otfs.demodulate(frame, v["r"]), v["y"][data]) < 1e-6

    # Only the rcp files hold the LMMSE estimate of the data; rzp files lack the tail.
    r = np.concatenate([v["r"], clean[size:]])
    H = reference.channel_matrix(frame, paths)
    exact = reference.dense_estimate(frame, H, r, noise_var)
    if frame.kind == "rcp":
        exact = v.get("d_lmmse", exact)
    assert error(otfs.demodulate(frame, otfs.equalize(frame, r, paths, noise_var)), exact) < 1e-4
