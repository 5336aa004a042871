"""The rules by which one candidate is preferred to another. They read only scores."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from onsetwatch.measuring.scoring import Score
from tuning_service.fitting.scoring.budget import Rate
from tuning_service.fitting.scoring.luck import binomial_tail

_SLOWER_SECONDS = 1
_MUCH_SOONER_SECONDS = 5
_LUCK = 0.05
_LUCKY_FIND = 0.1  # the chance that a detector which knows nothing alarms during a seizure


@dataclass(frozen=True)
class Result:
    """How a profile did on the patient's EEG."""

    score: Score
    rate: Rate


def mean_delay(score: Score) -> float:
    """An alarm before the labelled onset earns nothing, or noise would look like speed."""
    delays = [max(delay, 0) for delay in score.delays if delay is not None]
    return statistics.fmean(delays) if delays else math.inf


def seconds_sooner(new: Score, old: Score) -> list[float]:
    """For each seizure that both find."""
    return [
        max(before, 0) - max(after, 0)
        for after, before in zip(new.delays, old.delays, strict=True)
        if after is not None and before is not None
    ]


def loses_a_seizure(new: Score, old: Score) -> bool:
    """Whether `new` misses any that `old` finds, however many others it gains."""
    return len(seconds_sooner(new, old)) < old.found


def does_harm(new: Result, built_in: Result) -> bool:
    """It loses a seizure, has more false alarms, or is slower and has nothing to show for it."""
    more = new.score.false_alarms - built_in.score.false_alarms
    is_slower = (
        statistics.fmean(seconds_sooner(new.score, built_in.score) or [0]) < -_SLOWER_SECONDS
    )
    gains = more < 0 or new.score.found > built_in.score.found
    return (
        loses_a_seizure(new.score, built_in.score)
        or more > 0
        or new.rate.false_alarms > built_in.rate.false_alarms
        or (is_slower and not gains)
    )


def rank_adjusted(results: Sequence[Result], quieter: Sequence[bool]) -> list[int]:
    """Their numbers, best first. The first result is the built-in profile's, and wins a tie.

    The quieter adjustment is only fitted when it is called for, and it is for the false alarms
    still to come. So it need not gain anything in a replay.
    """

    def rank(number: int) -> tuple[float, ...]:
        score, harms = results[number].score, does_harm(results[number], results[0])
        return harms, score.missed, score.false_alarms, not quieter[number], mean_delay(score)

    return sorted(range(len(results)), key=rank)


def rank_alone(result: Result, budget: float) -> tuple[float, ...]:
    """A key that sorts single methods, best first."""
    score = result.score
    return score.missed, result.rate.over(budget), mean_delay(score), score.false_alarms


def is_more_than_luck(challenger: Score, holder: Result, tried: int, budget: float) -> bool:
    """Whether the best of `tried` detectors adds enough, on seizures that it was not fitted on.

    It must find those that the holder misses. Or, once enough has been monitored to show the
    budget, it must be much sooner on nearly all.
    """

    def is_rare(gains: int, chances: int, chance: float) -> bool:
        return binomial_tail(gains, chances, chance) * tried < _LUCK

    sooner = seconds_sooner(challenger, holder.score)
    if is_rare(challenger.found - len(sooner), holder.score.missed, _LUCKY_FIND):
        return True
    much_sooner = sum(seconds >= _MUCH_SOONER_SECONDS for seconds in sooner)
    return holder.rate.can_show(budget) and is_rare(much_sooner, holder.score.found, 0.5)


def could_be_beaten(holder: Result, tried: int, budget: float) -> bool:
    """Whether even a perfect challenger would win. If not, none needs to be fitted."""
    return is_more_than_luck(Score((0,) * holder.score.seizures), holder, tried, budget)


def may_join(joined: Result, holder: Result, budget: float) -> bool:
    """Whether a profile may keep the challenger that was added to it."""
    is_noisier = joined.rate.false_alarms > holder.rate.false_alarms and joined.rate.over(budget)
    return not is_noisier and not loses_a_seizure(joined.score, holder.score)
