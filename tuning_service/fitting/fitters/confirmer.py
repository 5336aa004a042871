"""Adapts the confirmer to a patient: a linear correction to the trees, and their own baseline."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from onsetwatch.blocks import Flags, Floats, Ints
from onsetwatch.detectors import confirmer
from onsetwatch.detectors import confirmer_features as features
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


def fit(training: Training) -> Fit:
    settings = (training.model or confirmer.shipped()).at("balanced")
    for row, name in enumerate(training.channels):
        levels = np.hstack(
            [
                _measures(s)[1][row, : features.LEVELS][:, s.background[_measures(s)[0]]]
                for s in training.excerpts
            ]
        )
        if (levels := levels[:, ~np.isnan(levels[0])]).size:
            settings.baseline[name].log_levels[:] = np.median(levels, axis=1)
    values = {
        s: confirmer.make_context(settings, training.channels)
        .process(_measures(s)[1])
        .astype(np.float32)
        for s in training.excerpts
    }
    scorer = confirmer.Scorer(settings)
    scores = {excerpt: scorer.score(own) for excerpt, own in values.items()}

    groups: list[list[tuple[Floats, Floats]]] = [[], [], []]
    for excerpt, own in values.items():
        ticks, known = _measures(excerpt)[0], np.isfinite(scores[excerpt])
        quiet = known & excerpt.background[ticks]
        marked = quiet & excerpt.during(excerpt.false_alarms)[ticks]
        for group, rows in zip(
            groups, (ictal_rows(excerpt, ticks, own), quiet, marked), strict=True
        ):
            group.append((own[rows], scores[excerpt][rows]))
    weights, bias = _correction(
        *[(np.vstack([v for v, _ in g]), np.concatenate([s for _, s in g])) for g in groups]
    )
    settings.weights[:] = weights
    settings.bias += bias
    pooled = {
        excerpt: confirmer.by_ticks(
            confirmer.pool(scores[excerpt] + own @ weights + bias, settings.most_channels_needed),
            _measures(excerpt)[0],
            excerpt.block.ticks,
        )
        for excerpt, own in values.items()
    }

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
