"""Picks the EEG that a job reads, so that its cost does not grow with the patient's history.

The events of one seizure count as one, from its onset to its last end. Where several clips show it,
as from two devices, tuning learns from the best one: first one with usable EEG, then one that
raised an alarm. A new profile must not lose it in the others either.

After a change of headset, the earlier seizures are still learnt from and replayed. Everything else
comes from the present headset alone.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from onsetwatch.interval import Interval
from onsetwatch.measuring.scoring import AFTERMATH_SECONDS, NEAR_SECONDS, score
from onsetwatch.v1.report_pb2 import Span
from tuning_service.fitting.examples.labelled import Excerpt, LabelledRecording, latest_headset

_LEAD_IN_SECONDS = NEAR_SECONDS + 30  # which is also what a full baseline takes
_LONGEST_SECONDS = 1800
_SHORTEST_SECONDS = 120
_LEAST_RECORDING_SECONDS = 2
# In the units of `_work`. All four come to 6.5 hours of 8 channels. What one kind leaves unused
# passes on to the next.
_SEIZURE_WORK = 60_000
_FALSE_ALARM_WORK = 40_000
_WARNING_WORK = 50_000
_BACKGROUND_WORK = 60_000


@dataclass(frozen=True)
class Sample:
    excerpts: Sequence[Excerpt]
    """Oldest first, and weighted so that together they stand for all the monitoring."""
    earlier_seizures: Sequence[Excerpt]
    """The seizures that found no room. Only the best candidate is replayed on them."""
    unstored_seconds: float

    @property
    def everything(self) -> list[Excerpt]:
        return [*self.earlier_seizures, *self.excerpts]

    def relabelled(self, change: Callable[[LabelledRecording], LabelledRecording]) -> "Sample":
        def each(excerpts: Sequence[Excerpt]) -> list[Excerpt]:
            return [replace(excerpt, labelled=change(excerpt.labelled)) for excerpt in excerpts]

        return Sample(each(self.excerpts), each(self.earlier_seizures), self.unstored_seconds)


def take_sample(recordings: Sequence[LabelledRecording], needed: Sequence[Span] = ()) -> Sample:
    """The latest seizures and false alarms, and a spread of the warnings and of the rest.

    Of an earlier headset, only the seizures still matter.
    """
    present = {id(labelled) for labelled in latest_headset(recordings)}
    everything = [
        excerpt
        for labelled in recordings
        for excerpt in _excerpts(labelled)
        if excerpt.seizures or id(labelled) in present
    ]
    kinds: list[list[Excerpt]] = [[], [], [], []]
    seizures, false_alarms, warnings, background = kinds
    for excerpt in everything:
        has = (excerpt.seizures, excerpt.false_alarms, excerpt.unjudged, True)
        next(kind for kind, applies in zip(kinds, has, strict=True) if applies).append(excerpt)
    weights: dict[int, float] = {}
    room = 0.0
    for kind, order, work in (
        (seizures, reversed(seizures), _SEIZURE_WORK),
        (false_alarms, reversed(false_alarms), _FALSE_ALARM_WORK),
        (warnings, spread(warnings), _WARNING_WORK),
        (background, spread(background), _BACKGROUND_WORK),
    ):
        chosen = list(_as_many_as_fit(order, room + work))
        room = max(0, room + work - sum(map(_work, chosen)))
        share = _monitored_seconds(chosen) / (_monitored_seconds(kind) or 1)
        weights |= {id(e): e.labelled.counts_as / (share or 1) for e in chosen}
    for excerpt in everything:
        if any(begins_in(span, excerpt) for span in needed):
            weights.setdefault(id(excerpt), 0)
    return Sample(
        [replace(e, weight=weights[id(e)]) for e in everything if id(e) in weights],
        [replace(e, weight=0) for e in seizures if id(e) not in weights],
        sum(labelled.unstored_seconds for labelled in recordings),
    )


def _excerpts(labelled: LabelledRecording) -> list[Excerpt]:
    """No event is parted from its lead-in, and no seizure from where it may really be."""
    duration = labelled.recording.duration
    if duration < _LEAST_RECORDING_SECONDS:
        return []
    whole = [seizure.widened(_LEAD_IN_SECONDS) for seizure in labelled.seizures]
    whole += [
        Interval(alarm.start - _LEAD_IN_SECONDS, alarm.end + AFTERMATH_SECONDS)
        for alarm in labelled.false_alarms
    ]
    edges = [edge for span in whole for edge in (math.floor(span.start), math.ceil(span.end))]
    cuts = [0.0]
    for cut in sorted([*edges, *range(0, int(duration), _LONGEST_SECONDS)]):
        has_room = cuts[-1] + _SHORTEST_SECONDS <= cut <= duration - _SHORTEST_SECONDS
        if has_room and not any(span.start < cut < span.end for span in whole):
            cuts.append(cut)
    return [Excerpt(labelled, Interval(*ends)) for ends in itertools.pairwise([*cuts, duration])]


def _work(excerpt: Excerpt) -> float:
    """Detection costs about as much for itself as for each channel."""
    return excerpt.span.duration * (len(excerpt.labelled.recording.labels) + 1)


def _as_many_as_fit(excerpts: Iterable[Excerpt], work: float) -> Iterator[Excerpt]:
    for excerpt in excerpts:
        if work <= 0:
            return
        work -= _work(excerpt)
        yield excerpt


def spread(excerpts: Sequence[Excerpt]) -> list[Excerpt]:
    """In an order of which every beginning is spread over time. Those that count come first."""
    golden = (math.sqrt(5) - 1) / 2
    order = sorted(
        range(len(excerpts)), key=lambda i: (not excerpts[i].labelled.counts_as, i * golden % 1)
    )
    return [excerpts[index] for index in order]


def _monitored_seconds(excerpts: Iterable[Excerpt]) -> float:
    return sum(
        e.labelled.counts_as * score([], e.seizures, e.span.duration).background_seconds
        for e in excerpts
    )


def begins_in(span: Span, excerpt: Excerpt) -> bool:
    """Whether the span is of the excerpt's recording, and starts within the excerpt."""
    inside = excerpt.span.start <= span.start_seconds < excerpt.span.end
    return inside and span.recording == excerpt.labelled.name
