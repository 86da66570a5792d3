# SPDX-License-Identifier: GPL-3.0-or-later
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._channel.channel import AntennaChannel, Channel, Paths, Taps
from ._support.checks import Samples
from ._sync.burst import Burst as _Burst
from ._waveform.frame import Frame

# (gains, delays in samples, Dopplers in bins), each with one entry a path: the arguments of Paths.
_PathArrays = tuple[NDArray[np.complex128], NDArray[np.float64], NDArray[np.float64]]
# A channel as the blocks pass it to Python: those three arrays, or the arguments of Taps, which are
# (values as [time, delay], the step in samples from one time to the next).
_ChannelArrays = _PathArrays | tuple[Samples, float]
_Floats = NDArray[np.float32]

# The channel: bindings/core/channel.cc. Delays are in samples.

MAX_ANTENNAS: int  # at the receiver
DELAY_FILTER_LEAD: int  # the least fractional delay whose interpolation filter is centred

def check_frame(frame: Frame) -> None:
    """Raise ValueError if the frame's size or guard is impossible, or past the memory limits."""

def check_paths(paths: Paths) -> None:
    """Raise ValueError for no paths or too many, a negative delay, or a value too large or NaN."""

def check_taps(taps: Taps) -> None:
    """Raise ValueError for no values or too many, a step below 1, or a value too large or NaN."""

def check_channel(frame: Frame, channel: Channel, noise_var: float) -> None:
    """Raise ValueError as check_paths() and check_taps() do, and also for a delay beyond the
    guard, taps that end before the frame does, or a negative or non-finite noise variance."""

def last_tap(paths: Paths) -> int:
    """Return the delay of the latest tap, with the filters of fractional delays included."""

def tap_terms(paths: Paths, grid_size: int) -> _PathArrays:
    """Return the paths as terms on whole delays: the arrays (weights, delays, frequencies).

    Term i adds weights[i] * exp(j 2 pi frequencies[i] n) to the tap at delays[i], at time n.
    The delays are whole numbers, as floats in rising order. The frequencies are in cycles a
    sample: the Dopplers over `grid_size`. A fractional delay gives a term for each tap of its
    filter, and terms of equal delay and frequency are summed into one.
    """

def convolve(frame: Frame, stream: Samples, channel: Channel, origin: int) -> Samples:
    """Return the channel's output, with no noise, for stream[frame.guard:].

    The first `guard` samples of `stream` are the past, and the next one is at time n = `origin`.
    """

def convolve_cubics(stream: Samples, delays: Sequence[int], cubics: Samples) -> Samples:
    """Return stream[delays[-1]:] after taps that are cubics in time; what is before is the past.

    That part is cut into len(cubics) equal pieces. cubics[piece, tap] holds the four coefficients
    of the tap at delays[tap], in rising powers of a position that runs from -1 to 1 across the
    piece. The delays must rise.
    """

def make_gaussian(words: NDArray[np.uint64], variance: float) -> None:
    """Replace each word of random bits with a complex64 Gaussian sample of this variance."""

# The virtual radio: bindings/core/virtual.cc. The headers of lib/core/virtual/ say more.

class BurstRing:
    """A view of bursts in shared memory. A tick is a time, in periods of the sender's clock."""

    held: int  # the tick from which samples may still come, though their time is past; or 0
    frequency: float  # hertz

    def __init__(self, memory: NDArray[np.uint8], streams: int) -> None: ...
    @staticmethod
    def bytes_for(capacity: int, streams: int) -> int:
        """Return the size of a ring of so many samples a stream, which must be a power of two."""

    @property
    def max_append(self) -> int: ...
    @property
    def begin(self) -> int: ...
    @property
    def end(self) -> int: ...
    def append(self, tick: int, streams: Sequence[Samples], count: int, gain: float) -> None:
        """Add each stream's first `count` samples, `max_append` at most, from a tick that is not
        before `end`."""

