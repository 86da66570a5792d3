# SPDX-License-Identifier: GPL-3.0-or-later
"""Bit error rate against SNR and any other setting, by Monte Carlo on arrays.

This file reads the arguments of otfs.ber, and makes an experiment for each case of `over`.
ber_experiment.py runs the frames.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._channel.channel_source import GivenChannel
from .._channel.fading import Fading
from .._channel.series import Series
from .._detection import Detector
from .._support import checks
from .._waveform.frame import Frame
from .._waveform.waveform_choice import AnyWaveform
from . import sweep
from .ber_experiment import BerExperiment, BerSetup
from .estimators import Method, warn_beyond_any
from .experiment import Family
from .over import Given, Over, waveforms_in
from .parameters import by_name, listed, waveforms_by_name
from .part_settings import settings_of
from .result_over import Value
from .results import Results

# The arguments of ber() that `over` may sweep, beside the settings of the link's parts.
_LINK = (
    *("modulation", "fec", "code_rate", "antennas", "correlation", "tx_correlation"),
    *("continuous", "seed"),
)

# Returns the frame that has these settings, for this channel and these estimators.
FrameMaker = Callable[[dict[str, Any], Any, list[Method]], Frame]


def ber_family(
    setup: BerSetup,
    given: Given,
    make_frame: FrameMaker | None = None,
    aliases: Mapping[str, str] | None = None,
) -> Family[BerExperiment]:
    """Return an experiment for each case of `over`.

    Args:
        make_frame: for a command, whose frame's guard follows the channel. By default the frame is
            the setup's, with only the swept settings changed.
        aliases: as for Over.
    """
    waveforms, given = waveforms_in(setup.waveforms, given, [setup.frame.waveform])
    link = {name: getattr(setup, name) for name in _LINK}
    detectors, estimators = list(setup.detectors.values()), list(setup.estimators.values())
    parts = [
        ("frame", {k: v for k, v in settings_of("frame", setup.frame).items() if k != "waveform"}),
        ("channel", {} if isinstance(setup.channel, Series) else setup.channel),
        ("link", link),
        *(("waveform", waveform) for waveform in waveforms if isinstance(waveform, str)),
        *(("detector", detector) for detector in detectors),
        *(("estimator", estimator) for estimator in estimators),
    ]
    over = Over(given, parts, "ber", aliases)
    if "pilot" in over.axes:  # the points of a frame with no pilot need the same keys
        estimators = estimators or ["known"]

    def experiment(case: dict[str, Value]) -> BerExperiment:
        channel = over.applied(case, "channel", setup.channel)
        own_estimators = over.by_label(case, "estimator", estimators)
        if make_frame:
            frame = make_frame(over.changes(case, "frame"), channel, list(own_estimators.values()))
        else:
            frame = over.applied(case, "frame", setup.frame)
        own_link = over.applied(case, "link", link)
        # A correlation is that of the other cases' antennas, where this one has only one.
        is_one_stream = over.changes(case, "frame").get("streams") == 1
        if case.get("antennas") == 1 or (is_one_stream and own_link["antennas"] is None):
            own_link["correlation"] = 0.0
        if is_one_stream:
            own_link["tx_correlation"] = 0.0
        if "fec" in case and "code_rate" not in case and str(case["fec"]).lower() == "none":
            own_link["code_rate"] = None  # likewise, it is the rate of the other cases' code
        return BerExperiment(
            replace(
                setup,
                frame=frame,
                channel=channel,
                waveforms=over.by_label(case, "waveform", waveforms),
                detectors=over.by_label(case, "detector", detectors),
                estimators=own_estimators,
                **own_link,
            )
        )

    family = Family(experiment, over.axes)
    members = list(family.members.values())
    links = ((member.setup.frame, member.channel) for member in members)
    warn_beyond_any(links, members[0].estimators.values(), members[0].seed, members[0].trials)
    return family


def ber(
    snr_db: ArrayLike,
    frame: Frame = Frame(),
    channel: GivenChannel = Fading(),
    *,
    waveforms: AnyWaveform | Iterable[AnyWaveform] | None = None,
    detectors: Detector | Iterable[Detector] = "lmmse",
    estimators: Method | Iterable[Method] | None = None,
    continuous: bool = False,
    modulation: str = "qpsk",
    fec: str | None = None,
    code_rate: str | None = None,
    antennas: int | None = None,
    correlation: float = 0.0,
    frames: int = 100,
    max_errors: int | None = None,
    seed: int = 0,
    out: sweep.Files = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: sweep.Progress | None = None,
    over: Mapping[str, Any] | None = None,
    tx_correlation: float = 0.0,
) -> Results:
    """Measure the bit error rate at each SNR, for each waveform and detector.

    Returns what `otfs ber --json` prints: a dictionary with "parameters" and "points".

    Args:
        channel: as for otfs.channel_emulator.
        waveforms: as for Frame; by default, the frame's own.
        detectors: as for detect(), and "bound" for the matched-filter bound. With a code, also
            "turbo", and "capacity" for the outage capacity: the least errors that any code has.
        estimators: "known", the default; "imperfect:nmse_db=-20", the true channel with an error;
            or methods of estimate(), your own functions included. The points then have "estimator"
            and "nmse_db", as do those of any frame with a pilot.
        continuous: give each frame a stretch of continuous Jakes fading, and not a few paths.
        fec: "ldpc" fills each frame with codewords, and counts the errors in their messages.
        code_rate: a fraction from "1/100" to "93/100", such as "120/1024"; "1/2" by default.
        antennas, correlation: as for otfs.channel_emulator; by default one antenna for each of the
            frame's streams. The SNR is each antenna's, of all the senders together.
        frames: for each point, at most.
        max_errors: a point stops once it has this many bit errors, and 20 frames.
        out: .json or .csv files, kept up to date. A sweep that they hold is resumed, or
            extended to more frames or SNRs.
        workers: processes; by default one for each core.
        scheduler: the address of a Dask scheduler to use instead.
        progress: called with the frames done and their total.
        over: other settings to sweep, each with its values, such as {"speed_kmh": [30, 120]}. Each
            point gains that key. It may be an argument of the frame or of the channel, a keyword
            of your own function, a setting of a detector or an estimator, or one of modulation,
            fec, code_rate, antennas, correlation, tx_correlation, continuous and seed.
        tx_correlation: that of the two senders' fading, from 0 to 1, for a frame of two streams.
    """
    setup = BerSetup(
        snr_db,
        checks.instance("frame", frame, Frame),
        channel,
        waveforms=waveforms_by_name(listed(waveforms or None)),
        detectors=by_name(listed(detectors)),
        estimators=by_name(listed(estimators), "estimator"),
        continuous=continuous,
        modulation=modulation,
        fec=fec,
        code_rate=code_rate,
        antennas=antennas,
        correlation=correlation,
        tx_correlation=tx_correlation,
        frames=frames,
        max_errors=max_errors,
        seed=seed,
    )
    return sweep.run(ber_family(setup, over), out, workers, scheduler, progress)
