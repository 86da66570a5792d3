# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel files that users make themselves."""

import numpy as np
import pytest
import scipy.io
from gnuradio import otfs
from support import stream

FRAME = otfs.Frame(64, 16, 6)
HEAD = {
    "format": "gr-otfs-channel",
    "version": 1,
    "step": 64,
    "sample_rate": 960e3,
    "M": 64,
    "N": 16,
}
GAINS = np.array([0.6, 0.8j]) * 2**0.5  # of two frames, with a mean power of 1


def saved(file, /, **variables):
    if file.suffix == ".mat":
        scipy.io.savemat(file, HEAD | variables)
    else:
        np.savez(file, **HEAD | variables)
    return file


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "taps", "delay"),
    [
        ("flat.mat", np.outer(GAINS, np.ones(17)), 0),  # MATLAB drops a last axis of length 1
        ("flat.npz", np.outer(GAINS, np.ones(17))[:, :, None], 0),
        ("still.mat", np.outer(GAINS, [0, 0, 1])[:, None], 2),
        ("still.npz", np.outer(GAINS, [0, 0, 1])[:, None], 2),
        ("both.mat", GAINS[:, None], 0),
    ],
)
def test_flat_and_still_channels_are_replayed(tmp_path, name, taps, delay):
    sent = np.zeros((2, FRAME.num_samples), complex)
    sent[:, [10, 1000]] = 1
    emulator = otfs.channel_emulator(FRAME, saved(tmp_path / name, taps=taps), np.inf)
    expected = np.roll(sent, delay, axis=1) * GAINS[:, None]
    np.testing.assert_allclose(stream(sent.ravel(), emulator)[0], expected.ravel(), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "variables", "remark"),
    [
        ("own.npz", {"taps": np.ones((2, 17))}, "2 frames by 17 times by 1 delay"),
        ("own.npz", {"taps": np.ones((2, 1, 3)), "dopplers": [1, 2]}, "not used: dopplers$"),
        ("own.mat", {"taps": np.ones((2, 1, 3)), "file": 1, "snr_db": 9}, "not used: file$"),
    ],
)
def test_what_is_assumed_or_not_used_is_named(tmp_path, name, variables, remark):
    with pytest.warns(UserWarning, match=remark):
        results = otfs.ber(60, FRAME, saved(tmp_path / name, **variables), frames=2, workers=1)
    assert results["points"][0]["frames"] == 2


@pytest.mark.parametrize(
    ("name", "variables", "cause"),
    [
        ("own.npz", {"step": [64, 64]}, "its step has 2 values"),
        ("own.npz", {"taps": np.ones((17, 3))}, "one frame is 1 by times by delays"),
        ("own.npz", {"taps": "1"}, "taps are not numbers"),
        ("own.mat", {"taps": np.array([[1], [1, 2]], object)}, "its taps is not a plain array"),
    ],
)
def test_a_variable_that_cannot_be_used_is_named(tmp_path, name, variables, cause):
    file = saved(tmp_path / name, **{"taps": np.ones((2, 17, 3))} | variables)
    with pytest.raises(ValueError, match=cause):
        otfs.channel_emulator(FRAME, file, 10)
