"""Trains the confirmer, and sets its thresholds on people whom the trees have not seen."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier

from onsetwatch.blocks import Floats
from onsetwatch.detectors.confirmer import features
from onsetwatch.detectors.confirmer.tracker import to_steps
from onsetwatch.detectors.confirmer.trees import Scorer
from onsetwatch.parallel.workers import Workers
from onsetwatch.v1.confirmer_pb2 import Confirmer
from tuning_service.evaluation.mixtures import LOUD_RISE, ONSET_SECONDS, Kind, Mixer
from tuning_service.evaluation.patients import Patients
from tuning_service.evaluation.recording_features import patient_features
from tuning_service.evaluation.thresholds import Background, threshold_for
from tuning_service.fitting.budget import AIMS_PER_DAY
from tuning_service.fitting.labelled import LabelledRecording, TuningError
from tuning_service.fitting.moments import (
    STEP_SECONDS,
    STRONGEST_STEPS,
    Moment,
    find_moments,
)
from tuning_service.fitting.reference import Reference, Space, Table, TunableModel

_FOLDS = 8
_CLIP_SETTLED_STEPS = to_steps(10)
_ICTAL = (
    Kind.CLIP,
    Kind.SEIZURE,
    Kind.BURIED_SEIZURE,
    Kind.ADDED_SEIZURE,
    Kind.ONSET,
    Kind.ADDED_ONSET,
)
# How many rows of each kind each set of trees learns from. Background that has only grown larger
# is left to the continuation: the onset's trees lose short seizures when they must tell it apart.
_ONSET_ROWS = {
    Kind.CLIP: 2000,
    Kind.SEIZURE: 2500,
    Kind.ADDED_SEIZURE: 8000,
    Kind.BURIED_SEIZURE: 2000,
    Kind.ONSET: 2000,
    Kind.ADDED_ONSET: 6000,
    Kind.BACKGROUND: 20000,
    Kind.LOUD_BACKGROUND: 25000,
    Kind.RETIMED_BACKGROUND: 8000,
}
_CONTINUATION_ROWS = {
    Kind.CLIP: 8000,
    Kind.SEIZURE: 6000,
    Kind.ADDED_SEIZURE: 10000,
    Kind.BURIED_SEIZURE: 2500,
    Kind.BACKGROUND: 5000,
    Kind.LOUD_BACKGROUND: 5000,
    Kind.ADDED_BACKGROUND: 5000,
    Kind.AMPLIFIED_BACKGROUND: 15000,
}
# A person counts by this power of their number of rows; by its root, where none is given.
_POWERS = {
    Kind.BACKGROUND: 0.9,
    Kind.LOUD_BACKGROUND: 0.9,
    Kind.RETIMED_BACKGROUND: 0.7,
    Kind.ADDED_BACKGROUND: 0.2,
    Kind.AMPLIFIED_BACKGROUND: 0.2,
}
_CONTINUATION_THRESHOLD = -0.5
_RELEASE_SECONDS = 20


@dataclass(frozen=True)
class Recipe:
    """The defaults are the shipped model's."""

    trees: int = 150
    depth: int = 5
    most_channels_needed: int = 3
    hold_seconds: float = 0.5
    new_rhythm_weight: float = 6
    """Trees score nothing higher than what they have seen, and they see few kinds of seizure. This
    weight is set, not fitted, so that a large rhythm of any kind scores the higher the larger."""


