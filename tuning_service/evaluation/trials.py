"""Runs a profile, or per-patient tuning by cross-validation, over labelled patients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from onsetwatch.detectors.rule import Alarm
from onsetwatch.errors import ProfileError
from onsetwatch.interval import Interval
from onsetwatch.parallel.workers import Workers
from onsetwatch.pipeline import Pipeline, detect, replay
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import TuningOptions
from tuning_service.causes import TuningError
from tuning_service.evaluation.patients import Patients
from tuning_service.fitting.choosing.options import builds_on_built_in
from tuning_service.fitting.examples.labelled import LabelledRecording, shared_channels
from tuning_service.fitting.examples.reference import TunableModel
from tuning_service.fitting.tuner import tune

Fold = tuple[list[LabelledRecording], list[LabelledRecording]]
"""What is tuned on, and what is scored."""
_LONGEST_WARM_UP_SECONDS = 200


@dataclass(frozen=True)
class Outcome:
    patient: str
    recording: str
    duration: float
    seizures: Sequence[Interval]
    alarms: Sequence[Alarm]
    profile: str
    cold_seizures: int = 0
    """Those that began before the detectors had warmed up."""


def count_cold(labelled: LabelledRecording, profile: Profile) -> int:
    """The seizures that begin before the detectors have warmed up."""
    recording, cold = labelled.recording, 0
    for seizure in labelled.seizures:
        if seizure.start < _LONGEST_WARM_UP_SECONDS:
            pipeline = Pipeline(profile, recording.labels, recording.sampling_frequency)
            list(replay(recording, pipeline, 0, seizure.start))
            cold += not pipeline.ready
    return cold


def cold_note(outcomes: Sequence[Outcome]) -> str:
    """Empty if every seizure met warm detectors."""
    cold = sum(outcome.cold_seizures for outcome in outcomes)
    seizures = sum(len(outcome.seizures) for outcome in outcomes)
    if not cold:
        return ""
    return (
        f"{cold} of {seizures} seizures began before the detectors had warmed up. "
        "With more EEG before them, it may find more, and sooner."
    )


def _run(patient: str, labelled: LabelledRecording, profile: Profile) -> Outcome:
    try:
        alarms = detect(labelled.recording, profile)
    except ProfileError as error:
        raise ProfileError(f"{labelled.name}: {error}") from None
    return Outcome(
        patient,
        labelled.name,
        labelled.recording.duration,
        labelled.seizures,
        alarms,
        profile.description,
        count_cold(labelled, profile),
    )


def run_profiles(
    patients: Patients, profiles: Mapping[str, Profile], workers: Workers
) -> list[Outcome]:
    """An outcome for each recording, under its patient's profile."""
    tasks = [
        (name, labelled, profiles[name]) for name, theirs in patients.items() for labelled in theirs
    ]
    return workers.run("detecting", _run, tasks)


def held_out_folds(recordings: Sequence[LabelledRecording]) -> list[Fold]:
    """Each recording with a seizure in turn, with its share of those that have none."""
    ictal = [labelled for labelled in recordings if labelled.seizures]
    quiet = [labelled for labelled in recordings if not labelled.seizures]
    if len(ictal) < 2:
        return []
    folds = []
    for index, with_seizure in enumerate(ictal):
        scored = [with_seizure, *quiet[index :: len(ictal)]]
        folds.append(([labelled for labelled in recordings if labelled not in scored], scored))
    return folds


def chronological_folds(recordings: Sequence[LabelledRecording]) -> list[Fold]:
    """Tuned after each recording with a seizure, and scored up to and including the next."""
    ends = [index + 1 for index, labelled in enumerate(recordings) if labelled.seizures]
    folds = zip(ends, [*ends[1:], len(recordings)], strict=False)
    return [
        (list(recordings[:start]), list(recordings[start:end]))
        for start, end in folds
        if start < end
    ]


def fit_fold(fold: Fold, options: TuningOptions, model: TunableModel | None) -> Profile | str:
    """Its profile, or why it has none."""
    training, held_out = fold
    # Only channels that the held-out recordings have too; their names give nothing away.
    narrowed = TuningOptions.FromString(options.SerializeToString())
    narrowed.channels[:] = shared_channels([*training, *held_out], options.channels)
    try:
        return tune(training, narrowed, model=model).profile
    except TuningError as error:
        if builds_on_built_in(options):  # it always has a result
            raise
        return str(error)


def fit_folds(
    folds: Mapping[str, Sequence[Fold]],
    options: TuningOptions,
    models: Mapping[str, TunableModel],
    workers: Workers,
    doing: str = "tuning",
) -> list[Profile | str]:
    """For each fold in order, its profile or why it has none.

    Method, channel and threshold are all chosen inside each fold, by `tune` itself.
    """
    tasks = [(fold, options, models.get(name)) for name, theirs in folds.items() for fold in theirs]
    return workers.run(doing, fit_fold, tasks)


def _run_fitted(patient: str, labelled: LabelledRecording, fitted: Profile | str) -> Outcome:
    if isinstance(fitted, Profile):
        return _run(patient, labelled, fitted)
    duration = labelled.recording.duration
    return Outcome(patient, labelled.name, duration, labelled.seizures, [], f"not fitted: {fitted}")


def run_tuned(
    folds: Mapping[str, Sequence[Fold]],
    options: TuningOptions,
    models: Mapping[str, TunableModel],
    workers: Workers,
) -> list[Outcome]:
    """An outcome for each held-out recording, under the profile that its fold has fitted."""
    fitted = fit_folds(folds, options, models, workers.within(0, 0.9))
    held_out = [(name, fold[1]) for name, theirs in folds.items() for fold in theirs]
    tasks = [
        (name, labelled, profile)
        for (name, recordings), profile in zip(held_out, fitted, strict=True)
        for labelled in recordings
    ]
    return workers.within(0.9, 1).run("scoring", _run_fitted, tasks)
