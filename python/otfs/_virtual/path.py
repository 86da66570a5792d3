# SPDX-License-Identifier: GPL-3.0-or-later
"""Designs the path from one virtual sender to one receiver, for lib/core/virtual/radio_path.h.

Each radio passes a band as wide as its sample rate. The receiver gets the part that the two share:
that part is moved to zero, low-pass filtered and resampled in one step, faded, joined by its
echoes, and moved to where the receiver's tuning puts it.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import _native
from .._channel.antennas import fading_mixtures
from .._channel.continuous import fading_links
from .._channel.fading import Fading
from .._channel.filter_bank import filter_bank
from .._channel.target_stream import Signal
from .._waveform.pulse import ROLL_OFF
from .address import Channel
from .echoes import delayed_leak, target_echoes
from .ring_file import RingFile

# Of the lower sample rate. The widest leaves 0.35 either side flat; the modem takes 0.305.
_NARROWEST_TRANSITION, _WIDEST_TRANSITION = 0.05, 0.3
_STOPBAND_DB = 70
_BRANCHES = 1024  # for each period of that rate; the nearest is within -70 dB of the true delay
_FOR_SENSING = 100, 2048  # those two with targets, so that this and their own filters keep -70 dB
_OFF_CENTRE = 0.01  # of that rate; a shared band that is nearer to zero is left where it is
# A clock offset may move an unbroken signal this far from its time. Then there is an overflow.
_MAX_DRIFT_SECONDS = 0.05
_PATIENCE = 4 / 3  # times the sender's grace, since it may be stopped between deciding and writing


class Tuner(NamedTuple):
    """The receiver's side of a path."""

    epoch: int  # the time of its sample 0, in seconds
    frequency: float  # hertz
    sample_rate: float
    antennas: int
    block: int  # samples that it renders at once, at least
    start: int = 0  # the first sample that it gives, from which targets move


def _link_fadings(
    fading: Fading, channel: Channel, tuner: Tuner, streams: int, seeds: list[int]
) -> list[_native.RayFading]:
    """Return the fading of each link, in the order [receive antenna][stream].

    Each receive antenna has the rays of its own seed. But correlated links must share their rays,
    and so must those of two streams, for a line of sight to be one plane wave.
    """
    sharing = tuner.antennas if channel.correlation or streams > 1 else 1
    mixtures = fading_mixtures(sharing, channel.correlation, streams, channel.tx_correlation)
    fadings = []
    for seed in seeds[::sharing]:
        links = fading_links(fading, tuner.sample_rate, seed, mixtures, streams)
        for antenna in range(sharing):
            fadings += [link.as_native(tuner.block) for link in links[antenna::sharing]]
    return fadings


def make_path(
    sender: RingFile, frequency: float, tuner: Tuner, channel: Channel, place: int
) -> _native.RadioPath | None:
    """Return the path from a sender that is tuned to `frequency`, or None if it is not heard.

    The fading depends on the channel's seed, the receiver's frequency, and `place`, which tells
    apart the senders that it hears. Raises ValueError if the Doppler is too high for the rate.
    """
    sent, rate = sender.description, tuner.sample_rate
    carrier_offset = frequency * 1e-6 * channel.ppm if channel.cfo is None else channel.cfo
    clock_offset = 1e-6 * (channel.ppm if channel.sfo is None else channel.sfo)
    shift = frequency + carrier_offset - tuner.frequency
    # The shared band, in hertz from the sender's centre.
    low = max(-sent.sample_rate / 2, -rate / 2 - shift)
    high = min(sent.sample_rate / 2, rate / 2 - shift)
    if high <= low:
        return None
    lower_rate = min(sent.sample_rate, rate)
    centre, width = (low + high) / 2, high - low
    if abs(centre) < _OFF_CENTRE * lower_rate and width > (1 - 2 * _OFF_CENTRE) * lower_rate:
        centre, width = 0.0, lower_rate
    spare = 1 - (1 + ROLL_OFF) * sent.symbol_rate / lower_rate  # from the signal to its image
    transition = min(max(spare, _NARROWEST_TRANSITION), _WIDEST_TRANSITION)
    narrowing = lower_rate / sent.sample_rate
    stopband_db, branches = _FOR_SENSING if channel.target else (_STOPBAND_DB, _BRANCHES)
    bank = filter_bank(
        width / sent.sample_rate,
        transition * narrowing,
        math.ceil(branches * narrowing),
        stopband_db,
    )
    fadings = []
    if fading := channel.fading(tuner.frequency, rate):
        rng = np.random.default_rng([channel.seed, round(tuner.frequency), place])
        seeds = rng.integers(1 << 62, size=tuner.antennas).tolist()
        fadings = _link_fadings(fading, channel, tuner, sent.streams, seeds)
    lead = _native.DELAY_FILTER_LEAD if fadings else 0  # by which the fading's filters are late
    whole_delay, fraction = divmod(channel.delay_us * rate / 1e6, 1)
    carrier = frequency + carrier_offset + centre * (1 + clock_offset)
    signal = Signal(rate, carrier, transition, tuner.start, lag=lead + fraction)
    return _native.RadioPath(
        sender.ring,
        bank,
        fadings,
        None if fadings else delayed_leak(channel, signal),
        target_echoes(channel, signal),
        origin=(tuner.epoch - sent.epoch) * sent.sample_rate,
        ratio=sent.sample_rate / rate,
        clock_offset=clock_offset,
        advance=lead - whole_delay,
        patience=_PATIENCE * sent.grace_seconds * sent.sample_rate,
        max_drift=min(_MAX_DRIFT_SECONDS, sent.grace_seconds) * sent.sample_rate,
        centre=centre / sent.sample_rate,
        shift=(shift + centre * (1 + clock_offset)) / rate,
        block=tuner.block,
    )
