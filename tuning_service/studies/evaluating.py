"""Scores a profile, per-patient tuning, or every method side by side, on labelled patients."""

import os
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from onsetwatch.commands.outputs import check_output, write_page
from onsetwatch.commands.progress import ProgressBar
from onsetwatch.detectors import scalp
from onsetwatch.detectors.methods import plugin_names
from onsetwatch.errors import OnsetwatchError, ProfileError
from onsetwatch.files import check_ending
from onsetwatch.notebook.detecting import ProfileSource, as_profile
from onsetwatch.parallel.workers import Workers
from onsetwatch.pipeline import Pipeline
from onsetwatch.profiles import check_runs_here, default_profile, method_profile
from onsetwatch.recordings.in_memory import Source
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import TuningOptions
from tuning_service.causes import TuningError
from tuning_service.evaluation import trials
from tuning_service.evaluation.patients import Patients, load_patients
from tuning_service.evaluation.side_by_side.entrants import Entrant, Models, choose_entrants
from tuning_service.evaluation.side_by_side.notes import notes_on
from tuning_service.evaluation.side_by_side.page import render_page
from tuning_service.evaluation.side_by_side.runs import list_scored, run_entrants
from tuning_service.evaluation.side_by_side.summary import summarise_methods
from tuning_service.evaluation.summary import summarise_patients
from tuning_service.evaluation.training.corpus import Corpus
from tuning_service.executors import open_workers
from tuning_service.fitting.choosing.options import CONFIRMER, check_options, setting_of
from tuning_service.fitting.examples.labelled import load_recordings, shared_channels
from tuning_service.studies.arguments import Tell, as_list, as_options, warn
from tuning_service.studies.results import Comparison, Evaluation

VALIDATIONS = {"recording": trials.held_out_folds, "chronological": trials.chronological_folds}
_SEEN = (
    "The shipped confirmer was trained on parts of CHB-MIT, Siena and the other sets in "
    "docs/figures.md. For those people these figures are not held out; --train-on makes them so."
)
_CHOSEN = (
    "The settings of the methods alone were chosen on parts of CHB-MIT and the other sets in "
    "docs/figures.md. For those people these figures are not held out."
)
Folds = dict[str, list[trials.Fold]]
PatientSources = Source | Iterable[Source] | Mapping[str, Any]
"""Folders of patients, one patient's recordings, or each patient's by name."""


@dataclass(frozen=True)
class _Loader:
    same_person: Sequence[tuple[str, str]]
    sampling_frequency: float | None
    tell: Tell

    def load(self, given: PatientSources) -> Patients:
        if not isinstance(given, Mapping):
            sources = as_list(given)
            if all(isinstance(each, str | os.PathLike) for each in sources):
                folders, rate = map(Path, sources), self.sampling_frequency
                return load_patients(folders, self.same_person, rate, self.tell, go_on=True)
            given = {"patient": sources}
        if self.same_person:
            raise OnsetwatchError(
                "same_person is for folders; give their recordings under one name"
            )
        loaded = {
            str(name): load_recordings(as_list(theirs), self.sampling_frequency, self.tell)
            for name, theirs in given.items()
        }
        return {name: theirs for name, theirs in loaded.items() if theirs}


