"""Trains the confirmer, and sets its thresholds on people whom the trees have not seen."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier

from onsetwatch.blocks import Floats
from onsetwatch.detectors.confirmer import Model
from onsetwatch.detectors.confirmer import measures as features
from onsetwatch.scoring import total
from onsetwatch.v1.confirmer_pb2 import Confirmer
from tuning_service.evaluation.patients import Patients
from tuning_service.evaluation.recording_features import RecordingFeatures, patient_features
from tuning_service.fitting.labelled import TuningError
from tuning_service.fitting.workers import Workers

FALSE_ALARMS_PER_HOUR = {"sensitive": 2.0, "balanced": 0.7, "quiet": 0.2}
_FOLDS = 8
_ROWS = {"ictal": 8000, "quiet": 24000}
_THRESHOLDS = np.arange(6, -1.1, -0.25).tolist()


@dataclass(frozen=True)
class Recipe:
    """The defaults are the shipped model's; the ablation varies them."""

    trees: int = 150
    depth: int = 4
    most_channels_needed: int = 3
    hold_seconds: float = 2
    hidden_features: Collection[int] = ()
    use_clips: bool = True


def fit_trees(
    ictal: Floats, quiet: Floats, recipe: Recipe
) -> tuple[HistGradientBoostingClassifier, Confirmer]:
    """The model, and the same as plain numbers."""
    rows = np.vstack([ictal, quiet])
    rows[:, list(recipe.hidden_features)] = 0
    model = HistGradientBoostingClassifier(
        max_iter=recipe.trees,
        max_depth=recipe.depth,
        min_samples_leaf=50,
        early_stopping=False,
        random_state=0,
    ).fit(rows, np.arange(len(rows)) < len(ictal))
    exported = Confirmer(
        feature_version=features.VERSION,
        depth=recipe.depth,
        bias=float(model._baseline_prediction.item()),
        most_channels_needed=recipe.most_channels_needed,
        hold_seconds=recipe.hold_seconds,
    )
    for (tree,) in model._predictors:  # scikit-learn has no public way to its trees
        level = [tree.nodes[0]]
        for _ in range(recipe.depth):
            exported.split_features.extend(int(node["feature_idx"]) for node in level)
            exported.split_values.extend(float(node["num_threshold"]) for node in level)
            # An early leaf is copied to both sides, so that every tree is complete.
            level = [
                node if node["is_leaf"] else tree.nodes[node[side]]
                for node in level
                for side in ("left", "right")
            ]
        exported.leaves.extend(float(node["value"]) for node in level)
    return model, exported


def _fit(ictal: Floats, quiet: Floats, recipe: Recipe) -> Confirmer:
    return fit_trees(ictal, quiet, recipe)[1]


class Corpus:
    def __init__(self, patients: Patients, workers: Workers) -> None:
        tasks = [(recordings,) for recordings in patients.values()]
        self.excerpts = dict(
            zip(patients, workers.run("reading", patient_features, tasks), strict=True)
        )

        def kind(name: str) -> tuple[bool, bool]:
            ictal = [excerpt for excerpt in self.excerpts[name] if excerpt.seizures]
            return not any(excerpt.has_lead_in for excerpt in ictal), not ictal

        if sum(not kind(name)[1] for name in patients) < 3:
            raise TuningError("training the confirmer needs seizures from at least 3 people")
        # Dealt by kind, so that each fold gets its share of the people who can be scored.
        self.folds = {name: turn % _FOLDS for turn, name in enumerate(sorted(patients, key=kind))}

    def train(self, workers: Workers, recipe: Recipe | None = None) -> Model:
        """One model from everyone."""
        return self._models([frozenset()], workers, recipe or Recipe())[0]

    def held_out(self, workers: Workers, recipe: Recipe | None = None) -> dict[str, Model]:
        """For each person, a model whose trees and thresholds both come from others alone."""
        folds = sorted(set(self.folds.values()))
        models = self._models([frozenset([fold]) for fold in folds], workers, recipe or Recipe())
        return {name: models[fold] for name, fold in self.folds.items()}

    def _models(
        self, left_out: Sequence[frozenset[int]], workers: Workers, recipe: Recipe
    ) -> list[Model]:
        folds = set(self.folds.values())
        needed = list(
            {*left_out, *(outer | {inner} for outer, inner in itertools.product(left_out, folds))}
        )
        tasks = [
            (self._rows("ictal", w, recipe), self._rows("quiet", w, recipe), recipe) for w in needed
        ]
        trees = dict(zip(needed, workers.run("training", _fit, tasks), strict=True))
        models = []
        for outer in left_out:
            scored = [
                (excerpt, excerpt.pooled(trees[outer | {fold}]))
                for name, fold in self.folds.items()
                for excerpt in self.excerpts[name]
                if fold not in outer and excerpt.has_lead_in
            ]
            models.append(Model(trees[outer], _thresholds(scored, recipe.hold_seconds)))
        return models

    def _rows(self, kind: str, left_out: frozenset[int], recipe: Recipe) -> Floats:
        """A sample in which each person counts by the square root of their amount of EEG."""
        by_person = [
            np.vstack(
                [s.values[getattr(s, kind) & (s.has_lead_in or recipe.use_clips)] for s in excerpts]
            )
            for name, excerpts in self.excerpts.items()
            if self.folds[name] not in left_out and excerpts
        ]
        weights = np.concatenate(
            [np.full(len(rows), max(len(rows), 1) ** -0.5) for rows in by_person]
        )
        if not len(weights):
            raise TuningError("training the confirmer needs more seizures, and background too")
        return np.random.default_rng(0).choice(
            np.vstack(by_person), _ROWS[kind], p=weights / weights.sum()
        )


def _thresholds(
    scored: Sequence[tuple[RecordingFeatures, Floats]], hold_seconds: float
) -> Mapping[str, float]:
    """For each setting, as low as it can go before the false alarms pass that setting's rate."""
    chosen = dict.fromkeys(FALSE_ALARMS_PER_HOUR, _THRESHOLDS[0])
    worst = 0.0
    for threshold in _THRESHOLDS:
        result = total(excerpt.score(pooled, threshold, hold_seconds) for excerpt, pooled in scored)
        worst = max(worst, 3600 * result.false_alarms / max(result.background_seconds, 1))
        chosen |= {name: threshold for name, rate in FALSE_ALARMS_PER_HOUR.items() if worst <= rate}
        if worst > max(FALSE_ALARMS_PER_HOUR.values()):
            break
    return chosen