class RayFading:
    """Sum-of-sinusoids fading. The rays are (paths, rays), and the filters (taps, paths)."""

    def __init__(
        self,
        weights: NDArray[np.complex128],
        frequencies: NDArray[np.float64],
        delays: Sequence[int],
        filters: _Floats,
        block: int,
    ) -> None: ...

class TargetEcho:
    """A moving target's echo. The bank is (branches + 1, taps); times and delays are in samples."""

    def __init__(
        self,
        bank: _Floats,
        *,
        amplitude: float,
        carrier: float,
        start: float,
        delay: float,
        approach: float,
        shortest: float,
        longest: float,
        lag: float,
    ) -> None: ...
    def add_to(self, echo: Samples, first: int, stream: Samples, offset: int) -> None:
        """Add to `echo`, which starts at the time `first`, as stream[offset] does. The stream must
        reach the longest delay back, and half of the filter further each way."""

FIR_RUN: int  # samples, of which the length of a TargetEcho's echo is a multiple

class RadioPath:
    """A ring's signal at a receiver: resampled, faded on each link, echoed, and shifted."""

    def __init__(
        self,
        ring: BurstRing,
        bank: _Floats,
        fadings: Sequence[RayFading],
        leak: TargetEcho | None,
        targets: Sequence[TargetEcho],
        *,
        origin: float,
        ratio: float,
        clock_offset: float,
        advance: float,
        patience: float,
        max_drift: float,
        centre: float,
        shift: float,
        block: int,
    ) -> None: ...

class Mixer:
    """Adds paths to noise from a table of unit variance, and clips the sum at full scale."""

    def __init__(self, noise: Samples, seed: int, block: int) -> None: ...
    def connect(self, deviation: float, paths: Sequence[tuple[RadioPath, float, float]]) -> None:
        """Set the noise's RMS amplitude, and the paths with the gains of their direct signals and
        of their echoes. The caller must keep the paths, which keep their rings' memory."""

    def render(self, outputs: Sequence[Samples], first: int, most: int, now: float) -> int:
        """Write each antenna's samples from `first` on, in whole blocks, as far as they are settled
        at the sample `now`. Return their number, or -1 if some signal was lost."""

# The equalizer: bindings/core/equalizer.cc.

NOISE_FLOOR: float  # the least noise variance that the solver uses, over the channel's power

def multiply_add_peak() -> float:
    """Measure and return the single-precision multiply-adds a second that this core reaches."""

def instruction_sets() -> list[str]:
    """Return the instruction sets that this build has and this machine can run, best first."""

def instruction_set() -> str:
    """Return the name of the instruction set in use."""

def select_instruction_set(name: str) -> None:
    """Make the process use one of instruction_sets(). Existing solvers keep their engines."""

class QuasiStatic:
    """When Solver.approximate_symbols() keeps to the quasi-static (frequency-domain) equalizer.

    It solves exactly in any case if the delay span is short or the blocks are few.
    """

    IF_HARMLESS: ClassVar[QuasiStatic]  # only if a trial shows a loss of 0.13 dB at most
    ALWAYS: ClassVar[QuasiStatic]  # whatever the loss

class SymbolOrder:
    """The order of a grid's data symbols in a flat array."""

    DELAY_FASTEST: ClassVar[SymbolOrder]  # [stream][Doppler][delay]: a Frame's order
    DOPPLER_FASTEST: ClassVar[SymbolOrder]  # [delay][stream][Doppler]: that of the air

class ApproximateSymbols:
    """The result of Solver.approximate_symbols()."""

    @property
    def symbols(self) -> Samples:
        """The unbiased estimates of the data symbols, frame.num_symbols for each stream."""

    @property
    def variances(self) -> NDArray[np.float64]:
        """The mean variance of each stream's errors, with what the approximation adds."""

    @property
    def harmless(self) -> bool:
        """Whether the approximation costs 0.13 dB at most. It is True after an exact solve."""

