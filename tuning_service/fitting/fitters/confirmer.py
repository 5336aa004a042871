"""Adapts the confirmer to a patient: a linear correction to the trees, and their own baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from onsetwatch.blocks import Flags, Floats, Ints
from onsetwatch.detectors.confirmer import features
from onsetwatch.detectors.confirmer.baseline import Baseline
from onsetwatch.detectors.confirmer.detector import prior_levels
from onsetwatch.detectors.confirmer.measures import LEVEL_ROWS, Measures, median_levels
from onsetwatch.detectors.confirmer.model import shipped
from onsetwatch.detectors.confirmer.trees import Scorer, pool
from onsetwatch.profiles import SAMPLING_FREQUENCY
from onsetwatch.signal.streaming import Latch
from onsetwatch.v1.confirmer_pb2 import Confirmer
from tuning_service.fitting.confirmer_inputs import ictal_rows, labelled_features
from tuning_service.fitting.fitters.operating_point import choose
from tuning_service.fitting.fitters.protocol import Fit, Training, cached
from tuning_service.fitting.labelled import ConditionedExcerpt

_THRESHOLDS = np.arange(-1, 6.1, 0.5).tolist()
_HOLDS_SECONDS = (0.5, 1, 2, 4)
# Shrinks the correction towards none, so that little data leaves the trees much as they were.
_PENALTY = 0.02
_MAX_ROWS = 20_000


def _measures(excerpt: ConditionedExcerpt) -> tuple[Ints, Floats]:
    rows = len(excerpt.block.samples)
    return cached(
        excerpt,
        "measures",
        lambda: Measures(rows, SAMPLING_FREQUENCY).process(excerpt.block),
    )


@dataclass(frozen=True)
class _Seen:
    """An excerpt as the confirmer sees it."""

    excerpt: ConditionedExcerpt
    ticks: Ints
    values: Floats

    def seizure(self) -> Flags:
        return ictal_rows(self.excerpt, self.ticks, self.values)

    def background(self) -> Flags:
        risen = features.rise_of(self.values) > features.LEAST_RISE
        return risen & self.excerpt.background[self.ticks]

    def false_alarm(self) -> Flags:
        return self.background() & self.excerpt.during(self.excerpt.false_alarms)[self.ticks]


def _usual_levels(training: Training, row: int) -> Floats:
    """One channel's median levels in the background; empty if it has no good signal there."""
    parts = []
    for excerpt in training.excerpts:
        ticks, measures = _measures(excerpt)
        parts.append(measures[row, LEVEL_ROWS][:, excerpt.background[ticks]])
    return median_levels(np.hstack(parts))


def _correct(settings: Confirmer, seen: Sequence[_Seen]) -> None:
    """Give one set of trees its weights for this patient."""
    scorer, groups = Scorer(settings), []
    for pick in (_Seen.seizure, _Seen.background, _Seen.false_alarm):
        rows = np.vstack([own.values[pick(own)] for own in seen])
        groups.append((rows, scorer.score(rows) if len(rows) else np.empty(0)))
    weights, bias = _correction(*groups)
    settings.weights[:] = weights + (settings.weights[:] or 0)
    settings.bias += bias


def fit(training: Training) -> Fit:
    settings = (training.model or shipped()).at("balanced")
    for row, name in enumerate(training.channels):
        levels = _usual_levels(training, row)
        if levels.size:
            settings.baseline[name].log_levels[:] = levels
    seen = []
    for excerpt in training.excerpts:
        ticks, measures = _measures(excerpt)
        baseline = Baseline(training.channels, prior_levels(settings))
        seen.append(_Seen(excerpt, ticks, labelled_features(measures, baseline, excerpt.seizures)))
    _correct(settings, seen)
    _correct(settings.continuation, seen)  # or it would let go of a seizure of a new kind
    scorer = Scorer(settings)
    pooled = {}
    for own in seen:
        by_step = pool(scorer.score_risen(own.values), settings.most_channels_needed)
        pooled[own.excerpt] = Latch(np.array(-np.inf)).spread(
            by_step, own.ticks, own.excerpt.block.ticks
        )

    def over(excerpt: ConditionedExcerpt, threshold: float) -> Flags:
        return pooled[excerpt][None] > threshold

    point = choose(training, _THRESHOLDS, _HOLDS_SECONDS, over)
    settings.threshold, settings.hold_seconds = point.threshold, point.hold_seconds
    return Fit(settings)


def _correction(*groups: tuple[Floats, Floats]) -> tuple[Floats, float]:
    """Logistic regression on top of the trees' log odds.

    The groups are (features, log odds) of seizure, background, and what was marked a false alarm.
    Each weighs the same in all, however few rows it has.
    """
    if not len(groups[0][1]) or not len(groups[1][1]):
        return np.zeros(features.COUNT), 0
    groups = tuple(
        (rows[:: 1 + len(rows) // _MAX_ROWS], odds[:: 1 + len(rows) // _MAX_ROWS])
        for rows, odds in groups
    )
    rows = np.vstack([rows for rows, _ in groups]).astype(np.float64)
    offsets = np.concatenate([odds for _, odds in groups])
    shares = np.concatenate([np.full(len(odds), 1 / max(len(odds), 1)) for _, odds in groups])
    ictal = np.arange(len(rows)) < len(groups[0][1])
    mean, scale = rows.mean(axis=0), rows.std(axis=0) + 1e-3
    design = np.column_stack([(rows - mean) / scale, np.ones(len(rows))])

    def loss(weights: Floats) -> tuple[float, Floats]:
        odds = offsets + design @ weights
        value = (
            shares @ np.logaddexp(0, np.where(ictal, -odds, odds))
            + _PENALTY * weights @ weights / 2
        )
        return value, design.T @ (shares * (expit(odds) - ictal)) + _PENALTY * weights

    found = minimize(
        loss, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B", options={"maxiter": 40}
    ).x
    weights = found[:-1] / scale
    return weights, float(found[-1] - weights @ mean)
