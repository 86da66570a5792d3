# SPDX-License-Identifier: GPL-3.0-or-later
"""Models of a transmitter's amplifier and of interference, wired from GNU Radio's own blocks.

Each function connects its side branches in `graph`, and returns the two ends of its main one.
Powers are absolute and linear, with full scale at 1.
"""

import math
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from gnuradio import analog, blocks, gr

# A drifting tone turns back after this long, or after this share of the sample rate.
_SWEEP_SECONDS, _SWEEP_SHARE = 0.25, 0.02
_MAX_ITEMS = 2**31 - 1  # that stream_mux counts
_SAMPLE = gr.sizeof_gr_complex


class Ends(NamedTuple):
    """The first and the last block of a branch."""

    first: Any
    last: Any


def _constant(value: complex) -> Any:
    return analog.sig_source_c(1, analog.GR_CONST_WAVE, 0, 0, value)


def _combined(graph: gr.hier_block2, block: Any, sources: Sequence[Any]) -> Ends:
    """Connect the sources to an adder or a multiplier, whose input 0 is left for the signal."""
    for port, source in zip(count(1), sources):
        graph.connect(source, (block, port))
    return Ends(block, block)


def _in_turn(graph: gr.hier_block2, *turns: tuple[Any, float]) -> Any:
    """Return a block that cycles through sources. A turn is a source and its length in samples."""
    mux = blocks.stream_mux(
        _SAMPLE, [min(max(round(length), 1), _MAX_ITEMS) for _, length in turns]
    )
    for port, (source, _) in enumerate(turns):
        graph.connect(source, (mux, port))
    return mux


def amplifier(graph: gr.hier_block2, saturation: float) -> Ends:
    """Return a solid-state power amplifier, by Rapp's model with p = 2:
    y = x / (1 + (|x|^2 / saturation)^2)^(1/4)."""
    split, power, square = (
        blocks.copy(_SAMPLE),
        blocks.complex_to_mag_squared(),
        blocks.multiply_ff(),
    )
    graph.connect(split, power, scaled := blocks.multiply_const_ff(1 / saturation), square)
    graph.connect(scaled, (square, 1))
    roots = [blocks.transcendental("sqrt", "float") for _ in range(2)]
    graph.connect(square, blocks.add_const_ff(1), *roots, loss := blocks.float_to_complex())
    graph.connect(split, divide := blocks.divide_cc())
    graph.connect(loss, (divide, 1))
    return Ends(split, divide)


def level_steps(graph: gr.hier_block2, drop_db: float, samples: float) -> Ends:
    """Return a gain that alternates between 0 dB and -drop_db, each for so many samples."""
    levels = ((_constant(10 ** (-db / 20)), samples) for db in (0, drop_db))
    return _combined(graph, blocks.multiply_cc(), [_in_turn(graph, *levels)])


def tones(
    graph: gr.hier_block2, rate: float, hertz: list[float], power: float, drift: float
) -> Ends:
    """Return an adder of tones of this power each. From their frequencies in `hertz` they sweep
    to and fro at `drift` hertz a second. `rate` is the sample rate."""
    seconds = min(_SWEEP_SECONDS, _SWEEP_SHARE * rate / max(abs(drift), 1e-9))
    span, sources = drift * seconds, []
    for start in hertz:
        sweep = analog.sig_source_f(rate, analog.GR_TRI_WAVE, 0.5 / seconds, -span, start + span)
        sources.append(blocks.multiply_const_cc(power**0.5))
        graph.connect(sweep, analog.frequency_modulator_fc(2 * math.pi / rate), sources[-1])
    return _combined(graph, blocks.add_cc(), sources)


def impulsive_noise(
    graph: gr.hier_block2, power: float, samples: float, duty: float, seed: int
) -> Ends:
    """Return an adder of pulses of white noise, each so many samples long. They come at even
    intervals from a random start, and take the share `duty` of the time."""
    noise = analog.noise_source_c(analog.GR_GAUSSIAN, power**0.5, seed)
    train = _in_turn(graph, (noise, samples), (_constant(0), samples / duty - samples))
    skipped = np.random.default_rng(seed).uniform(0, min(samples / duty, 1 << 24))
    graph.connect(train, start := blocks.skiphead(_SAMPLE, int(skipped)))
    return _combined(graph, blocks.add_cc(), [start])