class Solver:
    """The LMMSE equalizer of lmmse_solver.h, which keeps its memory. Use one for each thread.

    `received` holds frame.num_received samples for each antenna. NaN or infinity among them
    raises ValueError.
    """

    def set_channels(
        self, frame: Frame, channels: Sequence[AntennaChannel], noise_vars: Sequence[float]
    ) -> None:
        """Set the frame, and each antenna's channel and noise variance per complex sample. For
        two streams, a channel is a tuple of the links from the two senders."""

    def equalize(self, received: Sequence[Samples]) -> Samples:
        """Return the exact LMMSE estimate of the M * N sent samples of each stream, one stream
        after the other. It is biased by gains()."""

    def approximate_symbols(
        self, received: Sequence[Samples], *, quasi_static: QuasiStatic, order: SymbolOrder
    ) -> ApproximateSymbols:
        """Return the data symbols of an OTFS frame that has a pilot, by the faster of the exact
        and the quasi-static equalizer. The bias is taken from the frequency response."""

    def gains(self) -> NDArray[np.float64]:
        """Return the mean factor, from 0 to 1, by which equalize() shrinks each stream."""

    def capacity(self) -> float:
        """Return log2 det(I + H^H H / noise_var) over a stream's number of symbols, in bits."""

class Shaped(NamedTuple):
    samples: Samples
    clipped_energy: float  # of what the limit has cut off
    peak: float  # the largest magnitude before clipping, or 0 if there was none

class SignalStatistics(NamedTuple):
    dc: complex
    image: complex  # the IQ image, limited to MAX_IMAGE
    power: float  # without the DC
    quiet_power: float  # the same without impulsive interference
    quiet_samples: int  # how many are free of that

class SampleLevels(NamedTuple):
    count: int  # type: ignore[assignment]  # of the samples that were looked at
    energy: float  # of those, without their mean
    clipped: int  # how many of their I and Q values are beyond full scale
    peak: float  # the largest magnitude of I or Q

MAX_IMAGE: float

def shape_pulses(symbols: Samples, taps: Sequence[float], limit: float) -> Shaped:
    """Return two samples for each symbol, and the pulse's tail, clipped to a magnitude."""

def match_pulses(
    raw: Samples,
    bank: _Floats,
    dc: complex,
    image: complex,
    frequency: float,
    count: int,
    first: float,
    step: float,
) -> Samples:
    """Return `count` symbols of the matched filter. _waveform.pulse.match has the arguments."""

def add_echo_of(
    sent: Samples, taps: _Floats, first: int, factors: Samples, rotation: Samples, out: Samples
) -> None:
    """Add an echo to `out`, in pieces as long as `rotation`. lib/core/sensing/echo.h defines it."""

def fourier(rows: Samples, backward: bool = False) -> Samples:
    """Return the unscaled DFT along the last axis."""

def fourier_grids(grids: Samples, out: Samples, axis: int, backward: bool) -> None:
    """Write the unitary DFT along axis 1 or 2 of an array of frames by blocks by delays."""

def signal_statistics(raw: Samples) -> SignalStatistics:
    """Return what the moments of 8 samples or more show."""

def sample_levels(stream: Samples, every: int, full_scale: float) -> SampleLevels:
    """Return the level of one sample in `every`. Those that are not finite count as zero."""

def piece_powers(stream: Samples, length: int) -> _Floats:
    """Return the mean power of each `length` samples, which is a multiple of 8."""

def powers_of_fours(stream: Samples) -> _Floats:
    """Return the mean power of each four samples."""

def to_unit_power(stream: Samples) -> None:
    """Scale the samples to a mean power of 1, in place."""

def copy_finite(source: Samples, out: Samples, largest: float) -> int:
    """Fill `out`, with zero for each sample that is NaN or too large. Return how many those are."""

def multiscale_excess(ratios: _Floats, limits: Sequence[float]) -> _Floats:
    """Return, for each ratio, the mean of a run of 2^k in which it passes limits[k], or else 0."""

def impulse_weights(rows: Samples) -> _Floats:
    """Return a factor up to 1 for each row, which is small for one far louder than the rest."""

def parabolic_peak(before: float, top: float, after: float) -> float:
    """Return where the parabola through three values peaks: -1 to 1 steps from the middle one."""

