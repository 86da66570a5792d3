# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that resample between a signal's own rate and that of a radio or a recording."""

from typing import Any

from .. import _native_blocks
from .._sync.resampling import BurstResampler, Filter, Resampling, Signal, needs_resampling
from .declarations import declare_rates
from .results import FrameResult
from .stream_kinds import declare_stream


def filter_blocks(resampling: Resampling) -> list[Any]:
    """Return a new chain of GNU Radio's filters that does this resampling for one antenna."""
    return [_filter_block(design) for design in resampling.filters]


def _filter_block(design: Filter) -> Any:
    """Return a decimating FIR filter, or a polyphase arbitrary resampler, of this design."""
    from gnuradio import filter  # slow to load

    if design.branches == 1:
        return filter.fir_filter_ccf(int(design.step), design.taps.tolist())
    block = filter.pfb_arb_resampler_ccf(design.ratio, design.taps.tolist(), design.branches)
    # The scheduler moves tags by this rate. The block's own differs from what it does to the
    # samples by up to 6e-8, which is a sample in a few seconds.
    block.set_relative_rate(1 / design.step)
    return block


def to_modem(rate: float, signal: Signal) -> list[Any]:
    """Return the blocks that resample a received stream, if it needs that."""
    return filter_blocks(Resampling(rate, signal))


def from_modem(rate: float, signal: Signal, streams: int = 1) -> list[_native_blocks.FrameBlock]:
    """Return the block that resamples bursts in a list, if they need that. It has an input and an
    output for each stream."""
    if not needs_resampling(rate, signal):
        return []
    resample = BurstResampler(rate, signal)
    block = _native_blocks.MessageStage(
        "otfs_burst_resampler",
        [lambda burst, _: FrameResult(resample(burst))] * streams,
        input_length=signal.frame_samples,
        output_length=resample.length,
    )
    block._space_tags(0, resample.length / resample.padded_length)
    declare_stream(block)
    declare_rates(block, gives=rate)
    return [block]
