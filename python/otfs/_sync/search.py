# SPDX-License-Identifier: GPL-3.0-or-later
"""Frame acquisition: where the next burst starts in a stream, and its coarse carrier offset.

The search first tries the place where a burst would follow on from the last one. Failing that, it
scans from just after the last preamble, since samples may have been dropped, or that burst cut
off. A scan looks for preambles (lib/core/sync/preamble.h), and for the pilots of a burst whose
preamble has faded (pilot_search.py). The pilots also confirm or correct a weak preamble. A marker
before the preamble says that the burst is a short one (length_marker.py), and its pilots say
whether it has one stream or two (formats.py).

All positions are sample numbers in the backlog.
"""

import math
from collections import deque
from dataclasses import replace
from functools import cache
from itertools import chain

from .. import _native
from .._support.checks import Samples
from .._waveform.frame import MAX_STREAMS
from .._waveform.pulse import OVERSAMPLING, PULSE_SYMBOLS
from .alignment import MAX_LAG, AntennaAligner
from .backlog import LONG_AGO
from .burst import Burst
from .carrier_search import CarrierSearch, search_centre
from .corrections import Corrections
from .excision import CleanBacklog
from .formats import TwoStreamTest, formats_by_blocks
from .length_marker import MarkerReader
from .pilot_search import PilotSearch
from .preamble import CLEAR_PREAMBLE, PULL_IN, Acquisition
from .squelch import Squelch

# A carrier may have come on if a frame's noise, or a scan's power, is this many times the last's.
_POWER_RISE = 1.3
_POWER_SAMPLES = 2048  # at the end of a scan, which give its power to 3%
# Chirps after a false preamble, within which the scan sees the true one: two, and a carrier offset
# moves each by up to 0.4.
_MARKER_REACH = 3
_BACKLOG_BURSTS = 8  # the backlog has room for so many bursts, and as many scans


