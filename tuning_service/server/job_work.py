"""What a tuning job does: fit a profile, replay it beside the running one, and offer it."""

import logging
from dataclasses import dataclass

from sqlalchemy.orm import Session

from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import Doubt, TuningResult
from onsetwatch.v1.tuning_pb2 import Comparison
from tuning_service.fitting.comparison import compare
from tuning_service.fitting.options import budget_of
from tuning_service.fitting.replays import Replays
from tuning_service.fitting.report import render_report
from tuning_service.fitting.tuner import tune
from tuning_service.fitting.workers import Workers
from tuning_service.server import in_use, monitoring, profile_history
from tuning_service.server.approval import Decision, Request, is_worth_offering
from tuning_service.server.schema import Job, Label, Patient, find_patient
from tuning_service.server.store import Store
from tuning_service.server.stored_recordings import load_stored_recordings

log = logging.getLogger(__name__)
KEEP = "nothing better was found: keep what runs now"


@dataclass(frozen=True)
class Outcome:
    result: TuningResult
    comparison: Comparison
    revision: int
    """Of the labelled EEG that the comparison saw."""
    is_offered: bool
    report: str
    """Empty if the profile is not to be stored."""
    missed_in_use: int
    false_alarms_per_day: float


def work_out(store: Store, job: Job, workers: Workers) -> Outcome:
    with store.database.read() as session:
        patient = find_patient(session, job.patient_id)
        running, revision = profile_history.active_profile(session, patient), patient.revision
        options = monitoring.options_for(patient, job.options)
    recordings, replays = load_stored_recordings(store, job.patient_id), Replays()
    stage = workers.within(0, 0.8)
    result = tune(recordings, options, stage, replays=replays, show_every_method=not job.automatic)
    # It goes round again if a seizure was confirmed meanwhile, which it must not lose either.
    while True:
        stage = workers.within(0.8, 0.93)
        comparison = compare(recordings, running, result.profile, stage, result.doubts, replays)
        with store.database.read() as session:
            patient = find_patient(session, job.patient_id)
            if (patient.active_version, patient.revision) == (running.version, revision):
                before = profile_history.replaced_profile(session, patient)
                rejected = (
                    profile_history.last_rejected(session, patient) if job.automatic else None
                )
                break
            running, revision = profile_history.active_profile(session, patient), patient.revision
        recordings = load_stored_recordings(store, job.patient_id)
    missed = _missed_in_use(store, job, before, running, result, workers.within(0.93, 0.95))
    is_offered, report = is_worth_offering(result.profile, running, comparison, rejected), ""
    if is_offered or not job.automatic:
        drawn = [labelled for labelled in recordings if labelled.seizures]
        task = (f"Tuning for {job.patient_id}", result, comparison, drawn)
        (report,) = workers.within(0.95, 1).run("writing the report", render_report, [task])
    return Outcome(result, comparison, revision, is_offered, report, missed, budget_of(options))


def record(session: Session, patient: Patient, outcome: Outcome) -> int:
    """Gives the new profile's version, or 0 if it is not stored."""
    patient.doubted = [one for one in outcome.result.doubts if _is_open(session, patient, one)]
    if patient.active_version and patient.active_version == outcome.comparison.running_version:
        active = profile_history.find_profile(session, patient, patient.active_version)
        active.missed_in_use = outcome.missed_in_use
    profile_history.supersede_waiting(session, patient)
    if not outcome.report:
        return 0
    row = profile_history.add_candidate(
        session, patient, outcome.result, outcome.report, is_offered=outcome.is_offered
    )
    profile_history.note_comparison(row, outcome.comparison, outcome.revision)
    decision = profile_history.decision_on(
        row, patient, Request.AUTOMATIC, false_alarms_per_day=outcome.false_alarms_per_day
    )
    if decision is Decision.REPLACE:
        profile_history.replace_running(session, patient, row, "automatic approval")
    log.info("profile %d for %s: %s", row.version, patient.id, outcome.result.profile.description)
    return row.version


def _is_open(session: Session, patient: Patient, doubt: Doubt) -> bool:
    """Someone may have settled it while the job ran."""
    label = session.get(Label, (patient.id, doubt.event_id))
    return doubt.kind == Doubt.KIND_OTHER_TIME or not (label and label.settled)


def _missed_in_use(
    store: Store,
    job: Job,
    before: Profile,
    running: Profile,
    result: TuningResult,
    workers: Workers,
) -> int:
    if not running.version:
        return 0
    under_it = load_stored_recordings(store, job.patient_id, profile_version=running.version)
    return in_use.count_missed(under_it, before, running, result.doubts, workers)
