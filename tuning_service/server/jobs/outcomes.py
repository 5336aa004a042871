"""What a job is asked, what it finds, and how that is stored and offered."""

import logging
from dataclasses import dataclass

from sqlalchemy.orm import Session

from onsetwatch.text.translatable import N_
from onsetwatch.v1.report_pb2 import Doubt, TuningOptions, TuningResult
from onsetwatch.v1.tuning_pb2 import Comparison, ProfileRecord
from tuning_service.fitting.choosing.options import budget_of, builds_on_built_in
from tuning_service.server.rollouts import activation, profile_history, running
from tuning_service.server.rollouts.activation import Deed
from tuning_service.server.rollouts.approval import Decision, Request
from tuning_service.server.storage import profile_store
from tuning_service.server.storage.changes import Actor
from tuning_service.server.storage.schema import Label, Patient

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Order:
    """What a job is to do."""

    patient_id: str
    options: bytes
    automatic: bool


@dataclass(frozen=True)
class Outcome:
    result: TuningResult
    fitted_revision: int
    comparison: Comparison
    compared_revision: int
    is_offered: bool
    report: str
    """Empty if the profile is not to be stored."""
    missed_in_use: int
    options: TuningOptions


def record(session: Session, patient: Patient, outcome: Outcome) -> int:
    """Gives the new profile's version, or 0 if it is not stored."""
    patient.doubted = [
        doubt for doubt in outcome.result.doubts if _is_open(session, patient, doubt)
    ]
    if patient.active_version and patient.active_version == outcome.comparison.running_version:
        active = profile_store.find(session, patient, patient.active_version)
        active.missed_in_use = outcome.missed_in_use
    profile_history.supersede(session, patient, _outdated_by(outcome, patient))
    if not outcome.report:
        return 0
    setting = outcome.options.setting if builds_on_built_in(outcome.options) else ""
    row = profile_history.add_candidate(
        session, patient, outcome.result, setting, is_offered=outcome.is_offered
    )
    row.report, row.fitted_revision = outcome.report, outcome.fitted_revision
    if outcome.compared_revision < patient.withdrawn_revision:  # while the report was drawn
        row.drop_pictures()
    profile_history.note_comparison(row, outcome.comparison, outcome.compared_revision)
    decision = profile_history.decision_on(
        session, patient, row, Request.AUTOMATIC, false_alarms_per_day=budget_of(outcome.options)
    )
    # An experiment, or a job from before a push, must not change the chosen sensitivity.
    is_as_chosen = outcome.options.setting == running.patient_setting(patient)
    is_free = is_as_chosen and not activation.being_approved(session, patient)
    if decision is Decision.REPLACE and is_free:
        deed = Deed(Actor(N_("automatic approval")), N_("approved a profile"))
        activation.replace_running(session, patient, row, deed)
    log.info("profile %d for %s: %s", row.version, patient.id, outcome.result.profile.description)
    return row.version


def _outdated_by(outcome: Outcome, patient: Patient) -> tuple[int, ...]:
    """The states of the waiting profiles that give way. A blocked one never ousts a good one.

    Nor does an experiment that finds nothing: it says nothing of what other options have found.
    """
    if outcome.comparison.lost:
        return (ProfileRecord.STATE_BLOCKED,)
    is_experiment = outcome.options != running.options_for(patient, patient.options)
    return () if is_experiment and not outcome.is_offered else profile_history.WAITING


def _is_open(session: Session, patient: Patient, doubt: Doubt) -> bool:
    """Someone may have settled it while the job ran."""
    label = session.get(Label, (patient.id, doubt.event_id))
    return not (label and label.settled)
