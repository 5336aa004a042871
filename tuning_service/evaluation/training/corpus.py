"""Trains the confirmer, and sets its thresholds on people whom the model has not seen."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from onsetwatch.blocks import Flags, Floats
from onsetwatch.detectors.confirmer.model import with_rules
from onsetwatch.parallel.workers import Workers
from onsetwatch.v1.confirmer_pb2 import Confirmer
from tuning_service.causes import TuningError
from tuning_service.evaluation.patients import Patients
from tuning_service.evaluation.training.kinds import PERCENTS, SEIZURE_PERCENTS, RowKind, Rows
from tuning_service.evaluation.training.learning import Recipe, learn
from tuning_service.evaluation.training.material import read_material
from tuning_service.evaluation.training.references import Unseen, make_reference
from tuning_service.evaluation.training.scenes import make_scenes
from tuning_service.evaluation.training.thresholds import threshold_for
from tuning_service.fitting.examples.labelled import LabelledRecording
from tuning_service.fitting.examples.reference import TunableModel
from tuning_service.fitting.scoring.budget import AIMS_PER_DAY

_FOLDS = 6
_FITS_AT_A_TIME = 4  # each has 80 MB of rows
_REFERENCE_SEIZURES_OF_A_FOLD = 70

LeftOut = frozenset[int]


def _deal(patients: Patients) -> dict[str, int]:
    """Each person's fold. Those with seizures go round first, and then the rest by their hours,
    so that each fold gets its share of both."""

    def order(name: str) -> tuple[bool, float, str]:
        has_seizures = any(labelled.seizures for labelled in patients[name])
        seconds = sum(labelled.recording.duration for labelled in patients[name])
        return not has_seizures, -seconds, name

    return {name: turn % _FOLDS for turn, name in enumerate(sorted(patients, key=order))}


class Corpus:
    """Each fold's seizures are laid on each fold's background. A model that leaves a fold out
    leaves out every scene to which that fold has given anything."""

    def __init__(self, patients: Patients, workers: Workers, recipe: Recipe | None = None) -> None:
        with_seizures = [name for name in patients if any(r.seizures for r in patients[name])]
        if len(with_seizures) < 3:
            raise TuningError("training the confirmer needs seizures from at least 3 people")
        self._recipe = recipe or Recipe()
        self.folds = _deal(patients)
        groups: list[dict[str, list[LabelledRecording]]] = [{} for _ in set(self.folds.values())]
        for name, fold in self.folds.items():
            groups[fold][name] = patients[name]
        materials = workers.within(0, 0.3).run("reading", read_material, [(g,) for g in groups])
        self._backgrounds = [material.backgrounds for material in materials]
        self._rows = {frozenset([fold]): material.rows for fold, material in enumerate(materials)}
        self._seizures: list[list[Floats]] = []
        pairs = list(itertools.product(range(len(groups)), repeat=2))
        tasks = [
            (
                *(materials[laid].overlays, materials[under].hosts, self._recipe.scenes),
                *((laid, under), _REFERENCE_SEIZURES_OF_A_FOLD if laid == under else 0),
            )
            for laid, under in pairs
        ]
        made = workers.within(0.3, 1).run("mixing", make_scenes, tasks)
        for (laid, under), scenes in zip(pairs, made, strict=True):
            self._rows.setdefault(frozenset([laid, under]), []).extend(scenes.rows)
            if laid == under:
                self._seizures.append(scenes.seizures)

    def train(self, workers: Workers) -> TunableModel:
        """One model from everyone."""
        return self._models([frozenset()], workers)[0]

    def held_out(self, workers: Workers) -> dict[str, TunableModel]:
        """For each person, a model whose scores and thresholds both come from others alone."""
        left_out = [frozenset([fold]) for fold in range(len(self._backgrounds))]
        models = self._models(left_out, workers)
        return {name: models[fold] for name, fold in self.folds.items()}

    def _models(self, left_out: Sequence[LeftOut], workers: Workers) -> list[TunableModel]:
        """Each fold's background is scored by a model that has seen neither it nor `left_out`."""
        folds = range(len(self._backgrounds))
        pairs = (outer | {inner} for outer, inner in itertools.product(left_out, folds))
        learnt = self._fit_each(list(dict.fromkeys([*left_out, *pairs])), workers)
        models = []
        for outer in left_out:
            unseen = [
                Unseen(learnt[outer | {fold}], self._backgrounds[fold], self._seizures[fold])
                for fold in folds
                if fold not in outer
            ]
            peaks = [peak for part in unseen for peak in part.peaks()]
            seconds = sum(background.seconds for part in unseen for background in part.backgrounds)
            thresholds = {
                setting: threshold_for(rate, peaks, seconds)
                for setting, rate in AIMS_PER_DAY.items()
            }
            models.append(TunableModel(learnt[outer], thresholds, make_reference(unseen)))
        return models

    def _fit_each(self, left_out: Sequence[LeftOut], workers: Workers) -> dict[LeftOut, Confirmer]:
        learnt, recipe = [], self._recipe
        for done in range(0, len(left_out), _FITS_AT_A_TIME):
            batch = left_out[done : done + _FITS_AT_A_TIME]
            tasks = [(*self._examples(without), recipe) for without in batch]
            stage = workers.within(done / len(left_out), (done + len(batch)) / len(left_out))
            learnt += stage.run("training", learn, tasks)
        return dict(zip(left_out, map(with_rules, learnt), strict=True))

    def _examples(self, left_out: LeftOut) -> tuple[Floats, Flags]:
        """Rows of features, and whether each is of a seizure."""
        kept = [rows for folds in self._rows if not folds & left_out for rows in self._rows[folds]]
        drawn = {
            kind: _draw(
                (r for r in kept if r.kind is kind), round(percent * self._recipe.rows / 100)
            )
            for kind, percent in PERCENTS.items()
        }
        counts = [sum(map(len, parts)) for parts in drawn.values()]
        is_seizure = np.repeat([kind in SEIZURE_PERCENTS for kind in drawn], counts)
        if not drawn[RowKind.ADDED_SEIZURE] or is_seizure.all():
            raise TuningError("training the confirmer needs more seizures, and background too")
        return np.vstack(list(itertools.chain(*drawn.values()))), is_seizure


def _draw(of_a_kind: Iterable[Rows], wanted: int) -> list[Floats]:
    parts = [rows for rows in of_a_kind if len(rows.values)]
    if not parts:
        return []
    random = np.random.default_rng(0)
    weights = np.array([rows.weight * len(rows.values) for rows in parts])
    counts = random.multinomial(wanted, weights / weights.sum())
    return [random.choice(rows.values, count) for rows, count in zip(parts, counts, strict=True)]
