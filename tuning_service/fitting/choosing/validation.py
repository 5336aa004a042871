"""Fits each method on some excerpts of the EEG and runs it on the others."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from onsetwatch.blocks import TICKS_PER_SECOND, Flags, Ints, any_row
from onsetwatch.detectors import line_length
from onsetwatch.detectors.methods import build_detector, make_entry
from onsetwatch.detectors.rule import AlarmRule, ChangeKind
from onsetwatch.measuring.scoring import Score, score
from onsetwatch.parallel.workers import Workers
from onsetwatch.profiles import SAMPLING_FREQUENCY
from onsetwatch.v1.diagnostics_pb2 import Diagnostics
from onsetwatch.v1.profile_pb2 import Detector, Rule
from tuning_service.causes import TuningError
from tuning_service.fitting.examples.labelled import Excerpt
from tuning_service.fitting.examples.sampling import begins_in
from tuning_service.fitting.fitters import FITTERS
from tuning_service.fitting.fitters.protocol import Training

_MAX_FOLDS = 8
# What a fit holds in memory. Scoring always covers everything.
_TRAINING_BACKGROUND_SECONDS = 3600
_TRAINING_SEIZURE_EXCERPTS = 40
_TRAINING_FALSE_ALARM_EXCERPTS = 40


@dataclass(frozen=True)
class Plan:
    excerpts: Sequence[Excerpt]
    channels: tuple[str, ...]
    folds: Sequence[int]
    """For each excerpt, the fold that holds it out."""

    @classmethod
    def of(
        cls, excerpts: Sequence[Excerpt], channels: tuple[str, ...], most_folds: int = _MAX_FOLDS
    ) -> "Plan":
        """Deals the recordings with seizures to the folds in turn, and then the other excerpts.

        If one recording has all the seizures, its excerpts are dealt singly.
        """
        with_seizures = {id(excerpt.labelled) for excerpt in excerpts if excerpt.seizures}

        def group_of(excerpt: Excerpt) -> int:
            stays_whole = len(with_seizures) > 1 and id(excerpt.labelled) in with_seizures
            return id(excerpt.labelled) if stays_whole else id(excerpt)

        ictal_groups = dict.fromkeys(group_of(excerpt) for excerpt in excerpts if excerpt.seizures)
        dealing_order = ictal_groups | dict.fromkeys(map(group_of, excerpts))
        fold_count = min(len(ictal_groups), most_folds)
        folds = {group: turn % fold_count for turn, group in enumerate(dealing_order)}
        return cls(excerpts, channels, [folds[group_of(excerpt)] for excerpt in excerpts])

    @property
    def fold_count(self) -> int:
        return max(self.folds) + 1

    @property
    def holds_out(self) -> bool:
        return self.fold_count > 1


@dataclass
class Trial:
    """One method on one channel, or on all of them."""

    method: str
    channel: str
    by_fold: list[Detector | None] = field(default_factory=list)
    """None where the fit failed, which counts as finding nothing."""
    final: Detector | None = None
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    failure: str = ""
    active_ticks: list[Ints] = field(default_factory=list)
    """For each excerpt, where the detector that had not seen it was active."""


def run_trials(
    plan: Plan, methods: Sequence[str], recipe: Training, workers: Workers
) -> list[Trial]:
    """`recipe` carries the user's options; its excerpts are filled in for each fold."""
    chosen = _training_excerpts(plan, recipe, workers.within(0, 0.05))
    training = [(plan.excerpts[index], plan.folds[index]) for index in chosen]
    tasks = [
        (Trial(method, channel), training, plan.fold_count, recipe)
        for method in methods
        for channel in _channels_to_try(method, plan.channels)
    ]
    trials = workers.within(0.05, 0.7).run("fitting", _fit, tasks)
    runs = [
        (excerpt, plan.channels, [trial.by_fold[fold] for trial in trials])
        for excerpt, fold in zip(plan.excerpts, plan.folds, strict=True)
    ]
    for activity in workers.within(0.7, 1).run("scoring", run_detectors, runs):
        for trial, ticks in zip(trials, activity, strict=True):
            trial.active_ticks.append(ticks)
    return trials


