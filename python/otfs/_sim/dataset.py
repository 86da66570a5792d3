# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs.dataset(): the frames of a simulated link, kept as arrays for training a receiver.

The frames are those that otfs.ber has for the same seed, so a receiver that is tested on them can
be set beside its curves.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._channel.antennas import antennas_for, fading_mixtures
from .._channel.channel import Channel, Paths, Taps, links_of
from .._channel.channel_source import GivenChannel, source_for
from .._channel.fading import Fading
from .._channel.propagation import propagate
from .._support import checks
from .._waveform.constellation import MODULATIONS
from .._waveform.frame import Frame, layout_of, total_symbols
from .._waveform.grid import to_grid
from .._waveform.modulation import add_guard, modulate, remove_guard
from . import dataset_files, sweep
from .channel_parameters import describe_antennas, describe_channel
from .dataset_files import Arrays, padded
from .parameters import describe_code, describe_frame
from .trial import Trial, draw_trial, filling_codewords


def delay_doppler_response(frame: Frame, channel: Channel) -> NDArray[np.complex64]:
    """Return what OTFS receives of a unit symbol in cell (0, 0), as delays by Dopplers.

    That symbol is 1 / sqrt(N) at the start of each block, so
    response[l, k] = 1/N sum over the blocks b of g_l[start of b + l] exp(-j 2 pi k b / N).
    """
    impulses = np.zeros((frame.N, frame.M), np.complex64)
    impulses[:, 0] = 1
    echoes = remove_guard(frame, propagate(frame, add_guard(frame, impulses.ravel()), channel))
    by_block = echoes[: layout_of(frame).size].reshape(frame.N, frame.M)[:, : frame.guard + 1]
    return (np.fft.fft(by_block, axis=0) / frame.N).T.astype(np.complex64)


def _as_grid(frame: Frame, cells: NDArray[Any]) -> NDArray[Any]:
    """Return each row's M N cells, whose delay index is the fastest, as M delays by N Dopplers."""
    return cells.reshape(*cells.shape[:-1], frame.N, frame.M).swapaxes(-1, -2)


def _exact_channel(channel: Channel) -> Arrays:
    """Return the arrays from which the same Paths or Taps can be made again."""
    if isinstance(channel, Taps):
        return {
            "tap_values": channel.values,
            "tap_times": np.array(len(channel.values)),
            "tap_step": np.array(channel.step),
        }
    return {
        "path_gains": channel.gains,
        "path_delays": channel.delays,
        "path_dopplers": channel.dopplers,
    }


def _stacked(each: Sequence[Arrays]) -> Arrays:
    """Return several antennas' or senders' arrays on a new first axis; one's get no such axis."""
    if len(each) == 1:
        return each[0]
    stacked = {}
    for name in each[0]:
        shape = tuple(map(max, zip(*(arrays[name].shape for arrays in each))))
        stacked[name] = np.stack([padded(arrays[name], shape) for arrays in each])
    return stacked


def _link_arrays(frame: Frame, link: Channel) -> Arrays:
    return {"response": delay_doppler_response(frame, link), **_exact_channel(link)}


def _arrays_of(frame: Frame, trial: Trial, snr_db: float) -> Arrays:
    """Return one frame's item of each array in the training set."""
    antennas = [
        {
            "received": received,
            "received_grid": _as_grid(frame, to_grid(frame, received)),
            **_stacked([_link_arrays(frame, link) for link in links_of(channel)]),
        }
        for received, channel in zip(trial.received, trial.channels)
    ]
    return {
        "bits": trial.bits,
        "sent_grid": _as_grid(frame, to_grid(frame, modulate(frame, trial.symbols))),
        "snr_db": np.array(snr_db),
        "noise_var": np.array(checks.noise_variance(snr_db)),
        **_stacked(antennas),
    }


def _of_one_form(trials: Iterable[Trial]) -> Iterable[Trial]:
    """Yield the trials, as long as their channels are all Paths or all Taps."""
    forms: set[bool] = set()
    for number, trial in enumerate(trials):
        forms.update(isinstance(link, Paths) for h in trial.channels for link in links_of(h))
        if len(forms) > 1:
            raise ValueError(
                f"the channel gives both Paths and Taps by frame {number}, and a training set "
                "stores one form: give only one"
            )
        yield trial


def dataset(
    out: str | os.PathLike[str],
    snr_db: ArrayLike,
    frame: Frame = Frame(),
    channel: GivenChannel = Fading(),
    *,
    frames: int = 100,
    continuous: bool = False,
    modulation: str = "qpsk",
    fec: str | None = None,
    code_rate: str | None = None,
    antennas: int | None = None,
    correlation: float = 0.0,
    seed: int = 0,
    force: bool = False,
    progress: sweep.Progress | None = None,
    tx_correlation: float = 0.0,
) -> dict[str, Any]:
    """Write a seeded training set: bits, grids and channels, each with a first axis for the frame.

    Returns its description: a dictionary with "parameters", and with each array's shape under
    "arrays". The other arguments are as for ber(). After an error or Ctrl-C the finished frames are
    kept, unless they would replace another training set.

    Args:
        out: a .npz file, or a folder for .npy files, which np.load() can map into memory.
        snr_db: one SNR, or several, which the frames take in turn.
        frames: in all.
        force: replace what `out` holds.
    """
    snrs, streams = sweep.snr_list(snr_db), checks.instance("frame", frame, Frame).streams
    ends = antennas_for(antennas, streams), correlation, streams, tx_correlation
    described_antennas, mixtures = describe_antennas(*ends), fading_mixtures(*ends)
    source = source_for(frame, channel, continuous, mixtures)
    frames, seed = checks.whole("frames", frames, 1), checks.whole("seed", seed, 0)
    modulation = checks.choice("modulation", modulation, MODULATIONS)
    code = describe_code(fec, code_rate)
    codewords = (
        filling_codewords(total_symbols(frame), modulation, code["code_rate"]) if code else None
    )
    parameters = {
        **describe_frame(frame),
        "modulation": modulation,
        **code,
        **described_antennas,
        **describe_channel(source, mixtures),
        "snr_db": snrs,
        "frames": frames,
        "seed": seed,
    }
    trials = (
        draw_trial(
            frame,
            source,
            sweep.trial_rng(seed, number),
            number,
            noise_var=checks.noise_variance(snrs[number % len(snrs)]),
            modulation=modulation,
            mixtures=mixtures,
            codewords=codewords,
        )
        for number in range(frames)
    )
    items = (
        _arrays_of(frame, trial, snrs[number % len(snrs)])
        for number, trial in enumerate(_of_one_form(trials))
    )
    dataset_files.check_name(Path(out), force)
    fixed = {"data_mask": _as_grid(frame, frame.data_mask)}
    return dataset_files.write(Path(out), items, fixed, parameters, progress)
