"""What the confirmer's versions have in common as streaming detectors."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onsetwatch.blocks import Block, Flags, Floats, Ints
from onsetwatch.detectors.confirmer.baseline import Baseline
from onsetwatch.detectors.confirmer.features import Features
from onsetwatch.detectors.confirmer.measures import Measures, to_steps
from onsetwatch.detectors.protocol import ALL_CHANNELS, Detector, Trace, check_range
from onsetwatch.signal.streaming import Every, Latch
from onsetwatch.v1.confirmer_pb2 import Confirmer

# The scores decide whether the baseline is held, and the baseline decides the scores. So that many
# steps can still be worked out at once, the baseline is held or released only at these intervals.
REVIEW_SECONDS = 16
_REVIEW_STEPS = to_steps(REVIEW_SECONDS)
_LOWEST_SHOWN = -12  # in a trace, which then has no place for `NO_RISE_SCORE`


def prior_levels(settings: Confirmer) -> dict[str, Sequence[float]]:
    return {name: prior.log_levels for name, prior in settings.baseline.items()}


class Measured(NamedTuple):
    ticks: Ints
    """Those at which a step ends."""
    measures: Floats
    tick_count: int


class Confirming(Detector[Measured]):
    def __init__(
        self, settings: Confirmer, channels: Sequence[str], sampling_frequency: int
    ) -> None:
        self._measures = Measures(len(channels), sampling_frequency)
        self._threshold = check_range("threshold", settings.threshold, -1e6, 1e6)
        self._most = int(check_range("most_channels_needed", settings.most_channels_needed, 1, 256))
        self._latch = Latch(np.zeros(len(channels), np.bool_))
        self._lines = [ALL_CHANNELS, *channels]
        self._last_scores: list[Floats] = [np.full((len(self._lines), 1), -np.inf)]
        """Those of the last block, after the step before it."""
        self._has_scored = False
        self.peak_margin = -np.inf

    @property
    def ready(self) -> bool:
        return self._has_scored

    def measure(self, block: Block) -> Measured:
        return Measured(*self._measures.process(block), block.ticks)

    def trace(self, measured: Measured) -> Trace:
        scores = np.hstack(self._last_scores)
        known = np.where(scores > -np.inf, np.maximum(scores, _LOWEST_SHOWN), np.nan)
        values = Latch(known[:, 0]).spread(known[:, 1:], measured.ticks, measured.tick_count)
        name = "log odds of an onset"
        return Trace(name, values, self._threshold, self._lines, is_ratio=False, is_pooled=True)

    def _begin_block(self) -> None:
        self._last_scores = [self._last_scores[-1][:, -1:]]

    def _note(self, pooled: list[float], by_channel: Floats) -> None:
        self._last_scores.append(np.vstack([pooled, by_channel]))
        self._has_scored = self._has_scored or max(pooled) > -np.inf
        self.peak_margin = max(self.peak_margin, max(pooled) - self._threshold)


class Following(Confirming):
    """Active from when it notices a seizure, in each tick in which it still sees evidence of it.

    Meanwhile it holds the baseline, so that the seizure does not become what is usual.
    """

    def __init__(
        self, settings: Confirmer, channels: Sequence[str], sampling_frequency: int
    ) -> None:
        super().__init__(settings, channels, sampling_frequency)
        self._features = Features(Baseline(channels, prior_levels(settings)))
        self._reviews = Every(_REVIEW_STEPS, _REVIEW_STEPS - 1)

    def decide(self, measured: Measured) -> Flags:
        ticks, measures, tick_count = measured
        self._begin_block()
        active = np.zeros((len(measures), len(ticks)), np.bool_)
        done = 0
        for step in self._reviews.within(len(ticks)).tolist():
            active[:, done : step + 1] = self._follow(measures[..., done : step + 1])
            self._review_baseline()
            done = step + 1
        if done < len(ticks):
            active[:, done:] = self._follow(measures[..., done:])
        return self._latch.spread(active, ticks, tick_count)

    @abstractmethod
    def _follow(self, measures: Floats) -> Flags:
        """Where there is evidence of the seizure, shaped (channels, steps)."""

    @abstractmethod
    def _held_for(self) -> tuple[int, float]:
        """The seizure's age in steps, 0 without one; and the greatest at which it is held."""

    def _review_baseline(self) -> None:
        baseline, (age, longest) = self._features.baseline, self._held_for()
        if age:
            baseline.expect_suppression()
        if not 0 < age <= longest:
            baseline.release()
        elif not baseline.held:
            baseline.hold(forget_steps=age)
