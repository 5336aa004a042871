"""The confirmer as a streaming detector."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from onsetwatch.blocks import Block, Flags, Floats, Ints, any_row, to_ticks
from onsetwatch.detectors.confirmer import features_v1
from onsetwatch.detectors.confirmer.baseline import Baseline
from onsetwatch.detectors.confirmer.features import Features
from onsetwatch.detectors.confirmer.measures import Measures
from onsetwatch.detectors.confirmer.tracker import SeizureTracker, to_steps
from onsetwatch.detectors.confirmer.trees import NO_RISE_SCORE, Scorer, pool
from onsetwatch.detectors.protocol import Detector, Trace, check_range
from onsetwatch.errors import ProfileError
from onsetwatch.signal.streaming import Every, Latch, RunLength
from onsetwatch.v1.confirmer_pb2 import Confirmer

# The scores decide whether the baseline is held, and the baseline decides the scores. So that many
# steps can still be worked out at once, the baseline is held or released only at these intervals.
_REVIEW_STEPS = to_steps(16)
# By then the emergency has been raised. An event that never ended would hide the next seizure.
_LONGEST_HOLD_STEPS = to_steps(900)
_LOWEST_SHOWN = -12  # in a trace, which then has no place for `NO_RISE_SCORE`


def build(settings: Confirmer, channels: Sequence[str], sampling_frequency: int) -> Detector[Any]:
    kind = _Version1Detector if settings.feature_version == 1 else ConfirmerDetector
    return kind(settings, channels, sampling_frequency)


def prior_levels(settings: Confirmer) -> dict[str, Sequence[float]]:
    return {name: own.log_levels for name, own in settings.baseline.items()}


class Measured(NamedTuple):
    ticks: Ints
    """Those at which a step ends."""
    measures: Floats
    tick_count: int


class _Confirming(Detector[Measured]):
    """What both versions have in common."""

    def __init__(
        self, settings: Confirmer, channels: Sequence[str], sampling_frequency: int
    ) -> None:
        self._measures = Measures(len(channels), sampling_frequency)
        self._threshold = check_range("threshold", settings.threshold, -1e6, 1e6)
        self._most = int(check_range("most_channels_needed", settings.most_channels_needed, 1, 256))
        self._latch = Latch(np.zeros(len(channels), np.bool_))
        self._last_scores = [-np.inf]  # of the last block, after the one from before it
        self._has_scored = False
        self.peak_margin = -np.inf

    @property
    def ready(self) -> bool:
        return self._has_scored

    def measure(self, block: Block) -> Measured:
        return Measured(*self._measures.process(block), block.ticks)

    def trace(self, measured: Measured) -> Trace:
        scores = np.array(self._last_scores)
        known = np.where(scores > -np.inf, np.maximum(scores, _LOWEST_SHOWN), np.nan)
        values = Latch(np.array(known[0])).spread(known[1:], measured.ticks, measured.tick_count)
        return Trace("log odds of an onset", values[None], self._threshold, is_ratio=False)

    def _note(self, pooled: list[float]) -> None:
        self._last_scores += pooled
        self._has_scored = self._has_scored or max(pooled) > -np.inf
        self.peak_margin = max(self.peak_margin, max(pooled) - self._threshold)


class ConfirmerDetector(_Confirming):
    """Active from when it notices a seizure, in each tick in which it still sees evidence of it."""

    def __init__(
        self, settings: Confirmer, channels: Sequence[str], sampling_frequency: int
    ) -> None:
        super().__init__(settings, channels, sampling_frequency)
        self._onset = Scorer(settings)
        if settings.continuation.feature_version != settings.feature_version:
            raise ProfileError("it lacks a continuation with the same version of the features")
        self._continuation = Scorer(settings.continuation)
        self._continuation_threshold = settings.continuation.threshold
        self._features = Features(Baseline(channels, prior_levels(settings)))
        self._tracker = SeizureTracker(settings)
        self._reviews = Every(_REVIEW_STEPS, _REVIEW_STEPS - 1)

    def decide(self, measured: Measured) -> Flags:
        ticks, measures, tick_count = measured
        del self._last_scores[:-1]
        active = np.zeros((len(measures), len(ticks)), np.bool_)
        done = 0
        for step in self._reviews.within(len(ticks)).tolist():
            active[:, done : step + 1] = self._follow(measures[..., done : step + 1])
            self._review_baseline()
            done = step + 1
        if done < len(ticks):
            active[:, done:] = self._follow(measures[..., done:])
        return self._latch.spread(active, ticks, tick_count)

    def _follow(self, measures: Floats) -> Flags:
        known, risen, values = self._features.process_risen(measures)
        onset = np.where(known, NO_RISE_SCORE, np.nan)
        continuation = onset.copy()
        if len(values):
            onset[risen] = self._onset.score(values)
            continuation[risen] = self._continuation.score(values)
        showing = (onset > self._threshold) | (continuation > self._continuation_threshold)
        pooled = [pool(scores, self._most).tolist() for scores in (onset, continuation)]
        self._note(pooled[0])
        evidence = [self._tracker.step(*scores) for scores in zip(*pooled, strict=True)]
        return showing & np.array(evidence, np.bool_)

    def _review_baseline(self) -> None:
        baseline, age = self._features.baseline, self._tracker.age_steps
        if age:
            baseline.expect_suppression()
        if not 0 < age <= _LONGEST_HOLD_STEPS:
            baseline.release()
        elif not baseline.held:
            baseline.hold(forget_steps=age)


class _Version1Detector(_Confirming):
    """For the profiles of release 1: active while the score is high, on a baseline never held."""

    def __init__(
        self, settings: Confirmer, channels: Sequence[str], sampling_frequency: int
    ) -> None:
        super().__init__(settings, channels, sampling_frequency)
        self._features = features_v1.Features(channels, prior_levels(settings))
        self._scorer = Scorer(settings)
        self._hold = to_ticks(check_range("hold_seconds", settings.hold_seconds, 0, 600))
        self._run = RunLength()

    def decide(self, measured: Measured) -> Flags:
        ticks, measures, tick_count = measured
        del self._last_scores[:-1]
        over = np.zeros((len(measures), 0), np.bool_)
        if len(ticks):
            scores = self._scorer.score(self._features.process(measures))
            pooled = pool(scores, self._most)
            self._note(pooled.tolist())
            over = (scores > self._threshold) & (pooled > self._threshold)
        over = self._latch.spread(over, ticks, tick_count)
        return over & (self._run.count(any_row(over)) > self._hold)