CODE_MEMORY: int
POLYNOMIALS: list[int]

# The synchronizer's steps. The headers in lib/core/sync give their methods, shapes and units.

MAX_CARRIER_OFFSET: float

class Burst:
    def __init__(
        self,
        source: _Burst,
        *,
        sequence: Samples,
        phases: Samples,
        correlator: Samples,
        pilot_energy: float,
        pulse_bank: _Floats,
        roll_off: float,
    ) -> None: ...

class Preamble(NamedTuple):
    start: int  # samples
    frequency: float  # cycles a sample
    strength: float  # the share of its power that is signal
    energy: float  # of that signal, at the level of the samples

class PreambleDetector:
    scan_samples: int
    scan_advance: int
    slack_samples: int
    inspect_samples: int
    def __init__(self, burst: Burst) -> None: ...
    def symbols(self, raw: Samples, frequency: float = 0.0) -> Samples: ...
    def candidates(self, streams: Sequence[Samples]) -> list[int]: ...
    def inspect(self, raw: Samples, frequency: float = 0.0) -> Preamble | None: ...

class Repetition(NamedTuple):
    sums: Samples  # for each place in a block
    variance: float  # of each, in noise

def repetition(symbols: Samples, blocks: int, stride: int, period: int, run: int) -> Repetition: ...
def match_pilot_steps(burst: Burst, raws: list[Samples], pilots: int) -> tuple[float, float]:
    """Return the matches with the steps of one stream, and with those of two."""

class PilotEchoes:
    width: int
    def __init__(self, burst: Burst) -> None: ...
    def likelihood(self, pilots: Samples) -> float: ...
    def first_delay(self, pilots: Samples) -> int: ...
    def window_shift(self, body: Samples) -> int: ...

def refine_carrier_offset(
    burst: Burst, raw: Samples, dc: complex, image: complex, frequency: float
) -> float: ...

class PilotWindows:
    times: NDArray[np.float64]
    matched_spectrum: Samples
    def __init__(self, burst: Burst) -> None: ...
    def slides(self, drift: float) -> NDArray[np.float64]: ...
    def read(self, body: Samples, frequency: float, drift: float) -> Samples: ...

class TimingPhaseEstimator:
    def __init__(self, burst: Burst) -> None: ...
    def estimate(self, body: Samples, frequency: float, drift: float) -> float: ...

class ImpulseDetector:
    def __init__(self, burst: Burst) -> None: ...
    def noise_power(self, body: Samples) -> float: ...

class Blanking(NamedTuple):
    noise_power: float  # of a symbol
    blanked: _Floats | None  # the share that each four symbols have lost, if any are hit

def blank_impulses(
    detector: ImpulseDetector,
    body: Samples,
    raw: Samples,
    dc: complex,
    image: complex,
    frequency: float,
    first: float,
    step: float,
) -> Blanking: ...

class LoLeakage(NamedTuple):
    knots: Samples | None  # its waveform at even steps, if there is any
    power: float
    other_signal: bool  # whether some other narrowband signal is near the carrier

class LoLeakageCanceller:
    usable: bool
    half_width: float
    def __init__(self, burst: Burst) -> None: ...
    def estimate(self, body: Samples, frequency: float, blanked: _Floats | None) -> LoLeakage: ...
    def interpolate(self, amplitude: complex, channel: Samples) -> LoLeakage: ...
    def subtract(self, body: Samples, knots: Samples, blanked: _Floats | None) -> None: ...

# Channel estimation: bindings/core/estimation.cc. Taps are (pilots, delays).

NOISE_FROM: float  # cycles a block; beyond this Doppler there is taken to be only noise
WINDOW_BINS: float  # bins of doppler_spectra() in one degree of freedom

class MeasuredTaps(NamedTuple):
    taps: Samples  # of unit mean power, summed over the delays
    level: float  # the RMS gain by which they were divided
    noise: float  # the noise variance of one of them
    blanked: int  # pilots whose taps are all zero

class FilteredTaps(NamedTuple):
    taps: Samples  # (times, delays), multiplied by `level`
    power: float  # before that, summed over the delays
    error: float  # the mean squared error, in the same way

