# SPDX-License-Identifier: GPL-3.0-or-later
"""The kind of stream that each block gives, and the kinds that it cannot take.

All of them are complex samples to GNU Radio, which joins any two. A block logs at its start if
its input is of a wrong kind, with the remedy. Among themselves the paper's blocks are left free,
since a researcher may put a stage of their own between any two.
"""

from typing import NamedTuple

from .. import _native_blocks

_FRAMES = "the paper's frames"
_BURSTS = "a framer's bursts"
_GRIDS = "the modem's coded symbols"
_MODEM_BURSTS = "the modem's bursts"
_BODIES = "the modem's synchronized frames"
_ESTIMATED = "the modem's frames with their channel"
_EQUALIZED = "the modem's equalized symbols"
_MODEM_KINDS = (_GRIDS, _MODEM_BURSTS, _BODIES, _ESTIMATED, _EQUALIZED)

_MODEM_ORDER = (
    "the modem's stages go in the order packet_encoder, packet_modulator, a channel, synchronizer, "
    "channel_estimator, packet_equalizer, packet_decoder"
)
_USE_FADING = (
    "on the air, use fading_channel (Continuous Fading) in the place of channel_emulator "
    "(Channel Emulator)"
)


class _Stream(NamedTuple):
    """What a block declares of its streams."""

    gives: str  # the kind of its output
    remedies: dict[str, str]  # by the kind of input that it cannot take


def _paper_block(twin: str, gives: str = _FRAMES, also_takes: str = "") -> _Stream:
    """Describe one of the paper's blocks. `twin` is the modem's stage that does its job."""
    mixed = f"use the paper's blocks throughout, or else the modem's, with {twin} here"
    remedies = {kind: mixed for kind in _MODEM_KINDS if kind != also_takes}
    return _Stream(gives, remedies | {_BURSTS: "bursts must go through frame_sync first"})


def _modem_stage(twin: str, takes: str, gives: str) -> _Stream:
    """Describe one of the modem's stages. `twin` names the paper's blocks that do its job."""
    mixed = f"use the modem's stages throughout, or else the paper's blocks, with {twin} here"
    remedies = {kind: _MODEM_ORDER for kind in _MODEM_KINDS if kind != takes}
    return _Stream(gives, remedies | dict.fromkeys([_FRAMES, _BURSTS], mixed))


def _frame_sync() -> _Stream:
    """Describe frame_sync, the one of the paper's blocks that takes bursts and not frames."""
    remedies = _paper_block("receiver or synchronizer").remedies
    del remedies[_BURSTS]
    return _Stream(_FRAMES, remedies | {_FRAMES: f"it needs a framer's bursts, and {_USE_FADING}"})


# The modem's estimator gives what the paper's does, so the paper's equalizers may follow it.
_EQUALIZER = _paper_block("packet_equalizer", also_takes=_ESTIMATED)
_STREAMS = {
    "otfs_mapper": _Stream(_FRAMES, {}),
    "otfs_modulator": _paper_block("packet_modulator"),
    "otfs_cp_insert": _paper_block("packet_modulator"),
    "otfs_framer": _paper_block("packet_modulator", gives=_BURSTS),
    "otfs_channel_emulator": _Stream(_FRAMES, dict.fromkeys([_BURSTS, *_MODEM_KINDS], _USE_FADING)),
    "otfs_frame_sync": _frame_sync(),
    "otfs_cp_remove": _paper_block("channel_estimator"),
    "otfs_estimator": _paper_block("channel_estimator", also_takes=_ESTIMATED),
    "otfs_lmmse_equalizer": _EQUALIZER,
    "otfs_prototype_equalizer": _EQUALIZER,
    "otfs_detector": _EQUALIZER,
    "otfs_demodulator": _paper_block("packet_equalizer"),
    "otfs_demapper": _paper_block("packet_decoder", also_takes=_EQUALIZED),
    "otfs_packet_encoder": _Stream(_GRIDS, {}),
    "otfs_packet_modulator": _modem_stage("modulator, cp_insert and framer", _GRIDS, _MODEM_BURSTS),
    "otfs_short_frame_encoder": _Stream(_MODEM_BURSTS, {}),
    "otfs_burst_resampler": _Stream(_MODEM_BURSTS, {}),
    "otfs_synchronizer": _modem_stage("frame_sync", _MODEM_BURSTS, _BODIES),
    "otfs_channel_estimator": _modem_stage("cp_remove and estimator", _BODIES, _ESTIMATED),
    "otfs_packet_equalizer": _modem_stage("detector", _ESTIMATED, _EQUALIZED),
    "otfs_packet_decoder": _modem_stage("demapper", _EQUALIZED, "nothing"),
}


def declare_stream(block: _native_blocks.Block) -> None:
    """Tell the block what it gives and what it cannot take, if it is one of those listed here."""
    if stream := _STREAMS.get(block.name()):
        block._declare_stream(stream.gives, stream.remedies)
