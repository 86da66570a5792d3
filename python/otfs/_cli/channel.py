# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs channel: passes a recording through continuous fading and white noise.

The samples go through piece by piece, with no flowgraph. The output takes its name only once it is
complete.
"""

import argparse
from contextlib import ExitStack

from .._channel.antennas import antennas_for
from .._channel.fading import Fading
from .._channel.noisy_fading import NoisyFading
from .._recordings import mistyped, open_recording
from .._recordings.recorder import Destination, Recorder, staged
from .._recordings.recording import Recording
from .._support import stdio
from .._waveform.frame import stream_count
from . import channel_options, describe, noise_options, options, output, recording_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs channel."""
    add = parser.add_argument
    add("input", help=recording_options.RECORDINGS)
    add("output", help=f"{recording_options.DESTINATIONS}; any other name is a raw file")
    add("--rate", type=options.hertz, metavar="HZ", help="the sample rate (default: the input's)")
    recording_options.add_format(parser)
    add(
        "--output-format",
        metavar="FORMAT",
        help="of the samples written, like ci16 or ci8 (default: by the name's ending, or cf32)",
    )
    add(
        "--streams",
        type=int,
        help="2 takes the input's two channels as two senders (default: 2 for a recording from "
        "otfs tx --streams 2, else 1)",
    )
    options.add_seed(parser)
    options.add_force(parser)
    noise_options.add_noise(parser)
    channel_options.add_channel(parser)
    channel_options.add_antennas(parser, streams=True)


def _senders(args: argparse.Namespace, recording: Recording) -> int:
    """Return the number of transmit antennas, or raise ValueError unless each has a channel."""
    stated = recording.channels if recording.of_senders else 1
    streams = stream_count(stated if args.streams is None else args.streams)
    if streams == 1 and recording.channels > 1:
        remedy = ", or --streams 2 if they are two senders'" * (recording.channels == 2)
        raise ValueError(
            f"{args.input} has {recording.channels} channels: give the one that was sent{remedy}"
        )
    if streams != recording.channels:
        raise ValueError(
            f"--streams {streams} needs a recording of {streams} channels, and {args.input} has "
            f"{recording.channels}: make one with otfs tx --streams {streams}"
        )
    if streams == 1 and args.tx_correlation:
        raise ValueError(f"--tx-correlation needs two senders, and {args.input} has one channel")
    return streams


def run(args: argparse.Namespace) -> int:
    """Write the faded recording, with a channel for each antenna, and return the exit status."""
    mistyped.refuse(args.input, reading=True)
    mistyped.refuse(args.output)
    fading = channel_options.channel_from(args)
    destination = Destination(args.output, args.output_format, raw=True)
    destination.check_complex()
    if not isinstance(fading, Fading):
        raise ValueError("--profile awgn has no fading: name a profile")
    with ExitStack() as stack:
        recording = open_recording(args.input, stack, args.format, args.rate, assume_floats=True)
        if recording.rate is None:
            raise ValueError(f"{args.input} does not give its sample rate: give --rate")
        streams = _senders(args, recording)
        antennas = antennas_for(args.antennas, streams)
        ends = antennas, args.correlation, streams, args.tx_correlation
        destination.check_channels(antennas)
        noise = noise_options.Noise(args, recording, recording.rate)
        channel = NoisyFading(fading, recording.rate, noise.snr_db, args.seed, *ends)
        described = describe.channel(fading, continuous=True)
        described += describe.antennas(fading, *ends)
        settings = f"{described}, {noise.description}, seed {args.seed}"
        draft = stack.enter_context(staged(destination, args.force))
        recorder = Recorder(
            draft, recording.rate, recording.centres, recording.preset, settings, antennas
        )
        stack.callback(recorder.close)
        for samples in recording.chunks(streams):
            noise.note_input(samples)
            recorder.write(*channel(samples.T))
        if recording.raw and recording.stray_bytes and not recording.broke_off:
            raise ValueError(f"{args.input} ends inside a sample: check --format")
    noise.warn_of_level()
    if recording.truncated:
        stdio.say(f"{args.input} is truncated: it was read as far as it goes")
    written = f"{recorder.samples} samples at {recording.rate / 1e6:g} MS/s"
    output.summary(f"{settings}\n{written}, to {destination}", beside=args.output)
    return 0
