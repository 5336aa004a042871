"""Trains the classifiers of Zhang and Parhi with scikit-learn, and exports them as numbers."""

from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import AdaBoostClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.utils.class_weight import compute_sample_weight

from onsetwatch.blocks import Flags, Floats, Ints
from onsetwatch.detectors import pef
from onsetwatch.profiles import SAMPLING_FREQUENCY
from onsetwatch.v1.methods_pb2 import Pef
from tuning_service.causes import TuningError
from tuning_service.fitting.examples.labelled import ConditionedExcerpt
from tuning_service.fitting.fitters.operating_point import choose
from tuning_service.fitting.fitters.protocol import Fit, Training, cached

_STUMPS = 30
_DIFFERENCE_SECONDS = 30
_SMOOTHING_SECONDS = 3
_PENALTIES = (0.01, 0.1, 1.0, 10.0)
_HOLDS_SECONDS = (0, 1, 2, 4)
_ENOUGH_BACKGROUND_SECONDS = 300  # to do without the hour after each seizure


def train_adaboost(features: Floats, ictal: Flags) -> tuple[Any, Pef]:
    """The model, and the same as settings. `features` is shaped (seconds, count)."""
    model = AdaBoostClassifier(n_estimators=_STUMPS, random_state=0)
    try:
        model.fit(features, ictal, compute_sample_weight("balanced", ictal))
    except ValueError:
        raise TuningError("no feature tells the seizures from the background") from None
    exported = Pef()
    for stump, weight in zip(model.estimators_, model.estimator_weights_, strict=False):
        tree, vote = stump.tree_, 2 * weight / model.estimator_weights_.sum()
        votes = np.where(tree.value[:, 0].argmax(axis=1), vote, -vote)
        below, above = votes[[1, 2]] if tree.node_count > 1 else votes[[0, 0]]
        exported.adaboost.stumps.add(
            feature=max(0, tree.feature[0]), threshold=tree.threshold[0], below=below, above=above
        )
    return model, exported


def train_svm(features: Floats, ictal: Flags, penalty: float = 1) -> tuple[Any, Pef]:
    """As in the paper it takes four of the features, the logarithmic ones, and their changes."""
    columns = [i for i in range(features.shape[1]) if i % pef.FEATURES < 4]
    scaler, svm = StandardScaler(), LinearSVC(C=penalty, class_weight="balanced", dual=False)
    model = make_pipeline(ColumnTransformer([("logs", scaler, columns)]), svm).fit(features, ictal)
    scaler = model[0].named_transformers_["logs"]
    weights = np.zeros(features.shape[1])
    weights[columns] = svm.coef_[0] / scaler.scale_
    bias = svm.intercept_[0] - weights[columns] @ scaler.mean_
    return model, Pef(svm=Pef.Svm(weights=weights, bias=bias))


def fit_adaboost(training: Training) -> Fit:
    settings, features, ictal, _ = _prepare(training)
    settings.MergeFrom(train_adaboost(features, ictal)[1])
    settings.smoothing_seconds = 1 if training.paper else _SMOOTHING_SECONDS
    return _finish(training, settings, np.linspace(-0.5, 1.8, 14))


def fit_svm(training: Training) -> Fit:
    settings, features, ictal, groups = _prepare(training)
    settings.MergeFrom(train_svm(features, ictal, _penalty(features, ictal, groups))[1])
    settings.smoothing_seconds = _SMOOTHING_SECONDS
    return _finish(training, settings, np.linspace(-0.5, 3, 15))


def _features(excerpt: ConditionedExcerpt) -> tuple[Ints, Floats]:
    return cached(
        excerpt, "pef", lambda: pef.Features(pef.paper(), SAMPLING_FREQUENCY).process(excerpt.block)
    )


def _prepare(training: Training) -> tuple[Pef, Floats, Flags, Ints]:
    """Settings so far; and for each good second its features, its class and its excerpt."""
    settings = pef.paper()
    seconds = [_features(excerpt) for excerpt in training.excerpts]
    pairs = list(zip(training.excerpts, seconds, strict=True))
    good = np.concatenate([np.isfinite(features[0]) for _, features in seconds])
    ictal = np.concatenate([s.during(s.seizures)[ticks] for s, (ticks, _) in pairs]) & good
    quiet = np.concatenate([s.background[ticks] for s, (ticks, _) in pairs]) & good
    recovered = quiet & np.concatenate([_is_recovered(s)[ticks] for s, (ticks, _) in pairs])
    if recovered.sum() >= _ENOUGH_BACKGROUND_SECONDS:
        quiet = recovered
    if min(ictal.sum(), quiet.sum()) < 2:
        raise TuningError("it needs good signal both in a seizure and away from one")
    if training.pef_difference:
        settings.difference_seconds = _DIFFERENCE_SECONDS
        settings.baseline[:] = np.median(
            np.hstack([features for _, features in seconds])[:, quiet], axis=1
        )
    features = np.hstack([pef.Differences(settings).process(part) for _, part in seconds]).T
    groups = np.repeat(np.arange(len(seconds)), [len(ticks) for ticks, _ in seconds])
    used = ictal | quiet
    return settings, features[used], ictal[used], groups[used]


def _is_recovered(excerpt: ConditionedExcerpt) -> Flags:
    """The hour after a seizure is neither seizure nor usual EEG, so the paper leaves it out.

    What someone has called a false alarm is background even then.
    """
    return ~excerpt.during(excerpt.recoveries) | excerpt.during(excerpt.false_alarms)


def _penalty(features: Floats, ictal: Flags, groups: Ints) -> float:
    """C, by cross-validation between two halves of the training seizures."""
    with_seizures = np.unique(groups[ictal])
    first = np.where(
        np.isin(groups, with_seizures), np.isin(groups, with_seizures[::2]), groups % 2 == 0
    )
    halves = [(first, ~first), (~first, first)]
    if any(len(np.unique(ictal[half])) < 2 for half, _ in halves):
        return 1

    def error(penalty: float) -> float:
        wrong = np.zeros(len(ictal), np.bool_)
        for fit_on, test_on in halves:
            model, _ = train_svm(features[fit_on], ictal[fit_on], penalty)
            wrong[test_on] = model.predict(features[test_on]) != ictal[test_on]
        return float(wrong[ictal].mean() + wrong[~ictal].mean())

    return min(_PENALTIES, key=error)


def _finish(training: Training, settings: Pef, thresholds: Floats) -> Fit:
    if not training.paper:
        scores = {
            s: pef.Scores(settings).process(*_features(s), s.block.ticks) for s in training.excerpts
        }
        point = choose(
            training, thresholds.tolist(), _HOLDS_SECONDS, lambda s, level: scores[s][None] > level
        )
        settings.threshold, settings.hold_seconds = point.threshold, point.hold_seconds
    return Fit(settings)