class FrameSearch:
    """Holds the samples, and finds one burst after another in them.

    Args:
        prompt: always look for preambles in the samples that are short of a scan. Otherwise that is
            done only when the caller will not wait for more.

    Attributes:
        backlog: the samples.
        acquired: the burst that has been found, until move_on(). Its owner may correct the start.
        burst: the format of the acquired burst, which is a short one if it has a marker. It has
            the fewest streams that it may, until its pilots have been read.
        longest_wait: the most samples that it can be waiting for.
    """

    def __init__(
        self, burst: Burst, first_sample: int, antennas: int, corrections: Corrections, prompt: bool
    ) -> None:
        self._burst = self.burst = burst
        self._formats = formats = formats_by_blocks(burst)
        *short, full = formats.values()
        self._prompt, self._markers = prompt, MarkerReader(burst, [each[0] for each in short])
        self._detector = detector = _native.PreambleDetector(burst.kernel())
        # These two give the tools for the bursts of so many blocks.
        self._pilots = cache(lambda blocks: PilotSearch(formats[blocks]))
        self._two_streams = cache(lambda blocks: TwoStreamTest(*formats[blocks], detector=detector))
        self._slack = self._detector.slack_samples  # how far from a guess a burst may start
        self.longest_wait = full[-1].frame_samples + self._detector.scan_samples
        aligns = antennas > 1 and corrections.lag
        self.backlog = CleanBacklog(
            burst,
            antennas,
            capacity=_BACKLOG_BURSTS * self.longest_wait + (MAX_LAG if aligns else 0),
            first=first_sample,
            silence=3 * self._slack,
            excise=corrections.carriers,
        )
        self._carrier = CarrierSearch(burst, detector, self._pilots(burst.frame.N), self.backlog)
        self._aligner = AntennaAligner(burst, self._detector, self.backlog) if aligns else None
        self._shortest = [*self._markers.short, burst][0].frame_samples + self._markers.samples
        self._squelch = Squelch(burst, self._detector.scan_advance, self._shortest)
        self.acquired: Acquisition | None = None

        self._first_start = first_sample - 2 * self._slack  # no whole burst starts before this
        self._scan_from = first_sample - self._carrier.lead  # where the next scan begins
        self._scanned_to = self._scan_from  # behind that, while the squelch skips scans
        self._previewed_to = self._scan_from  # where the next preview begins
        self._candidates: deque[int] = deque()  # likely starts, which are still to be inspected
        self._by_pilots: Acquisition | None = None  # to take if no earlier candidate is a preamble
        self._last_start = self._last_end = LONG_AGO  # of the last burst
        self._marker_seen = 0  # a marker's samples, once a burst has had one
        self._marker_in_doubt = False  # whether the acquired burst has yet to be told from one
        self._streams_in_doubt = False  # whether its pilots have yet to tell its streams
        self._last_frequency = math.inf  # of the last burst
        self._frequency_guess = 0.0  # for the next candidate
        self._last_noise = 0.0  # of the last burst
        self._last_power = 0.0  # of the last scan
        self._failed_at: tuple[int, ...] = ()  # the scan's place and the candidates, at skip()

    def append(self, streams: list[Samples]) -> int:
        """Add each antenna's next samples, and return how many of each there was room for."""
        starts = [pending.start for pending in (self.acquired, self._by_pilots) if pending]
        oldest = min([self._resume_from - self._burst.frame_samples, *self._candidates, *starts])
        return self.backlog.append(
            streams, needed_from=oldest - self._slack - self._markers.samples
        )

    def whole_frame(self, short_by: int) -> Acquisition | None:
        """Return the next burst, once it lacks no more than `short_by` samples. It stays the same
        one until move_on()."""
        while acquired := self.acquired or self._acquire(short_by):
            if not self.acquired:
                self._adopt(acquired)
                self._marker_in_doubt = self._may_be_marker(acquired)
            if self._marker_in_doubt:
                end = acquired.start + _MARKER_REACH * self._markers.samples
                if not self.backlog.is_ready(end + self._detector.inspect_samples, short_by):
                    return None
                self._marker_in_doubt = False
                self._prefer_marked_burst(acquired, end)
                continue
            if not self.backlog.is_ready(acquired.start + self.burst.frame_samples, short_by):
                return None
            blocks = self.burst.frame.N
            if self._streams_in_doubt and self._has_more_streams(acquired):
                self._hold(replace(acquired, streams=MAX_STREAMS), blocks)
            elif not acquired.confirmed and (
                acquired.strength < CLEAR_PREAMBLE or self._may_be_alias(acquired)
            ):
                self.acquired = self._confirm(acquired)
                if self.acquired and self.marker_samples:
                    self._hold(self.acquired, blocks)
                elif self.acquired:  # a better start may show a marker
                    self._adopt(self.acquired)
            elif self._aligner and acquired.left_out is None:
                self._align(self._aligner, replace(acquired, confirmed=True))
            else:
                return acquired
        return None

    @property
    def resting(self) -> bool:
        """Return whether the squelch has skipped the latest scan, and the next is in no hurry."""
        return self._scanned_to < self._scan_from and not self._prompt

    @property
    def marker_samples(self) -> int:
        """Return the samples of the acquired burst's marker, which are 0 if it has none."""
        return 0 if self.burst.frame.N == self._burst.frame.N else self._markers.samples

    @property
    def may_hold_short_burst(self) -> bool:
        """Return whether samples that are short of a scan have not been looked at, and a whole
        burst may be among them."""
        return bool(self._markers.short) and self._preview_end <= self.backlog.raw.end

    def follows_on(self, acquired: Acquisition) -> bool:
        """Return whether a burst starts where the last one ended, or a marker later."""
        gap = acquired.start - self._last_end
        return min(abs(gap), abs(gap - self._markers.samples)) < self._slack

    def note_noise(self, acquired: Acquisition, noise_power: float) -> None:
        """Take the noise that a burst's pilots show. A rise may be due to a new carrier."""
        if noise_power > _POWER_RISE * self._last_noise:
            self.backlog.watch_for_carriers(acquired.start + 2 * self._burst.frame_samples)
        self._last_noise = noise_power

    def move_on(self, start: int, frequency: float) -> None:
        """Go on from the burst that has been taken, which has this start and carrier offset."""
        # A burst that was cut in its second chirp passes for a whole one. The next may start there.
        self._scan_from = self._scanned_to = start + OVERSAMPLING * self._burst.chirp_length
        self._previewed_to = self._scan_from
        self.backlog.end_verification()
        if self._aligner and self.acquired:
            self._aligner.note_taken(self.acquired)
        self._squelch.open()
        self._last_start, self._last_end = start, start + self.burst.frame_samples
        # The next burst is likelier to be of this one's kind. A marker is worth a try only once
        # there has been one, and until then is left to the scan.
        self._marker_seen = max(self._marker_seen, self.marker_samples)
        gaps = dict.fromkeys([self.marker_samples, 0, self._marker_seen])
        self._candidates = deque(self._last_end + gap for gap in gaps)
        self.acquired = self._by_pilots = None
        self._frequency_guess = self._last_frequency = frequency

    def skip(self) -> bool:
        """Pass over what has raised an exception: the acquired burst, or else one step of the
        search. Return False if it has reached the end of the samples."""
        if self.acquired:
            self.move_on(self.acquired.start, self._frequency_guess)
            return True
        # A step may have moved on before it raised. Only one that fails twice is left out.
        failed_before = self._failed_at
        self._failed_at = self._scan_from, *self._candidates
        if self._failed_at != failed_before or self.give_up_candidate():
            return True
        if self._scan_from >= self.backlog.raw.end:
            return False
        self._scan_from = self._scanned_to = self._scan_from + self._detector.scan_advance
        return True

    def give_up_candidate(self) -> bool:
        """Drop the next candidate, whose samples will not come. Return whether there was one."""
        if waiting := bool(self._candidates):
            self._candidates.popleft()
            self._frequency_guess = 0.0  # which was for that one
        return waiting

    def _acquire(self, short_by: int) -> Acquisition | None:
        """Inspect candidates, and scan for more, until a burst is found or the samples run out."""
        detector, backlog = self._detector, self.backlog
        while True:
            first = self._candidates[0] - self._slack if self._candidates else None
            # Data that repeat can shift the pilots' verdict within a block. A preamble is surer.
            doubt = OVERSAMPLING * self._burst.stride
            if self._by_pilots and (first is None or first >= self._by_pilots.start + doubt):
                return self._by_pilots
            if first is not None:
                if not backlog.is_ready(first + detector.inspect_samples, min(short_by, 1)):
                    return None
                self._candidates.popleft()
                acquired = self._inspect(first)
                if not (acquired and self.follows_on(acquired)):  # a carrier may have come on
                    backlog.watch_for_carriers(first + self._burst.frame_samples)
                if acquired:
                    return acquired
            elif (
                backlog.is_ready(self._scan_from + detector.scan_samples, short_by)
                and self._scan_from < backlog.raw.furthest_end
            ):
                self._scan_or_skip()
            elif (self._prompt or (short_by and self._markers.short)) and backlog.is_ready(
                self._preview_end, min(short_by, 1)
            ):
                self._preview(backlog.raw.end if short_by else backlog.ready_end)
            else:
                return None

    def _adopt(self, acquired: Acquisition) -> None:
        """Make this the acquired burst, and read its length from its marker."""
        marker = self._markers.samples
        first = acquired.start - marker
        self._hold(acquired, self._burst.frame.N)
        # There is no room for a marker straight after the last burst. And where that burst was cut
        # off, what is left of its falling chirp would pass for one.
        if (
            marker
            and abs(acquired.start - self._last_end) > marker // 2
            and abs(first - self._last_start) > 2 * marker
        ):
            raws = self.backlog.read(first, marker + OVERSAMPLING * PULSE_SYMBOLS)
            symbols = self._detector.symbols(raws[acquired.antenna], acquired.frequency)
            self._hold(acquired, self._markers.read(symbols, acquired.strength).frame.N)
        if self.marker_samples:
            self.backlog.note_short_burst(first, self._shortest)

    def _hold(self, acquired: Acquisition, blocks: int) -> None:
        """Make this the acquired burst, in the format of so many blocks that has its streams."""
        formats = self._formats[blocks]
        self.acquired, self.burst = acquired, formats[-1 if acquired.streams > 1 else 0]
        self._streams_in_doubt = len(formats) > 1 and not acquired.streams

    def _has_more_streams(self, acquired: Acquisition) -> bool:
        """Settle the doubt, and return whether the acquired burst has two streams."""
        self._streams_in_doubt = False
        raws = self.backlog.read(acquired.start, self.burst.frame_samples)
        return self._two_streams(self.burst.frame.N)(raws, acquired)

    def _may_be_marker(self, acquired: Acquisition) -> bool:
        """Return whether the acquired preamble may really be the start of a short burst's marker.

        After silence, the marker's first few symbols hold all the energy of the rising chirp's
        window, and so few fit any chirp. The rest of the marker then passes for the falling chirp.
        """
        in_full_flow = self.follows_on(acquired) and acquired.strength >= CLEAR_PREAMBLE
        if in_full_flow or self.marker_samples or not (chirp := self._markers.samples):
            return False
        raw = self.backlog.read(acquired.start, 2 * chirp)[acquired.antenna]
        # A true preamble, even of a burst that was cut off, has its power from its start.
        at_start, later = (
            _native.signal_statistics(x).power for x in (raw[: chirp // 8], raw[chirp:])
        )
        return at_start < later / 2

    def _prefer_marked_burst(self, acquired: Acquisition, end: int) -> None:
        """Put a short burst in the acquired one's place, if its preamble begins before `end`."""
        first = acquired.start + self._markers.samples // 2
        if hits := self._rising_chirps(first, end + self._markers.samples):
            for start in self._carrier.candidates(hits):
                later = self._inspect(start - self._slack)
                if later and later.start > first and later.strength > acquired.strength:
                    self._adopt(later)
                    if self.marker_samples:
                        return
            self._adopt(acquired)

    @property
    def _preview_start(self) -> int:
        return max(self._previewed_to, self._resume_from)

    @property
    def _preview_end(self) -> int:
        """Return how far the samples must reach to be worth a preview: two chirps beyond those
        that the last one has seen."""
        overlap = self._detector.scan_samples - self._detector.scan_advance
        return self._preview_start + overlap + 2 * OVERSAMPLING * self._burst.chirp_length

    def _preview(self, end: int) -> None:
        """Look for preambles up to the sample `end`, ahead of the scan that will cover them."""
        first, detector = self._preview_start, self._detector
        self._previewed_to = end - (detector.scan_samples - detector.scan_advance)
        self._candidates.extend(self._carrier.candidates(self._rising_chirps(first, end)))

    def _rising_chirps(self, first: int, end: int) -> list[int]:
        """Return the samples from `first` to `end` near which a rising chirp seems to start."""
        raws = chain(*self.backlog.versions(first, end - first))
        hits = self._detector.candidates([self._detector.symbols(raw) for raw in raws])
        return [first + hit for hit in hits]

    def _inspect(self, first: int) -> Acquisition | None:
        """Return the clearest new preamble of any antenna, in the samples from `first` on."""
        guess, self._frequency_guess = self._frequency_guess, 0.0
        detections = []
        for raws in self.backlog.versions(first, self._detector.inspect_samples):
            for antenna, raw in enumerate(raws):
                preamble = self._carrier.inspect(raw, first, antenna, guess)
                if (
                    preamble
                    and first + preamble.start > self._last_start + self._burst.chirp_length
                ):
                    detections.append(Acquisition.of_preamble(preamble, first, antenna))
        if self._aligner:
            detections = [each for each in detections if not self._aligner.was_passed_over(each)]
        if not detections:
            return None
        if len(detections) > 1:
            detections.sort(key=lambda each: each.strength)
        best = detections[-1]
        for each in detections:
            best.preambles[each.antenna] = each.start
        return best

    @property
    def _resume_from(self) -> int:
        """Return where scanning takes up again when the squelch opens. That is up to a burst
        back, since one may have begun in a fade."""
        return max(self._scanned_to, self._scan_from - self._burst.frame_samples)

    def _scan_or_skip(self) -> None:
        """Take one step: skip a scan, go back over those that were skipped, or scan."""
        versions = self.backlog.versions(self._scan_from, self._detector.scan_samples)
        if self._squelch.may_skip(versions[-1]):
            self._scan_from += self._detector.scan_advance
        elif self._resume_from < self._scan_from:
            self._scan_from = self._scanned_to = self._resume_from
        else:
            self._scan(versions)
            self._scanned_to = self._scan_from
            if self._candidates or self._by_pilots:
                self._squelch.open()

    def _scan(self, versions: list[Samples]) -> None:
        """Look for preambles and pilots in these versions of the next scan's samples."""
        first, detector = self._scan_from, self._detector
        power = sum(_native.signal_statistics(raw[-_POWER_SAMPLES:]).power for raw in versions[-1])
        if power > _POWER_RISE * self._last_power:
            self.backlog.watch_for_carriers(first + 2 * self._burst.frame_samples)
        self._last_power = power
        symbols = [[detector.symbols(raw) for raw in raws] for raws in versions]
        hits = detector.candidates(list(chain(*symbols)))
        self._candidates.extend(self._carrier.candidates(first + hit for hit in hits))
        self._scan_from += detector.scan_advance

        if self._burst.piloted is not self._burst:
            return  # a closing training would pass for the next burst's opening one
        earliest = self._earliest_start
        skipped = max(earliest - first, 0) // OVERSAMPLING
        later_symbols = [[stream[skipped:] for stream in antennas] for antennas in symbols]
        if by_pilots := self._carrier.by_pilots(later_symbols, versions, skipped):
            self.backlog.watch_for_carriers(first + self._burst.frame_samples)
            start = first + OVERSAMPLING * skipped + by_pilots.start
            self._by_pilots = replace(by_pilots, start=start) if start >= earliest else None

    @property
    def _earliest_start(self) -> int:
        """Return the earliest start that pilots may show. Before it, they are those of the last
        burst, or of one whose start was not received."""
        return max(self._last_end - self._slack, self._first_start)

    def _may_be_alias(self, acquired: Acquisition) -> bool:
        """Return whether a preamble's carrier offset may be too wrong for fine estimation to mend.

        If one echo is the strongest in the first chirp and another, d symbols away, in the second,
        the offset is wrong by d / 2K cycles a symbol. Fine estimation mends only half a cycle in
        a pilot's period. An offset that is close to the last burst's is trusted.
        """
        burst, change = self.burst, abs(acquired.frequency - self._last_frequency) * OVERSAMPLING
        return burst.taps * burst.period > burst.chirp_length and change > 0.25 / burst.period

    def _confirm(self, acquired: Acquisition) -> Acquisition | None:
        """Return the burst as all its pilots show it, or None if it was a false alarm.

        A weak preamble gives only an approximate start, or a false one.
        """
        acquired = replace(acquired, confirmed=True)
        # Inside the last burst, a faint likeness to a preamble is that burst's data.
        credible = acquired.strength >= CLEAR_PREAMBLE or acquired.start >= self._earliest_start
        marked = bool(self.marker_samples)  # which is as good as a third chirp
        pilots = self._pilots(self.burst.frame.N)
        if not pilots.can_find(self.burst.piloted.body_length):
            return acquired if credible or marked else None
        versions = self.backlog.versions(acquired.start, self.burst.piloted.frame_samples)
        # Another antenna may be out of step, and its pilots would move the burst. With two streams
        # the aligner may have no data to undo that by, so a clear preamble's antenna is used alone.
        alone = self.burst.streams > 1 and acquired.strength >= CLEAR_PREAMBLE
        antennas = [acquired.antenna] if alone else range(len(versions[0]))

        def by_pilots(frequency: float, max_offset: float) -> Acquisition | None:
            relative = pilots.find(
                (
                    [self._detector.symbols(raws[a], frequency) for a in antennas]
                    for raws in versions
                ),
                max_offset,
            )
            if relative is None:
                return None
            # What the preamble has shown holds only if this is the same burst.
            return replace(
                acquired if abs(relative.start) <= self._slack else relative,
                start=acquired.start + relative.start,
                frequency=frequency + relative.frequency,
                antenna=antennas[relative.antenna],
                confirmed=True,
                streams=relative.streams,
            )

        def is_near(other: Acquisition) -> bool:
            return abs(other.start - acquired.start) <= OVERSAMPLING * self._burst.taps

        if acquired.strength > 0 and not self._may_be_alias(acquired):
            refined = by_pilots(acquired.frequency, max_offset=0)
            if refined and is_near(refined):
                return refined
        afresh = by_pilots(search_centre(acquired.frequency), PULL_IN)
        if afresh and is_near(afresh):
            return afresh
        if afresh and afresh.start >= self._earliest_start and not marked:  # another burst
            if afresh.start - acquired.start < self._shortest:
                return afresh
            # Short bursts may lie between the two, so the search must reach it in its turn.
            self._by_pilots = afresh if afresh.start < self._scan_from else None
            return None
        return acquired if credible or marked else None

    def _align(self, aligner: AntennaAligner, acquired: Acquisition) -> None:
        """Let the aligner pass the acquired burst, or put another in its place."""
        self.acquired = aligner.align(acquired, self.burst)
        if self.acquired.start <= aligner.last_taken + self._burst.chirp_length:
            self.acquired = None  # an earlier antenna has already given this one
            self.move_on(aligner.last_taken, acquired.frequency)
        elif self.acquired.left_out is None:
            self._adopt(self.acquired)
