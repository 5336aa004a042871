"""Runs a profile, or per-patient tuning by cross-validation, over labelled patients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from onsetwatch.errors import ProfileError
from onsetwatch.interval import Interval
from onsetwatch.pipeline import detect
from onsetwatch.rule import Alarm
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import TuningOptions
from tuning_service.evaluation.patients import Patients
from tuning_service.fitting.labelled import LabelledRecording, TuningError, shared_channels
from tuning_service.fitting.options import builds_on_built_in
from tuning_service.fitting.reference import TunableModel
from tuning_service.fitting.tuner import tune
from tuning_service.fitting.workers import Workers

Fold = tuple[list[LabelledRecording], list[LabelledRecording]]
"""What is tuned on, and what is scored."""


@dataclass(frozen=True)
class Outcome:
    patient: str
    recording: str
    duration: float
    seizures: Sequence[Interval]
    alarms: Sequence[Alarm]
    profile: str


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
    )


def run_profiles(
    patients: Patients, profiles: Mapping[str, Profile], workers: Workers
) -> list[Outcome]:
    tasks = [(name, labelled, profiles[name]) for name, own in patients.items() for labelled in own]
    return workers.run("detecting", _run, tasks)


def held_out_folds(recordings: Sequence[LabelledRecording]) -> list[Fold]:
    """Each recording with a seizure in turn, with its share of those that have none."""
    ictal = [labelled for labelled in recordings if labelled.seizures]
    quiet = [labelled for labelled in recordings if not labelled.seizures]
    if len(ictal) < 2:
        return []
    folds = []
    for index, own in enumerate(ictal):
        scored = [own, *quiet[index :: len(ictal)]]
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


def _run_fold(
    patient: str, fold: Fold, options: TuningOptions, model: TunableModel | None
) -> list[Outcome]:
    training, test = fold
    try:
        profile = tune(training, options, model=model).profile
    except TuningError as error:
        if builds_on_built_in(options):  # it always has a result
            raise
        return [
            Outcome(patient, e.name, e.recording.duration, e.seizures, [], f"not fitted: {error}")
            for e in test
        ]
    return [_run(patient, labelled, profile) for labelled in test]


def run_tuned(
    folds: Mapping[str, Sequence[Fold]],
    options: TuningOptions,
    models: Mapping[str, TunableModel],
    workers: Workers,
) -> list[Outcome]:
    """Method, channel and threshold are all chosen inside each fold, by `tune` itself."""
    tasks = []
    for name, own in folds.items():
        for training, test in own:
            # Only channels that the held-out recordings have too; their names give nothing away.
            narrowed = TuningOptions.FromString(options.SerializeToString())
            narrowed.channels[:] = shared_channels([*training, *test], options.channels)
            tasks.append((name, (training, test), narrowed, models.get(name)))
    return [
        outcome for fold in workers.run("tuning and scoring", _run_fold, tasks) for outcome in fold
    ]