def evaluate(
    patients: PatientSources,
    profile: ProfileSource | Sequence[ProfileSource] | Mapping[str, ProfileSource] = None,
    *,
    tuned: bool = False,
    compare: bool = False,
    validation: str = "recording",
    train_on: PatientSources | None = None,
    same_person: Sequence[tuple[str, str]] = (),
    min_seizures: int = 0,
    report: str | os.PathLike[str] | None = None,
    sampling_frequency: float | None = None,
    jobs: int | None = 1,
    dask: str | None = None,
    tell: Tell = warn,
    **options: Any,
) -> Evaluation:
    """Scores `profile`, or with `tuned` one that is fitted without the recording that it runs on.

    `patients` are folders, one patient's recordings, or a dictionary of recordings by patient.
    `compare` sets every method side by side, with any number of profiles, as a list or by name.
    `options` are those of `tune`. `jobs=None` takes every core.
    """
    notes: list[str] = []
    chosen = as_options(options)
    given = _given_profiles(profile)
    given |= _plugins(chosen, notes) if compare else {}
    page = Path(report) if report else None
    _check(chosen, given, validation, page, tuned=tuned, compare=compare, trains=bool(train_on))

    def note(text: str) -> None:
        notes.append(text)
        tell(text)

    loaded = _Loader(same_person, sampling_frequency, note).load(patients)
    kept = _with_enough(loaded, min_seizures, notes)
    folds = _folds(kept, validation) if tuned or compare else {}
    entrants = _entrants(chosen, given, notes, tuned=tuned, can_fit=bool(folds)) if compare else []
    if tuned or any(entrant.is_fitted for entrant in entrants):
        kept = _scored_by_folds(kept, folds, notes, tuned=tuned, compare=compare)
    else:
        folds = {}
    if not kept or (tuned and not folds):
        raise OnsetwatchError(
            "no patient has enough recordings with seizures, and a channel that they share, "
            "to be scored this way"
        )
    if compare:
        _check_fit(given, kept)
    only = (
        None
        if tuned or compare
        else next(iter(given.values()), default_profile(setting_of(chosen)))
    )
    notes += _not_held_out(chosen, only, tuned=tuned, compare=compare, trains=bool(train_on))
    with ProgressBar() as progress, open_workers(dask, jobs, progress) as workers:
        models: Models = {}
        if train_on:
            others = _Loader(same_person, sampling_frequency, tell).load(train_on)
            models, workers = _models(others, kept, workers.within(0, 0.5)), workers.within(0.5, 1)
        if compare:
            return _compare(entrants, kept, folds, models, notes, page, workers)
        if only is None:
            outcomes = trials.run_tuned(folds, chosen, models, workers)
        else:
            trained = {
                name: default_profile(setting_of(chosen), model=models[name]) for name in models
            }
            outcomes = trials.run_profiles(kept, dict.fromkeys(kept, only) | trained, workers)
    cold = trials.cold_note(outcomes)
    return Evaluation(summarise_patients(outcomes) | {"notes": [*notes, cold] if cold else notes})


def _given_profiles(given: Any) -> dict[str, Profile]:
    """By name: that of its file, or else its description."""
    if isinstance(given, Mapping):
        named = [(str(name), as_profile(each)) for name, each in given.items()]
    else:
        named = []
        for each in [] if given is None else as_list(given):
            profile = as_profile(each)
            named.append((profile.description if each is profile else Path(each).stem, profile))
    profiles: dict[str, Profile] = {}
    for number, (name, profile) in enumerate(named, 1):
        check_runs_here(profile)
        profiles[name if name and name not in profiles else f"{name} ({number})".strip()] = profile
    return profiles


def _plugins(options: TuningOptions, notes: list[str]) -> dict[str, Profile]:
    """Those that `options` name, from which they are taken out; or all, if it names no method."""
    installed = plugin_names()
    if named := [name for name in options.methods if name in installed]:
        options.methods[:] = [name for name in options.methods if name not in named] or [CONFIRMER]
        return {name: method_profile(name) for name in named}
    profiles = {}
    for name in [] if options.methods else installed:
        try:
            profiles[name] = method_profile(name)
        except ProfileError as error:
            notes.append(f"Not run: {error}.")
    return profiles


def _check(
    options: TuningOptions,
    given: Mapping[str, Profile],
    validation: str,
    page: Path | None,
    *,
    tuned: bool,
    compare: bool,
    trains: bool,
) -> None:
    for_fitting = [field.name for field, _ in options.ListFields() if field.name != "setting"]
    mistakes = {
        f"validation must be {' or '.join(map(repr, VALIDATIONS))}": validation not in VALIDATIONS,
        "several profiles need compare=True": len(given) > 1 and not compare,
        "tuned makes its own profiles, and takes none": given and tuned and not compare,
        "train_on is for the built-in profile, or for tuned": given and trains and not compare,
        "a profile goes with no setting": given and options.setting and not compare,
        "a report needs compare=True": page and not compare,
        f"{', '.join(for_fitting)}: that needs tuned or compare": for_fitting
        and not (tuned or compare),
        "channels needs tuned=True; unfitted methods watch every channel": options.channels
        and not tuned,
    }
    if mistake := next((words for words, is_made in mistakes.items() if is_made), None):
        raise OnsetwatchError(mistake)
    check_options(options)
    check_output(page)
    check_ending(page, ".html", ".htm")


