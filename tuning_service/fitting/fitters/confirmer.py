"""Adapts the confirmer to a patient: a linear correction to the trees, and their own baseline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from onsetwatch.blocks import Flags, Floats, Ints
from onsetwatch.detectors import confirmer
from onsetwatch.detectors.confirmer import measures as features
from onsetwatch.profiles import SAMPLING_FREQUENCY
from tuning_service.fitting.fitters.operating_point import choose
from tuning_service.fitting.fitters.protocol import Fit, Training, cached
from tuning_service.fitting.ictal_steps import ictal_rows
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
        lambda: features.Measures(rows, SAMPLING_FREQUENCY).process(excerpt.block),
    )


@dataclass(frozen=True)
class _Scored:
    """An excerpt as the confirmer sees it before the correction."""

    excerpt: ConditionedExcerpt
    ticks: Ints
    values: Floats
    scores: Floats

    def seizure(self) -> Flags:
        return ictal_rows(self.excerpt, self.ticks, self.values)

    def background(self) -> Flags:
        return np.isfinite(self.scores) & self.excerpt.background[self.ticks]

    def false_alarm(self) -> Flags:
        return self.background() & self.excerpt.during(self.excerpt.false_alarms)[self.ticks]


def _usual_levels(training: Training, row: int) -> Floats:
    """One channel's median levels in the background; empty if it has no good signal there."""
    parts = []
    for excerpt in training.excerpts:
        ticks, measures = _measures(excerpt)
        parts.append(measures[row, : len(features.LEVELS)][:, excerpt.background[ticks]])
    return features.median_levels(np.hstack(parts))


def _gather(scored: Sequence[_Scored], pick: Callable[[_Scored], Flags]) -> tuple[Floats, Floats]:
    """The features and the scores of the steps that `pick` marks."""
    picked = [(own, pick(own)) for own in scored]
    values = np.vstack([own.values[rows] for own, rows in picked])
    return values, np.concatenate([own.scores[rows] for own, rows in picked])


def fit(training: Training) -> Fit:
    settings = (training.model or confirmer.shipped()).at("balanced")
    for row, name in enumerate(training.channels):
        levels = _usual_levels(training, row)
        if levels.size:
            settings.baseline[name].log_levels[:] = levels
    scorer, scored = confirmer.Scorer(settings), []
    for excerpt in training.excerpts:
        ticks, measures = _measures(excerpt)
        context = confirmer.make_context(settings, training.channels)
        values = context.process(measures).astype(np.float32)
        scored.append(_Scored(excerpt, ticks, values, scorer.score(values)))
    weights, bias = _correction(
        _gather(scored, _Scored.seizure),
        _gather(scored, _Scored.background),
        _gather(scored, _Scored.false_alarm),
    )
    settings.weights[:] = weights
    settings.bias += bias
    pooled = {}
    for own in scored:
        corrected = own.scores + own.values @ weights + bias
        by_step = confirmer.pool(corrected, settings.most_channels_needed)
        pooled[own.excerpt] = confirmer.by_ticks(by_step, own.ticks, own.excerpt.block.ticks)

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