class DelayRange(NamedTuple):
    first: int
    end: int  # the delay after the last

def least_squares_taps(rows: Samples, correlator: Samples, phases: Samples) -> Samples:
    """Return rows @ correlator, with each pilot's known phase removed."""

def measure_pilots(rows: Samples, correlator: Samples, phases: Samples) -> MeasuredTaps:
    """Return measure_taps() of least_squares_taps()."""

def measure_taps(taps: NDArray[Any]) -> MeasuredTaps:
    """Return the taps normalized, with their noise variance."""

def doppler_spectra(taps: NDArray[Any]) -> Samples:
    """Return the taps' windowed spectra as (delays, Dopplers), in the order of an FFT."""

def significant_delays(taps: Samples, noise_var: float, share: float) -> DelayRange:
    """Return the delays left after dropping `share` of the noise power, at most, at each end."""

def add_echo(received: Samples, ending: Samples, taps: Samples) -> None:
    """Add to the start of `received` the echo of `ending`, which was sent just before it."""

class WienerFilter:
    """The filter of lib/core/estimation/wiener.h. Times are in samples."""

    def __init__(
        self, pilots: int, first_pilot: float, stride: float, times: int, step: float, skew: Samples
    ) -> None: ...
    def __call__(self, measured: Samples, noise: float, level: float) -> FilteredTaps:
        """Return the taps at the wanted times, from normalized taps with this noise variance."""

# Codes and soft decisions: bindings/core/fec.cc. `values` are the real and imaginary parts of
# symbols, each with `bits` bits on levels that are `spacing` apart. `precisions` is one over the
# noise variance: one element for all the values, or one for each. An LLR is log(P(1) / P(0)).

class DecodedCodewords(NamedTuple):
    bits: NDArray[np.uint8]  # (codewords, k)
    passed: NDArray[np.bool_]  # whether every parity check passed
    extrinsic: _Floats  # (codewords, n) for soft output, and otherwise (codewords, 0)

class LevelMoments(NamedTuple):
    means: _Floats
    variances: _Floats

class SectionDecoder:
    """The decoder of lib/core/fec/section.h."""

    def __init__(
        self,
        bits: int,
        spacing: float,
        scrambler: NDArray[np.uint8],
        places: NDArray[np.int32],
        size: int,
        *,
        coded: bool,
    ) -> None: ...
    def __call__(self, values: _Floats, scale: float) -> bytes:
        """Return the `size` bytes in the values."""

class Ldpc:
    """The code of lib/core/fec/ldpc.h."""

    def __init__(self, k: int, n: int) -> None: ...
    def distinct_bits(self) -> int:
        """Return how many different bits are sent. Any more of the n repeat them, in order."""

    def encode(self, messages: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Return a row of n bits for each k bits."""

    def decode(self, llrs: _Floats) -> DecodedCodewords:
        """Return the hard decoding of each n LLRs."""

    def decode_interleaved(
        self,
        bits: int,
        spacing: float,
        values: _Floats,
        precisions: _Floats,
        places: NDArray[np.int32],
        scrambler: NDArray[np.uint8],
        *,
        soft: bool,
        early_termination: bool,
    ) -> DecodedCodewords:
        """Return the decoding of the codewords whose values each row of `places` indexes."""

def join_messages(bits: NDArray[np.uint8], passed: NDArray[np.bool_]) -> bytes:
    """Return the rows of bits as bytes, with all ones for each row that has not passed."""

def squared_evm(bits: int, spacing: float, values: _Floats) -> float:
    """Return the sum of the squared distances from the values to their nearest levels."""

def bit_llrs(bits: int, spacing: float, values: _Floats, precisions: _Floats) -> _Floats:
    """Return the LLRs in the shape (bits, values)."""

def level_moments(
    bits: int, spacing: float, values: _Floats, precisions: _Floats, priors: _Floats | None
) -> LevelMoments:
    """Return each level's posterior mean and variance. `priors` is LLRs (bits, values)."""
