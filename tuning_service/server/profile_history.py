"""A patient's profiles: which is active, and how one takes over from another."""

import time

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from onsetwatch.errors import NotFoundError, OnsetwatchError
from onsetwatch.profiles import default_profile
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import TuningResult
from tuning_service.server.approval import Candidate, Decision, Request, Situation, decide
from tuning_service.server.schema import Patient, StoredProfile

State = pb.ProfileRecord


class RefusedError(OnsetwatchError):
    """The request is sound, but things are not in a state that allows it."""


def find_profile(session: Session, patient: Patient, version: int) -> StoredProfile:
    if not (row := session.get(StoredProfile, (patient.id, version))):
        raise NotFoundError(f"{patient.id} has no profile {version}")
    return row


def active_profile(session: Session, patient: Patient) -> Profile:
    if not patient.active_version:
        return default_profile()
    return Profile.FromString(find_profile(session, patient, patient.active_version).profile)


def add_candidate(
    session: Session, patient: Patient, result: TuningResult, report: str
) -> StoredProfile:
    latest = select(func.max(StoredProfile.version)).filter_by(patient_id=patient.id)
    result.profile.version = (session.scalar(latest) or 0) + 1
    row = StoredProfile(
        patient_id=patient.id,
        version=result.profile.version,
        created_at=time.time(),
        profile=result.profile.SerializeToString(),
        result=result.SerializeToString(),
        cautions="\n".join(result.cautions),
        report=report,
    )
    session.add(row)
    return row


def note_comparison(row: StoredProfile, comparison: pb.Comparison, revision: int) -> None:
    """Keep a replay, and show what an approval would have come to when it was made."""
    row.comparison, row.compared_revision = comparison.SerializeToString(), revision
    if row.state not in (State.STATE_ACTIVE, State.STATE_RETIRED):
        then = Situation(comparison.running_version, revision)
        blocked = decide(_candidate(row), then, Request.APPROVAL) is Decision.LOSES_A_SEIZURE
        row.state = State.STATE_BLOCKED if blocked else State.STATE_CANDIDATE


def decision_on(
    row: StoredProfile,
    patient: Patient,
    request: Request,
    by: str = "",
    false_alarms_per_day: float = 0,
) -> Decision:
    situation = Situation(
        patient.active_version,
        patient.revision,
        patient.approve_automatically,
        false_alarms_per_day,
    )
    return decide(_candidate(row), situation, request, by)


def approve(
    session: Session, patient: Patient, row: StoredProfile, request: Request, by: str
) -> None:
    decision = decision_on(row, patient, request, by)
    if decision is Decision.REPLACE:
        replace_running(session, patient, row, by)
    elif decision is not Decision.ALREADY_RUNNING:
        raise _refusal(decision, row)


def replace_running(session: Session, patient: Patient, row: StoredProfile, by: str) -> None:
    row.replaced_version = patient.active_version
    _activate(session, patient, row.version, by)


def roll_back(session: Session, patient: Patient, version: int | None, by: str) -> None:
    """Go back to one that has run before, and stop approving automatically, which would undo it."""
    if version is None:
        if not patient.active_version:
            raise RefusedError("the built-in profile is running; there is nothing to roll back")
        version = find_profile(session, patient, patient.active_version).replaced_version
    if version:  # 0 is the built-in profile, which is always allowed
        row = find_profile(session, patient, version)
        decision = decision_on(row, patient, Request.ROLLBACK, by)
        if decision is not Decision.REPLACE:
            raise _refusal(decision, row)
    patient.approve_automatically = False
    _activate(session, patient, version, by)


def _candidate(row: StoredProfile) -> Candidate:
    return Candidate(row.state, pb.Comparison.FromString(row.comparison), row.compared_revision)


def _refusal(decision: Decision, row: StoredProfile) -> OnsetwatchError:
    match decision:
        case Decision.COMPARE_AGAIN:
            return RefusedError("new EEG or another profile has come in meanwhile; try again")
        case Decision.LOSES_A_SEIZURE:
            lost = _candidate(row).comparison.lost
            return RefusedError(
                f"profile {row.version} loses {len(lost)} confirmed seizure(s), the first in "
                f"{lost[0].recording}; it needs an override"
            )
        case Decision.NEEDS_A_NAME:
            return OnsetwatchError("an override needs the name of the person who approves it")
        case Decision.HAS_NEVER_RUN:
            return RefusedError(f"profile {row.version} has never run; approve it instead")
    return RefusedError(f"profile {row.version} needs a person's approval")


def next_sequence(patient: Patient) -> None:
    # From the clock too, so that it still grows after a restored backup or a change of patient.
    patient.sequence = max(patient.sequence + 1, time.time_ns() // 10**6)


def _activate(session: Session, patient: Patient, version: int, by: str) -> None:
    if patient.active_version:
        find_profile(session, patient, patient.active_version).state = State.STATE_RETIRED
    if version:
        row = find_profile(session, patient, version)
        row.state, row.approved_by = State.STATE_ACTIVE, "".join(filter(str.isprintable, by[:100]))
    patient.active_version = version
    next_sequence(patient)


def to_record(row: StoredProfile) -> pb.ProfileRecord:
    record = pb.ProfileRecord(
        version=row.version,
        state=State.State.ValueType(row.state),
        description=Profile.FromString(row.profile).description,
        comparison=pb.Comparison.FromString(row.comparison),
        cautions=row.cautions.splitlines(),
        approved_by=row.approved_by,
    )
    record.created_at.FromSeconds(int(row.created_at))
    return record