def _channels_to_try(method: str, channels: Sequence[str]) -> list[str]:
    """Each channel alone; and all together, which is called "", if the method can take them."""
    together = FITTERS[method].takes_many_channels and len(channels) > 1
    return ["", *channels] if together else list(channels)


def held_out_scores(plan: Plan, rule: Rule, trial: Trial) -> list[Score]:
    """For each excerpt, what the rule makes of the detector that had not seen it."""
    scores = []
    for excerpt, ticks in zip(plan.excerpts, trial.active_ticks, strict=True):
        flags = np.zeros((1, int(excerpt.span.duration * TICKS_PER_SECOND) + 2), np.bool_)
        flags[0, ticks] = True
        changes = AlarmRule(rule, {trial.method: ("",)}).process({trial.method: flags})
        alarms = [change.at_seconds for change in changes if change.kind is ChangeKind.ALARM]
        scores.append(score(alarms, excerpt.seizures, excerpt.span.duration))
    return scores


def run_detectors(
    excerpt: Excerpt, channels: tuple[str, ...], entries: Sequence[Detector | None]
) -> list[Ints]:
    """The ticks in which each detector is active, from a cold start."""
    block = excerpt.load(channels).block
    found: list[Ints] = []
    for entry in entries:
        active: Flags = np.zeros(0, np.bool_)
        if entry is not None:
            names = list(entry.channels or channels)
            detector = build_detector(entry, names, SAMPLING_FREQUENCY)
            active = any_row(detector.process(block.pick([channels.index(n) for n in names])))
        found.append(np.flatnonzero(active).astype(np.int32))
    return found


def _training_excerpts(plan: Plan, recipe: Training, workers: Workers) -> list[int]:
    """The latest seizures and false alarms, and background: half the busiest, half spread out."""
    excerpts = plan.excerpts
    given = [*recipe.given_seizures, *recipe.given_background]
    chosen = {i for i, excerpt in enumerate(excerpts) for span in given if begins_in(span, excerpt)}
    ictal = [i for i, excerpt in enumerate(excerpts) if excerpt.seizures]
    marked = [i for i, excerpt in enumerate(excerpts) if excerpt.false_alarms]
    chosen.update(ictal[-_TRAINING_SEIZURE_EXCERPTS:], marked[-_TRAINING_FALSE_ALARM_EXCERPTS:])
    rest = [i for i, excerpt in enumerate(excerpts) if i not in chosen and not excerpt.seizures]
    share = _TRAINING_BACKGROUND_SECONDS / max(1, sum(excerpts[i].span.duration for i in rest))
    if share >= 1:
        return sorted(chosen.union(rest))
    scout = [make_entry("line-length", line_length.default())]
    busy = workers.run(
        "surveying", run_detectors, [(excerpts[i], plan.channels, scout) for i in rest]
    )
    half = max(1, round(share * len(rest) / 2))
    busiest = np.argsort([-len(ticks) for (ticks,) in busy], kind="stable")[:half]
    spread = np.linspace(0, len(rest) - 1, half).round().astype(int)
    return sorted(chosen.union(rest[i] for i in [*busiest, *spread]))


def _fit(
    trial: Trial, excerpts: Sequence[tuple[Excerpt, int]], fold_count: int, recipe: Training
) -> Trial:
    channels = (trial.channel,) if trial.channel else recipe.channels
    loaded = [(excerpt.load(channels), fold) for excerpt, fold in excerpts]

    def without(held_out: int | None) -> tuple[Detector, Diagnostics]:
        kept = [conditioned for conditioned, fold in loaded if fold != held_out]
        fit = FITTERS[trial.method].fit(replace(recipe, excerpts=kept, channels=channels))
        return make_entry(trial.method, fit.settings, channels), fit.diagnostics

    trial.by_fold = [None] * fold_count
    try:
        trial.final, trial.diagnostics = without(None)
    except TuningError as error:
        trial.failure = str(error)
        return trial
    for fold in range(fold_count):
        with suppress(TuningError):
            trial.by_fold[fold] = without(fold)[0] if fold_count > 1 else trial.final
    return trial
