"""A patient's labelled EEG, and the excerpts in which tuning reads it."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from onsetwatch.blocks import TICKS_PER_SECOND, Block, Flags, to_ticks
from onsetwatch.errors import ProfileError
from onsetwatch.interval import Interval
from onsetwatch.labels import read_labelled
from onsetwatch.measuring.scoring import AFTERMATH_SECONDS, excused
from onsetwatch.profiles import make_profile
from onsetwatch.recordings import Recording
from onsetwatch.recordings.in_memory import Source
from onsetwatch.signal.conditioning import Conditioner
from onsetwatch.signal.montage import build_montage
from tuning_service.causes import TuningError, cause

log = logging.getLogger(__name__)

_LEAD_IN_SECONDS = 120
_MIN_SECONDS = 2
_READ_SECONDS, _READ_VALUES = 30, 2**22
_RECOVERY_SECONDS = 3600


@dataclass(frozen=True)
class LabelledRecording:
    """A recording, with what is known to have happened in it."""

    name: str
    recording: Recording
    seizures: tuple[Interval, ...] = ()
    false_alarms: tuple[Interval, ...] = ()
    alarmed: tuple[Interval, ...] = ()
    """The seizures for which a device's detectors raised an alarm at the time."""
    unjudged: tuple[Interval, ...] = ()
    """A device's warnings that nobody has judged."""
    settled: tuple[Interval, ...] = ()
    """The events whose verdict was doubted, and then given again."""
    doubted: tuple[Interval, ...] = ()
    """The events that tuning does not learn from, as their verdict may be wrong."""
    event_ids: tuple[tuple[Interval, str], ...] = ()
    counts_as: float = 1
    """For the budget, how many recordings like it the device has monitored."""
    unstored_seconds: float = 0
    """Monitoring of which no EEG was kept, and for which no other recording counts."""
    is_repeat: bool = False
    """Other recordings show its seizures too. They must not be lost here, but count only there."""


def load_recordings(
    sources: Iterable[Source],
    sampling_frequency: float | None = None,
    tell: Callable[[str], object] = log.warning,
    *,
    go_on: bool = False,
) -> list[LabelledRecording]:
    """From files, folders or memory, with their labels. `go_on` skips files that cannot be read."""
    loaded, names = [], Counter[str]()
    for recording, seizures in read_labelled(sources, sampling_frequency, tell, go_on=go_on):
        names[name := str(recording.path)] += 1  # those in memory may all be called "array"
        name += f" ({names[name]})" if names[name] > 1 else ""
        loaded.append(LabelledRecording(name, recording, tuple(seizures)))
    return loaded


def shared_channels(
    recordings: Sequence[LabelledRecording], wanted: Sequence[str] = ()
) -> tuple[str, ...]:
    """`wanted`, or else the most channels that can be derived from every recording."""
    layouts = {tuple(labelled.recording.labels): labelled.name for labelled in recordings}
    if wanted:
        for labels, name in layouts.items():
            try:
                channels = build_montage(labels, wanted).channels
            except ProfileError as error:
                raise TuningError(f"{name}: {error}") from None
        return channels

    def derivable(channel: str) -> bool:
        try:
            return all(build_montage(labels, [channel]) for labels in layouts)
        except ProfileError:
            return False

    offers = [build_montage(labels, prefer_bipolar=True).channels for labels in layouts]
    shared = [tuple(filter(derivable, offer)) for offer in offers]
    best = max(shared, key=len)
    if not best:
        listed = "; ".join(
            f"{name} has {', '.join(labels[:4])}" for labels, name in layouts.items()
        )
        raise TuningError(cause("no-shared-channel", detail=listed))
    return best


def latest_headset(
    recordings: Sequence[LabelledRecording], wanted: Sequence[str] = ()
) -> list[LabelledRecording]:
    """The recordings that share channels with the last one, or that have the `wanted` channels."""
    layouts = {tuple(labelled.recording.labels): labelled for labelled in reversed(recordings)}
    kept: dict[tuple[str, ...], LabelledRecording] = {}
    for labels, example in layouts.items():
        with suppress(TuningError):
            shared_channels([*kept.values(), example], wanted)
            kept[labels] = example
    if layouts and not kept:
        shared_channels(recordings, wanted)  # raises, and names what is lacking
    return [labelled for labelled in recordings if tuple(labelled.recording.labels) in kept]


