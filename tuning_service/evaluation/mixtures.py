"""Lays one person's seizure or background over another's background, for training.

The seizures at hand come from hospitals and the long recordings from elsewhere, so a model could
tell the two apart by their source. In a mixture the source says nothing. Mixtures also show each
seizure at many sizes and speeds.
"""

import enum
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import signal

from onsetwatch.blocks import TICKS_PER_SECOND, Block, Flags, Floats, to_ticks
from onsetwatch.detectors.confirmer import features
from onsetwatch.detectors.confirmer.baseline import Baseline
from onsetwatch.detectors.confirmer.measures import LEVELS, Measures
from onsetwatch.detectors.confirmer.tracker import to_steps
from onsetwatch.interval import Interval
from onsetwatch.profiles import SAMPLING_FREQUENCY as RATE
from tuning_service.evaluation.confirmer_inputs import CLEAR_RISE, labelled_features
from tuning_service.evaluation.recording_features import RecordingFeatures


class Kind(enum.Enum):
    """The kinds of rows that the trees learn from."""

    CLIP = "clip"
    SEIZURE = "seizure"
    ADDED_SEIZURE = "added seizure"
    BURIED_SEIZURE = "seizure added with muscle"
    ONSET = "onset"
    ADDED_ONSET = "added onset"
    BACKGROUND = "background"
    LOUD_BACKGROUND = "loud background"
    ADDED_BACKGROUND = "added background"
    AMPLIFIED_BACKGROUND = "amplified background"
    RETIMED_BACKGROUND = "retimed background"


LOUD_RISE = 0.6
ONSET_SECONDS = 16
_TICK_SAMPLES = RATE // TICKS_PER_SECOND
_AMPLITUDE = list(LEVELS).index("amplitude")
_BAND = signal.butter(4, [1, 24], "bandpass", fs=RATE, output="sos")
_LEAD_INS_SECONDS = (30, 50, 70, 120, 200)  # varied, so that the model cannot read the clock
_MIXTURES_OF_A_SEIZURE = 20
_BACKGROUNDS_OF_AN_EXCERPT = 4
# Each pair is the range of a factor's logarithm.
_SLOWER_BY = {
    Kind.ADDED_ONSET: (-0.3, 0.6),
    Kind.ADDED_SEIZURE: (-0.3, 0.6),
    Kind.BURIED_SEIZURE: (-0.3, 0.6),
    Kind.ADDED_BACKGROUND: (-0.2, 0.2),
}
_LARGER_BY = {
    Kind.ADDED_ONSET: (-0.1, 0.9),
    Kind.ADDED_SEIZURE: (-0.1, 0.6),
    Kind.BURIED_SEIZURE: (0, 0.6),
    Kind.ADDED_BACKGROUND: (0, 1.2),
    Kind.AMPLIFIED_BACKGROUND: (0.3, 1.5),
}


@dataclass(frozen=True)
class _Overlay:
    person: str
    kind: Kind
    samples: Floats
    """One channel, in multiples of its usual amplitude."""
    shows: Flags
    """For each step, whether it is to be learnt from."""


