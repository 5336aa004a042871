"""The budget of false alarms. It counts over the hours that were monitored, not those stored."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from onsetwatch.measuring.scoring import Score
from tuning_service.fitting.scoring.luck import binomial_tail

DEFAULT_PER_DAY = 2
AIMS_PER_DAY = {"sensitive": 8, "balanced": 2, "quiet": 0.25}
"""The false alarms for which each setting's threshold is set."""
_DAY_SECONDS = 86400
_LUCK = 0.05
_UNSEEN_FALSE_ALARMS = 3  # the 95% bound, when none has been seen


@dataclass(frozen=True)
class Rate:
    """The false alarms to be expected in so much monitoring."""

    false_alarms: float
    seconds: float

    @classmethod
    def of(cls, weighted: Iterable[tuple[Score, float]], unstored_seconds: float = 0) -> "Rate":
        """From the scores of excerpts, each with how many like it were monitored."""
        false_alarms, seconds = 0.0, unstored_seconds
        for score, weight in weighted:
            false_alarms += weight * score.false_alarms
            seconds += weight * score.background_seconds
        return cls(false_alarms, seconds)

    @property
    def per_day(self) -> float:
        return _DAY_SECONDS * self.false_alarms / self.seconds if self.seconds else 0

    def over(self, budget: float) -> int:
        """By how many false alarms."""
        return max(0, math.ceil(self.false_alarms - budget * self.seconds / _DAY_SECONDS - 1e-9))

    def can_show(self, budget: float) -> bool:
        return self.seconds >= seconds_to_show(budget)

    def is_clearly_above(self, other: "Rate") -> bool:
        """Whether at one and the same rate it would get so many less than one time in twenty."""
        if not (self.seconds and other.seconds) or self.false_alarms < _UNSEEN_FALSE_ALARMS:
            return False
        share = self.seconds / (self.seconds + other.seconds)
        both = self.false_alarms + other.false_alarms
        return binomial_tail(round(self.false_alarms), round(both), share) < _LUCK

    def likely_per_day(self, setting: str) -> float:
        """As if a day at the setting's aim had come first, so that one night decides little."""
        return Rate(self.false_alarms + AIMS_PER_DAY[setting], self.seconds + _DAY_SECONDS).per_day


def seconds_to_show(budget: float) -> float:
    """The monitoring without a false alarm that shows, at 95%, a rate within the budget."""
    return _UNSEEN_FALSE_ALARMS * _DAY_SECONDS / budget if budget else math.inf
