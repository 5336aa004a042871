"""What a job does in its own process: fit a profile, and replay it beside the running one."""

from collections.abc import Sequence
from dataclasses import dataclass

from onsetwatch.parallel.workers import Workers
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import TuningOptions, TuningResult
from onsetwatch.v1.tuning_pb2 import Comparison
from tuning_service.causes import TuningError, cause
from tuning_service.fitting.examples.labelled import LabelledRecording, shared_channels
from tuning_service.fitting.report import render_report
from tuning_service.fitting.scoring.comparison import compare
from tuning_service.fitting.scoring.replays import Replays
from tuning_service.fitting.tuner import add_cautions, tune
from tuning_service.server.jobs.missed import count_missed
from tuning_service.server.jobs.outcomes import Order, Outcome
from tuning_service.server.rollouts import profile_history, running
from tuning_service.server.rollouts.approval import is_worth_offering
from tuning_service.server.storage.schema import StoredProfile, find_patient
from tuning_service.server.storage.store import Store
from tuning_service.server.storage.stored_recordings import (
    count_unjudged_alarms,
    load_stored_recordings,
)


@dataclass(frozen=True)
class _Standing:
    """The patient at one time."""

    active_version: int
    revision: int
    withdrawn_revision: int
    device_setting: str
    running: Profile
    replaced: Profile
    rejected: tuple[Profile, Comparison] | None
    running_is_outdated: bool
    running_is_unknown: bool
    running_is_pushed: bool
    options: TuningOptions

    @classmethod
    def read(cls, store: Store, job: Order) -> "_Standing":
        with store.database.read() as session:
            patient = find_patient(session, job.patient_id)
            row = session.get(StoredProfile, (patient.id, patient.active_version))
            return cls(
                patient.active_version,
                patient.revision,
                patient.withdrawn_revision,
                running.device_setting(patient),
                running.load(session, patient, patient.active_version),
                running.load(session, patient, profile_history.replaced_version(session, patient)),
                profile_history.last_rejected(session, patient) if job.automatic else None,
                bool(row and profile_history.is_outdated(row, patient)),
                running.is_unknown(patient) or running.lacks_plugin(session, patient),
                bool(row and row.rollout_id and not row.setting),
                running.options_for(patient, job.options),
            )

    @property
    def versions(self) -> tuple[int, int]:
        return self.active_version, self.revision


def work_out(store: Store, job: Order, workers: Workers) -> Outcome:
    now, fitted_revision = _Standing.read(store, job), -1
    replays = Replays(now.device_setting)
    # It goes round again if a seizure was confirmed meanwhile, which it must not lose either.
    while True:
        recordings = load_stored_recordings(store, job.patient_id)
        if fitted_revision < now.withdrawn_revision:
            options, fitted_revision = now.options, now.revision
            result = _fit(store, job, recordings, options, replays, workers.within(0, 0.8))
        stage = workers.within(0.8, 0.93)
        comparison = compare(recordings, now.running, result.profile, stage, result.doubts, replays)
        then, now = now, _Standing.read(store, job)
        if now.versions == then.versions:
            break
    if now.running_is_unknown:
        add_cautions(result, [cause("not-compared")])
    if now.running_is_pushed:
        add_cautions(result, [cause("replaces-push")])
    missed, report = 0, ""
    if version := now.running.version:
        under_it = load_stored_recordings(store, job.patient_id, profile_version=version)
        stage = workers.within(0.93, 0.95)
        missed = count_missed(under_it, now.replaced, now.running, result.doubts, stage)
    is_offered = is_worth_offering(
        result.profile,
        now.running,
        comparison,
        now.rejected,
        running_is_outdated=now.running_is_outdated,
    )
    if is_offered or not job.automatic:
        drawn = [labelled for labelled in recordings if labelled.seizures]
        task = (f"Tuning for {job.patient_id}", result, comparison, drawn)
        (report,) = workers.within(0.95, 1).run("reporting", render_report, [task])
    return Outcome(
        result, fitted_revision, comparison, now.revision, is_offered, report, missed, options
    )


def _fit(
    store: Store,
    job: Order,
    recordings: Sequence[LabelledRecording],
    options: TuningOptions,
    replays: Replays,
    workers: Workers,
) -> TuningResult:
    cautions = []
    if job.automatic and recordings and options.channels:
        try:
            shared_channels(recordings[-1:], options.channels)
        except TuningError:
            options.ClearField("channels")
            cautions.append(cause("headset-changed"))
    if unjudged := count_unjudged_alarms(store, job.patient_id):
        cautions.append(cause("unjudged-alarms", count=unjudged))
    result = tune(
        recordings, options, workers, replays=replays, show_every_method=not job.automatic
    )
    add_cautions(result, cautions)
    return result
