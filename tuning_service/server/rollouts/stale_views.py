"""For each decision about a profile: what must still be as its caller saw it.

The caller holds the patient's lock. A request that has been carried out already is no conflict.

Each is refused if this has changed:

- Approve, promote: the profile's state, the active profile, or the shadow that is promoted; or it
  loses more seizures.
- Reject: the profile's state; or it has become the shadow.
- Roll back: the active profile, or the one that it would go back to.
- Set the sensitivity: the sensitivity, or the active profile.
- Change how to tune: a value that the request changes.
- Start or stop a shadow: the shadow, or the new one's state.
- Leave out or delete a recording: its verdict, or whether it is left out.
- Continue or undo a rollout: its `turn`, which counts its changes of state. A halt is never refused
  for being late.
"""

from sqlalchemy.orm import Session

from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.fleet_pb2 import SetShadowRequest
from onsetwatch.v1.report_pb2 import TuningOptions
from tuning_service.server.rollouts.activation import setting_of
from tuning_service.server.rollouts.profile_history import State, replaced_version, state_of
from tuning_service.server.storage import profile_store, shadows
from tuning_service.server.storage.schema import Patient, StoredProfile
from tuning_service.server.storage.seen import require_as_seen


def check_approval(
    session: Session, patient: Patient, row: StoredProfile, request: pb.ApproveProfileRequest
) -> None:
    state = state_of(row)
    if state == State.STATE_ACTIVE or (state == State.STATE_APPROVING and not request.override):
        return
    present = {
        "state": state,
        "active_version": patient.active_version,
        "shadow_version": patient.shadow_version,
        "lost_in_replay": len(pb.Comparison.FromString(row.comparison).lost),
    }
    # Without an override, a loss is refused anyway.
    if request.override and request.seen.HasField("lost_in_shadow"):
        present["lost_in_shadow"] = shadows.evidence(session, patient.id, row.version).lost_seizures
    require_as_seen(request.seen, **present)


def check_rejection(patient: Patient, row: StoredProfile, seen: pb.Seen) -> None:
    if row.state != State.STATE_REJECTED:
        require_as_seen(seen, state=state_of(row))
    if patient.shadow_version == row.version:  # it would end a trial
        require_as_seen(seen, shadow_version=row.version)


def check_rollback(session: Session, patient: Patient, request: pb.RollBackRequest) -> bool:
    """Gives whether it is still to be done. Done twice, it would go back by two."""
    seen, active = request.seen, patient.active_version
    wanted = seen.rollback_version if seen.HasField("rollback_version") else None
    wanted = request.version if request.HasField("version") else wanted
    if seen.HasField("active_version") and seen.active_version != active == wanted:
        return False
    require_as_seen(seen, active_version=active)
    if not request.HasField("version"):
        require_as_seen(seen, rollback_version=replaced_version(session, patient))
    return True


def check_sensitivity(
    session: Session, patient: Patient, request: pb.SetSensitivityRequest
) -> None:
    chosen, active = TuningOptions.FromString(patient.options).setting, patient.active_version
    if not (active and chosen == setting_of(session, patient, active) == request.setting):
        require_as_seen(request.seen, setting=chosen, active_version=active)


def check_shadow(session: Session, patient: Patient, request: SetShadowRequest) -> bool:
    """Gives whether it is still to be done. Done twice, a device that dropped it would retry."""
    seen, present = request.seen, patient.shadow_version
    if present == request.version and seen.HasField("shadow_version"):
        return seen.shadow_version == present
    require_as_seen(seen, shadow_version=present)
    if request.version:
        require_as_seen(seen, state=state_of(profile_store.find(session, patient, request.version)))
    return True
