"""The moments in which the confirmer's score stirs: seizures, false alarms and near misses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from onsetwatch.blocks import Flags, Floats, Ints
from onsetwatch.detectors.confirmer.tracker import to_steps
from onsetwatch.detectors.confirmer.trees import NO_RISE_SCORE, Scorer, pool
from onsetwatch.interval import Interval
from onsetwatch.v1.confirmer_pb2 import Confirmer

LOWEST_SCORE = -2.0
"""No adjustment can lift a step below this to an alarm, so nothing is kept of it."""
STEP_SECONDS = 1 / to_steps(1)
STRONGEST_STEPS = 4


@dataclass(frozen=True, eq=False)
class Moment:
    """Steps above `LOWEST_SCORE` that are close enough together to make one alarm."""

    times: Floats
    scores: Floats
    values: Floats
    """(steps, features), each from the channel that decides the step's score."""

    @property
    def span(self) -> Interval:
        return Interval(float(self.times[0]), float(self.times[-1]))

    @property
    def follows(self) -> Flags:
        """Whether each step comes straight after the one before."""
        return np.diff(self.times, prepend=-np.inf) < 1.5 * STEP_SECONDS

    @property
    def held_scores(self) -> Floats:
        return held(self.scores, self.follows)

    @cached_property
    def peak(self) -> float:
        """The highest threshold at which it raises an alarm."""
        return float(self.held_scores.max())

    def noticed_at(self, threshold: float) -> float:
        """When it raises an alarm; or when it comes closest, if it raises none."""
        return float(self.times[np.minimum(self.held_scores, threshold).argmax()])

    def part(self, steps: Flags | Ints) -> "Moment":
        return Moment(self.times[steps], self.scores[steps], self.values[steps])

    def strongest(self) -> "Moment":
        """Its few highest steps, as if they had come in a row."""
        steps = np.argsort(-self.scores)[:STRONGEST_STEPS]
        return Moment(STEP_SECONDS * np.arange(len(steps)), self.scores[steps], self.values[steps])


def held(scores: Floats, follows: Flags) -> Floats:
    """An alarm takes two steps in a row, so each counts only as far as the one before it does."""
    return np.where(follows, np.minimum(scores, np.roll(scores, 1)), LOWEST_SCORE)


def joined(moments: Sequence[Moment]) -> Moment:
    return Moment(
        np.concatenate([moment.times for moment in moments]),
        np.concatenate([moment.scores for moment in moments]),
        np.concatenate([moment.values for moment in moments]),
    )


def find_moments(
    settings: Confirmer, good: Flags, risen: Flags, risen_values: Floats, start_seconds: float = 0
) -> list[Moment]:
    """The flags are shaped (channels, steps), and `risen_values` has a row for each that is set."""
    if not risen.any():
        return []
    scores = np.where(good, NO_RISE_SCORE, np.nan)
    scores[risen] = Scorer(settings).score(risen_values)
    pooled = pool(scores, settings.most_channels_needed)
    steps = np.flatnonzero(pooled > LOWEST_SCORE)
    deciding = (scores[:, steps] == pooled[steps]).argmax(axis=0)
    rows = (np.cumsum(risen) - 1).reshape(risen.shape)[deciding, steps]
    times = start_seconds + (steps + 1) * STEP_SECONDS
    whole = Moment(times, pooled[steps], risen_values[rows])
    breaks = np.flatnonzero(np.diff(times) > settings.release_seconds) + 1
    return [whole.part(own) for own in np.split(np.arange(len(steps)), breaks) if len(own)]