def _check_fit(profiles: Mapping[str, Profile], patients: Patients) -> None:
    """Before the work, as a profile that is given has its turn last."""
    shapes = {
        (tuple(each.recording.labels), each.recording.sampling_frequency): each.name
        for theirs in patients.values()
        for each in theirs
    }
    for (name, profile), (shape, recording) in product(profiles.items(), shapes.items()):
        try:
            Pipeline(profile, *shape)
        except ProfileError as error:
            raise ProfileError(f"{name!r} cannot run on {recording}: {error}") from None


def _with_enough(everyone: Patients, min_seizures: int, notes: list[str]) -> Patients:
    kept = {
        name: recordings
        for name, recordings in everyone.items()
        if sum(len(each.seizures) for each in recordings) >= min_seizures
    }
    if left_out := [name for name in everyone if name not in kept]:
        notes.append(f"Left out, with too few seizures: {', '.join(left_out)}.")
    return kept


def _models(others: Patients, patients: Patients, workers: Workers) -> Models:
    corpus = Corpus(others, workers.within(0, 0.2))
    models = corpus.held_out(workers.within(0.2, 1)) if patients.keys() & corpus.folds else {}
    if strangers := patients.keys() - models:
        models |= dict.fromkeys(strangers, corpus.train(workers.within(0.9, 1)))
    return models


def _folds(patients: Patients, validation: str) -> Folds:
    """Of the patients who can be fitted."""
    folds = {}
    for name, recordings in patients.items():
        try:
            shared_channels(recordings)
        except TuningError:
            continue
        if its_folds := VALIDATIONS[validation](recordings):
            folds[name] = its_folds
    return folds


def _scored_by_folds(
    patients: Patients, fitted: Container[str], notes: list[str], *, tuned: bool, compare: bool
) -> Patients:
    """A comparison also keeps the people without seizures, for their false alarms."""
    kept = {
        name: recordings
        for name, recordings in patients.items()
        if name in fitted or (compare and not any(labelled.seizures for labelled in recordings))
    }
    if left_out := [name for name in patients if name not in kept]:
        notes.append(
            "Left out, as fitting takes two recordings with seizures and a channel that all their "
            f"recordings share: {', '.join(left_out)}."
        )
        if not tuned:
            notes.append("To keep them, narrow --method to those that need no fitting.")
    return kept


def _entrants(
    options: TuningOptions,
    given: Mapping[str, Profile],
    notes: list[str],
    *,
    tuned: bool,
    can_fit: bool,
) -> list[Entrant]:
    entrants = choose_entrants(options, given, tuned=tuned)
    if given:
        notes.append(
            "A profile that is given runs as it is: it is held out only if you kept it so."
        )
    unfit = [entrant.name for entrant in entrants if entrant.is_fitted and not can_fit]
    if unfit:
        notes.append(
            f"Not run: {', '.join(unfit)}. They must be fitted, which takes a patient who has two "
            "recordings with seizures."
        )
    return [entrant for entrant in entrants if entrant.name not in unfit]


def _not_held_out(
    options: TuningOptions, only: Profile | None, *, tuned: bool, compare: bool, trains: bool
) -> list[str]:
    if only:
        confirms = any(entry.HasField("confirmer") for entry in only.detectors)
        is_chosen = any(
            only == method_profile(entry.id, setting=setting)
            for entry in only.detectors
            for setting in scalp.POINTS.get(entry.id, ())
        )
    else:
        confirms = compare or CONFIRMER in (options.methods or [CONFIRMER])
        is_chosen = bool(options.setting and not tuned)
    return [_SEEN] * (confirms and not trains) + [_CHOSEN] * is_chosen


def _compare(
    entrants: Sequence[Entrant],
    patients: Patients,
    folds: Folds,
    models: Models,
    notes: Sequence[str],
    page: Path | None,
    workers: Workers,
) -> Comparison:
    scored = list_scored(patients, folds)
    results = run_entrants(entrants, scored, folds, models, workers.within(0, 0.9))
    with_seizures = {
        name for name, theirs in patients.items() if any(labelled.seizures for labelled in theirs)
    }
    summary = summarise_methods(results, with_seizures)
    summary["notes"] = [*notes, *notes_on(scored, results)]
    if page:
        write_page(page, render_page(summary, scored, results, workers.within(0.9, 1)))
    return Comparison(summary)