@dataclass
class Mixer:
    """Collects from several people's excerpts, and then mixes among those people alone."""

    random: np.random.Generator
    _overlays: list[_Overlay] = field(default_factory=list)
    _hosts: list[tuple[str, Block]] = field(default_factory=list)

    def collect(self, person: str, seen: RecordingFeatures) -> None:
        for seizure in seen.excerpt.seizures:
            self._collect_seizure(person, seen, seizure)
        seizures = seen.excerpt.seizures
        quiet = Interval(0, seizures[0].start - 5 if seizures else seen.excerpt.duration)
        if quiet.duration < 15:
            return
        row = int(self.random.integers(len(seen.values)))
        part = seen.excerpt.part(quiet)
        host = Block(part.samples[[row]].astype(np.float32), part.usable[[row]])
        self._hosts.append((person, host))
        for _ in range(_BACKGROUNDS_OF_AN_EXCERPT):
            start = self.random.uniform(1, max(1, quiet.end - 40))
            span = Interval(start, min(start + 40, quiet.end))
            self._add(person, Kind.ADDED_BACKGROUND, seen, row, span)

    def rows(self) -> Iterator[tuple[str, Kind, Floats]]:
        """Each mixture's features, under the name of the person whose overlay it is."""
        for overlay in self._overlays if self._hosts else ():
            yield overlay.person, overlay.kind, self._mix(overlay)
        for person, host in self._hosts:
            for _ in range(_BACKGROUNDS_OF_AN_EXCERPT):
                yield person, Kind.AMPLIFIED_BACKGROUND, self._amplified(host)
            values = _features_of(_retimed(host, self.random.choice([0.8, 1.25])), ())
            yield person, Kind.RETIMED_BACKGROUND, values[features.rise_of(values) > CLEAR_RISE]

    def _amplified(self, host: Block) -> Floats:
        """A minute of it that has grown all at once, as when an electrode's contact changes."""
        ticks = min(host.ticks, to_ticks(self.random.choice(_LEAD_INS_SECONDS) + 60))
        start = int(self.random.integers(host.ticks - ticks + 1))
        part = host.cut(start, start + ticks)
        samples, usable = part.samples.astype(np.float64), part.usable
        if ticks < to_ticks(90):  # too short for a baseline and a change, so it is played back too
            samples = np.hstack([samples, samples[:, ::-1]])
            usable = np.hstack([usable, usable[:, ::-1]])
        seconds = usable.shape[1] // TICKS_PER_SECOND
        change = max(seconds - 60, seconds // 2)
        larger = np.exp(self.random.uniform(*_LARGER_BY[Kind.AMPLIFIED_BACKGROUND]))
        samples[:, change * RATE :] *= larger
        values = _features_of(Block(samples, usable), [Interval(change, seconds)])
        values = values[to_steps(change) :]
        return values[features.rise_of(values) > features.LEAST_RISE]

    def _collect_seizure(self, person: str, seen: RecordingFeatures, seizure: Interval) -> None:
        showing = seen.ictal[:, to_steps(seizure.start) : to_steps(seizure.end)].sum(axis=1) ** 2.0
        for _ in range(_MIXTURES_OF_A_SEIZURE if showing.any() else 0):
            row = int(self.random.choice(len(showing), p=showing / showing.sum()))
            start = seizure.start
            if seizure.duration > 25 and self.random.random() < 0.4:  # its later parts count too
                start += self.random.uniform(0, seizure.duration - ONSET_SECONDS)
            span = Interval(start, min(start + 50, seizure.end))
            self._add(person, Kind.ADDED_SEIZURE, seen, row, span)
            if self.random.random() < 0.3:
                self._add(person, Kind.BURIED_SEIZURE, seen, row, span)
            onset = Interval(start, min(start + ONSET_SECONDS, seizure.end))
            self._add(person, Kind.ADDED_ONSET, seen, row, onset)

    def _add(
        self, person: str, kind: Kind, seen: RecordingFeatures, row: int, span: Interval
    ) -> None:
        shows = seen.rise[row, to_steps(span.start) : to_steps(span.end)] > CLEAR_RISE
        if seen.usual_levels[row].size and span.duration >= 3:
            samples = seen.excerpt.part(span).samples[row] / np.exp(
                seen.usual_levels[row][_AMPLITUDE]
            )
            shows |= kind is Kind.ADDED_BACKGROUND
            self._overlays.append(_Overlay(person, kind, samples.astype(np.float32), shows))

    def _mix(self, overlay: _Overlay) -> Floats:
        slower = np.exp(self.random.uniform(*_SLOWER_BY[overlay.kind]))
        added = _stretched(overlay.samples, slower)
        added[: RATE // 2] *= np.linspace(0, 1, RATE // 2)
        seconds = len(added) // RATE
        host = self._pick_host(self.random.choice(_LEAD_INS_SECONDS) + seconds)
        lead_in = max(host.ticks // TICKS_PER_SECOND - seconds, host.ticks // 8)
        samples = host.samples.astype(np.float64)
        under = samples[0, lead_in * RATE :]
        usual = np.median(np.abs(signal.sosfilt(_BAND, samples[0, : lead_in * RATE])))
        larger = np.exp(self.random.uniform(*_LARGER_BY[overlay.kind]))
        if overlay.kind is Kind.BURIED_SEIZURE:
            under += usual * self._muscle_from(under)
        under[: len(added)] += larger * usual * added[: len(under)]
        held = [Interval(lead_in, lead_in + seconds)]  # as it is after a false alarm too
        values = _features_of(Block(samples, host.usable), held)[to_steps(lead_in) :]
        steps = np.arange(len(values))
        shows = overlay.shows[np.minimum(steps / slower, len(overlay.shows) - 1).astype(int)]
        return values[shows & (steps >= to_steps(2)) & (features.rise_of(values) > 0.2)]

    def _muscle_from(self, eeg: Floats) -> Floats:
        """Its fast part, made up to 30 times as large as EEG. A convulsion is buried in that."""
        fast = signal.sosfilt(
            signal.butter(6, self.random.uniform(14, 24), "highpass", fs=RATE, output="sos"), eeg
        )
        return np.exp(self.random.uniform(1, 3.4)) * fast / (np.median(np.abs(fast)) + 1e-6)

    def _pick_host(self, seconds: int) -> Block:
        """A stretch of that length, or the longest there is. Long recordings are preferred."""
        ticks = min(to_ticks(seconds), max(host.ticks for _, host in self._hosts))
        fitting = [(person, host) for person, host in self._hosts if host.ticks >= ticks]
        weights = np.array([host.ticks**0.7 for _, host in fitting])
        _, host = fitting[self.random.choice(len(fitting), p=weights / weights.sum())]
        start = int(self.random.integers(host.ticks - ticks + 1))
        return host.cut(start, start + ticks)


def _stretched(samples: Floats, slower: float) -> Floats:
    return signal.resample_poly(samples, round(20 * slower), 20, axis=-1)


def _retimed(block: Block, slower: float) -> Block:
    samples = _stretched(block.samples, slower)
    ticks = samples.shape[1] // _TICK_SAMPLES
    usable = block.usable[:, (np.arange(ticks) / slower).astype(int)]
    return Block(samples[:, : ticks * _TICK_SAMPLES].astype(np.float64), usable)


def _features_of(block: Block, held: Sequence[Interval]) -> Floats:
    """Of one channel, shaped (steps, features)."""
    _, measures = Measures(1, RATE).process(block)
    return labelled_features(measures, Baseline([""], {}), held)[0]