def fit_trees(
    ictal: Floats, quiet: Floats, recipe: Recipe
) -> tuple[HistGradientBoostingClassifier, Confirmer]:
    """The model, and the same as plain numbers."""
    rows = np.vstack([ictal, quiet])
    model = HistGradientBoostingClassifier(
        max_iter=recipe.trees,
        max_depth=recipe.depth,
        learning_rate=0.15,
        max_leaf_nodes=None,
        min_samples_leaf=min(300, len(rows) // 100),
        max_features=0.05,  # with so few patients, each tree must make do with other features
        l2_regularization=100,
        max_bins=63,
        early_stopping=False,
        random_state=0,
    ).fit(rows, np.arange(len(rows)) < len(ictal))
    exported = Confirmer(
        feature_version=features.VERSION,
        depth=recipe.depth,
        bias=float(model._baseline_prediction.item()),
        most_channels_needed=recipe.most_channels_needed,
        hold_seconds=recipe.hold_seconds,
        release_seconds=_RELEASE_SECONDS,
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
    _, settings = fit_trees(ictal, quiet, recipe)
    settings.weights[:] = [recipe.new_rhythm_weight * (n == "new_rhythm") for n in features.NAMES]
    return settings


@dataclass
class _Fold:
    """All that training takes from some people. It owes nothing to anyone else."""

    rows: dict[Kind, dict[str, list[Floats]]] = field(
        default_factory=lambda: {kind: defaultdict(list) for kind in Kind}
    )
    """By kind, and then by person."""
    backgrounds: list[Background] = field(default_factory=list)

    def peaks(self, settings: Confirmer) -> list[float]:
        scorer = Scorer(settings)
        return [peak for own in self.backgrounds for peak in own.peaks(settings, scorer)]

    def background_moments(self, settings: Confirmer) -> list[Moment]:
        return [
            moment
            for own in self.backgrounds
            for moment in find_moments(settings, own.good, own.risen, own.risen_values)
        ]

    def seizure_moments(self, settings: Confirmer) -> list[Moment]:
        """The strongest steps of each seizure, as recorded and as added onto other EEG."""
        scorer, moments = Scorer(settings), []
        for kind in (Kind.SEIZURE, Kind.ADDED_SEIZURE):
            for values in itertools.chain.from_iterable(self.rows[kind].values()):
                if len(values) >= STRONGEST_STEPS:
                    times = STEP_SECONDS * np.arange(len(values))
                    moments.append(Moment(times, scorer.score(values), values).strongest())
        return moments


def _reference(scored: Sequence[tuple[_Fold, Confirmer]]) -> Reference:
    """From folds, each with trees that have not seen it."""
    by_fold = [fold.background_moments(trees) for fold, trees in scored]
    background = [moment for own in by_fold for moment in own]
    seizures = [moment for fold, trees in scored for moment in fold.seizure_moments(trees)]
    space = Space.of(np.vstack([moment.values for moment in [*background, *seizures]]))
    risen = np.vstack([own.risen_values for fold, _ in scored for own in fold.backgrounds])
    return Reference(
        space,
        Table.of(background, space),
        np.repeat(np.arange(len(by_fold)), [len(own) for own in by_fold]),
        Table.of(seizures, space),
        space.place(risen.mean(axis=0, dtype=np.float64)),
    )


def _read_fold(patients: Patients) -> _Fold:
    fold, mixer = _Fold(), Mixer(np.random.default_rng(0))
    for person, recordings in patients.items():
        for seen in patient_features(recordings):
            mixer.collect(person, seen)
            if not seen.has_lead_in:
                # Its first rows would teach that a stream that has just begun is a seizure.
                later = slice(_CLIP_SETTLED_STEPS, None)
                fold.rows[Kind.CLIP][person].append(seen.values[:, later][seen.ictal[:, later]])
                continue
            background = Background.of(seen)
            fold.backgrounds.append(background)
            risen = background.risen_values
            fold.rows[Kind.SEIZURE][person].append(seen.values[seen.ictal])
            for seizure in seen.excerpt.seizures:
                first = slice(to_steps(seizure.start), to_steps(seizure.start + ONSET_SECONDS))
                fold.rows[Kind.ONSET][person].append(seen.values[:, first][seen.ictal[:, first]])
            fold.rows[Kind.BACKGROUND][person].append(risen)
            fold.rows[Kind.LOUD_BACKGROUND][person].append(
                risen[features.rise_of(risen) > LOUD_RISE]
            )
    for person, kind, rows in mixer.rows():
        fold.rows[kind][person].append(rows)
    return fold


def _deal(patients: Patients) -> dict[str, int]:
    """Each person's fold. Those with seizures go round first, and then the rest by their hours,
    so that each fold gets its share of both."""

    def order(name: str) -> tuple[bool, float, str]:
        has_seizures = any(labelled.seizures for labelled in patients[name])
        seconds = sum(labelled.recording.duration for labelled in patients[name])
        return not has_seizures, -seconds, name

    return {name: turn % _FOLDS for turn, name in enumerate(sorted(patients, key=order))}


class Corpus:
    def __init__(self, patients: Patients, workers: Workers) -> None:
        with_seizures = [own for own in patients.values() if any(one.seizures for one in own)]
        if len(with_seizures) < 3:
            raise TuningError("training the confirmer needs seizures from at least 3 people")
        self.folds = _deal(patients)
        groups: list[dict[str, list[LabelledRecording]]] = [{} for _ in set(self.folds.values())]
        for name, fold in self.folds.items():
            groups[fold][name] = patients[name]
        self._folds = workers.run("reading", _read_fold, [(group,) for group in groups])

    def train(self, workers: Workers, recipe: Recipe | None = None) -> TunableModel:
        """One model from everyone."""
        return self._models([frozenset()], workers, recipe or Recipe())[0]

    def held_out(self, workers: Workers, recipe: Recipe | None = None) -> dict[str, TunableModel]:
        """For each person, a model whose trees and thresholds both come from others alone."""
        left_out = [frozenset([fold]) for fold in range(len(self._folds))]
        models = self._models(left_out, workers, recipe or Recipe())
        return {name: models[fold] for name, fold in self.folds.items()}

    def _models(
        self, left_out: Sequence[frozenset[int]], workers: Workers, recipe: Recipe
    ) -> list[TunableModel]:
        """Each fold's background is scored by trees that have seen neither it nor `left_out`."""
        folds = range(len(self._folds))
        pairs = (outer | {inner} for outer, inner in itertools.product(left_out, folds))
        needed = list(dict.fromkeys([*left_out, *pairs]))
        trees = self._fit_each(needed, _ONSET_ROWS, workers.within(0, 0.85), recipe)
        continuations = self._fit_each(
            left_out, _CONTINUATION_ROWS, workers.within(0.85, 1), recipe
        )
        models = []
        for outer in left_out:
            scored = [(self._folds[i], trees[outer | {i}]) for i in folds if i not in outer]
            peaks = [peak for fold, settings in scored for peak in fold.peaks(settings)]
            seconds = sum(own.seconds for fold, _ in scored for own in fold.backgrounds)
            thresholds = {
                setting: threshold_for(rate, peaks, seconds)
                for setting, rate in AIMS_PER_DAY.items()
            }
            trees[outer].continuation.CopyFrom(continuations[outer])
            trees[outer].continuation.threshold = _CONTINUATION_THRESHOLD
            models.append(TunableModel(trees[outer], thresholds, _reference(scored)))
        return models

    def _fit_each(
        self,
        left_out: Sequence[frozenset[int]],
        counts: Mapping[Kind, int],
        workers: Workers,
        recipe: Recipe,
    ) -> dict[frozenset[int], Confirmer]:
        trees: dict[frozenset[int], Confirmer] = {}
        for done in range(0, len(left_out), _FOLDS):  # a few at a time, as each has 60 MB of rows
            batch = left_out[done : done + _FOLDS]
            tasks = [(*self._training_rows(without, counts), recipe) for without in batch]
            stage = workers.within(done / len(left_out), (done + len(batch)) / len(left_out))
            trees |= dict(zip(batch, stage.run("training", _fit, tasks), strict=True))
        return trees

    def _training_rows(
        self, left_out: frozenset[int], counts: Mapping[Kind, int]
    ) -> tuple[Floats, Floats]:
        """Those of seizures, and the others."""
        kept = [fold for number, fold in enumerate(self._folds) if number not in left_out]
        ictal: list[Floats] = []
        quiet: list[Floats] = []
        for kind, count in counts.items():
            by_person = [parts for fold in kept for parts in fold.rows[kind].values()]
            (ictal if kind in _ICTAL else quiet).extend(_draw(by_person, kind, count))
        if not ictal or not quiet:
            raise TuningError("training the confirmer needs more seizures, and background too")
        return np.vstack(ictal), np.vstack(quiet)


def _draw(by_person: Sequence[Sequence[Floats]], kind: Kind, wanted: int) -> list[Floats]:
    """A sample in which a person with more EEG counts for more, but not in proportion."""
    power = _POWERS.get(kind, 0.5)
    parts, weights = [], []
    for own in by_person:
        total = sum(map(len, own))
        parts += [part for part in own if len(part)]
        weights += [len(part) / total * total**power for part in own if len(part)]
    if not parts:
        return []
    random = np.random.default_rng(0)
    counts = random.multinomial(wanted, np.divide(weights, sum(weights)))
    return [random.choice(part, count) for part, count in zip(parts, counts, strict=True)]
