"""The strict rule: an alarm counts only if it is raised in time."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from onsetwatch.interval import Interval

EARLY_SECONDS = 5
"""An alarm this long before the labelled onset still finds the seizure."""
AFTERMATH_SECONDS = 60
"""An alarm this long after a seizure is not false."""
NEAR_SECONDS = 300
"""How far from its label a seizure may really be."""


@dataclass(frozen=True)
class Score:
    delays: tuple[float | None, ...] = ()
    """For each seizure, seconds from its onset to the alarm; None if it was missed."""
    false_alarms: int = 0
    background_seconds: float = 0
    """The time in which an alarm would have been false."""

    @property
    def seizures(self) -> int:
        return len(self.delays)

    @property
    def missed(self) -> int:
        return self.delays.count(None)

    @property
    def found(self) -> int:
        return self.seizures - self.missed

    @property
    def median_delay(self) -> float | None:
        delays = [delay for delay in self.delays if delay is not None]
        return statistics.median(delays) if delays else None

    def __add__(self, other: "Score") -> "Score":
        return Score(
            self.delays + other.delays,
            self.false_alarms + other.false_alarms,
            self.background_seconds + other.background_seconds,
        )


def total(scores: Iterable[Score]) -> Score:
    """As if they were of one recording."""
    return sum(scores, Score())


def excused(seizure: Interval) -> Interval:
    """The time around a seizure in which no alarm is false."""
    return Interval(seizure.start - EARLY_SECONDS, seizure.end + AFTERMATH_SECONDS)


def is_false(alarm: float, seizures: Iterable[Interval]) -> bool:
    """Whether it lies outside the `excused` time of every seizure."""
    return not any(span.start <= alarm <= span.end for span in map(excused, seizures))


def _delay(alarms: Iterable[float], seizure: Interval) -> float | None:
    in_time = [at for at in alarms if seizure.start - EARLY_SECONDS <= at <= seizure.end]
    return min(in_time) - seizure.start if in_time else None


def score(alarms: Sequence[float], seizures: Sequence[Interval], duration: float) -> Score:
    """Score the times at which alarms were raised in one recording."""
    delays = tuple(_delay(alarms, seizure) for seizure in seizures)
    spans = sorted(map(excused, seizures))
    false = sum(is_false(at, seizures) for at in alarms)
    background = covered = 0.0
    for span in [*spans, Interval(duration, duration)]:
        background += max(0, min(span.start, duration) - covered)
        covered = max(covered, span.end)
    return Score(delays, false, background)