@dataclass(frozen=True)
class Excerpt:
    """A stretch of a labelled recording, which is run from a cold start. It holds no samples."""

    labelled: LabelledRecording
    span: Interval
    weight: float = 1
    """How many excerpts like it were there to choose from."""

    def _inside(self, intervals: Iterable[Interval]) -> tuple[Interval, ...]:
        start, end = self.span.start, self.span.end
        return tuple(
            Interval(max(i.start, start) - start, min(i.end, end) - start)
            for i in intervals
            if i.start < end and i.end > start
        )

    @property
    def seizures(self) -> tuple[Interval, ...]:
        return self._inside(self.labelled.seizures)

    @property
    def labels(self) -> list[Interval]:
        """Its seizures, whole and in the recording's time."""
        start, end = self.span.start, self.span.end
        return [
            label for label in self.labelled.seizures if label.start < end and label.end > start
        ]

    @property
    def unjudged(self) -> tuple[Interval, ...]:
        return self._inside(self.labelled.unjudged)

    @property
    def false_alarms(self) -> tuple[Interval, ...]:
        return self._inside(self.labelled.false_alarms)

    def blocks(self, channels: Sequence[str]) -> Iterator[Block]:
        recording = self.labelled.recording
        rate = recording.sampling_frequency
        conditioner = Conditioner(make_profile([], channels), recording.labels, rate)
        # The source may be far wider and faster than what is kept.
        step = min(_READ_SECONDS, _READ_VALUES // (len(recording.labels) * rate))
        starts = np.arange(self.span.start, self.span.end, step).tolist()
        raw = (recording.read(start, min(start + step, self.span.end)) for start in starts)
        return filter(None, map(conditioner.process, raw))

    def load(self, channels: Sequence[str]) -> "ConditionedExcerpt":
        blocks = list(self.blocks(channels))
        block = Block(
            np.concatenate([block.samples for block in blocks], axis=1),
            np.concatenate([block.usable for block in blocks], axis=1),
        )
        return ConditionedExcerpt(
            self.labelled.name,
            self.span.start,
            block,
            self.seizures,
            self.false_alarms,
            self.weight,
            self._inside(
                Interval(s.end, s.end + _RECOVERY_SECONDS) for s in self.labelled.seizures
            ),
        )


def cut(labelled: LabelledRecording, seconds: float = 600) -> list[Excerpt]:
    """Excerpts of about that length. No seizure is parted from its lead-in or its aftermath."""
    duration = labelled.recording.duration
    excerpts, start = [], 0.0
    while duration - start >= _MIN_SECONDS:
        end = start + seconds
        for seizure in labelled.seizures:
            if seizure.start - _LEAD_IN_SECONDS < end < seizure.end + AFTERMATH_SECONDS:
                end = math.ceil(seizure.end + AFTERMATH_SECONDS)
        end = duration if end > duration - _LEAD_IN_SECONDS else end
        excerpts.append(Excerpt(labelled, Interval(start, end)))
        start = end
    return excerpts


@dataclass(frozen=True, eq=False)
class ConditionedExcerpt:
    """An excerpt's samples, as a detector would get them. Its times count from its own start."""

    name: str
    offset: float
    block: Block
    seizures: tuple[Interval, ...]
    false_alarms: tuple[Interval, ...] = ()
    weight: float = 1
    recoveries: tuple[Interval, ...] = ()
    """The hour after each seizure of the recording, in this excerpt or an earlier one."""
    cache: dict[Any, Any] = field(default_factory=dict)
    """For what a fitter works out from this excerpt alone, and needs again in the next fold."""

    @property
    def duration(self) -> float:
        return self.block.ticks / TICKS_PER_SECOND

    def during(self, intervals: Iterable[Interval]) -> Flags:
        """For each tick, whether it lies in one of `intervals`."""
        flags = np.zeros(self.block.ticks, np.bool_)
        for interval in intervals:
            flags[max(0, to_ticks(interval.start)) : max(0, to_ticks(interval.end))] = True
        return flags

    @property
    def background(self) -> Flags:
        """The ticks in which an alarm would be false."""
        return ~self.during(map(excused, self.seizures))

    def part(self, interval: Interval) -> Block:
        return self.block.cut(max(0, to_ticks(interval.start)), to_ticks(interval.end))
