"""Swaps, and the handover at the end of a shift. The caller holds the patient's lock.

"I have tonight" puts one person in the place of whoever is rung first in the middle of the coming
night, and tells them. If the one was the backup, the two trade places. It covers the night and
those people's shift, and holds at once if that begins within 4 hours. It ends with "Give tonight
back", when someone else presses it, or when the person can no longer be rung.
"""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from alert_service.language.speech import N_, _
from alert_service.model import duty, escalation, watching
from alert_service.model.actor import Actor
from alert_service.model.alerts import Alert, Notice
from alert_service.model.causes import Code, because
from alert_service.model.kinds import Kind, Purpose
from alert_service.model.patients import Patient, Swap
from alert_service.model.states import State
from alert_service.storage.audit import audit
from alert_service.storage.queries import open_alerts, unanswered_alerts
from onsetwatch.errors import OnsetwatchError

_OPEN_SECONDS = 3600  # a seizure whose end nobody has seen is not handed on for ever


def take_tonight(session: Session, patient: Patient, actor: Actor, now: float) -> None:
    if actor.person_id not in {person.id for person in patient.rung_people} or not actor.person_id:
        raise OnsetwatchError(_("only someone whose phone gets these alarms can take a night"))
    swap, present = duty.swap_for(patient, actor.person_id, now), duty.tonights_swap(patient, now)
    if (swap and (swap["person_id"], swap["end"])) != (
        present and (present["person_id"], present["end"])
    ):
        _set_swap(session, patient, swap, Code.TAKES_TONIGHT, actor, now)
        audit(session, now, actor, N_("took tonight"), patient.id)


def give_tonight_back(session: Session, patient: Patient, actor: Actor, now: float) -> None:
    """Only a swap of their own."""
    if (swap := duty.tonights_swap(patient, now)) and swap["person_id"] == actor.person_id:
        _set_swap(session, patient, None, Code.GIVES_TONIGHT_BACK, actor, now)
        audit(session, now, actor, N_("gave tonight back"), patient.id)


def _set_swap(
    session: Session, patient: Patient, swap: Swap | None, code: Code, actor: Actor, now: float
) -> None:
    before, patient.swaps = duty.has_tonight(patient, now), duty.swaps_with(patient, swap, now)
    notice = Notice(patient, Kind.SWAP, State.CLOSED, now, ended_at=now, answered_by=actor.name)
    notice.causes = because(code, person=actor.name)
    session.add(notice)
    affected = {person.id for person in before + duty.has_tonight(patient, now)}
    escalation.tell_people(notice, affected - {actor.person_id or ""}, Purpose.NOTICE, now)
    hand_over(session, patient, now)


def patients_due(session: Session, now: float) -> Sequence[str]:
    """Those for whom `hand_over` may have something to do, with the ringing ones first."""
    is_ringing = Patient.id.in_(select(Alert.patient_id).where(Alert.unanswered))
    query = select(Patient.id).where(Patient.duty_at <= now)
    return session.scalars(query.order_by(is_ringing.desc())).all()


def hand_over(session: Session, patient: Patient, now: float) -> None:
    """Whoever has come on duty is rung for what rings, and told of all else that is open."""
    patient.duty_at = duty.next_change(patient, now)
    for alert in unanswered_alerts(session, patient.id):
        escalation.follow_roster(alert, now)
    theirs = select(Alert).filter_by(patient_id=patient.id, unanswered=False)
    is_going_on = Alert.state.in_([State.GOING_ON, State.OUT_OF_SIGHT])
    is_recent = Alert.started_at > now - _OPEN_SECONDS
    is_unmended = Alert.ended_at.is_(None) & (Alert.state == State.RAISED)
    for alert in session.scalars(
        theirs.where(Alert.answered_at > 0, is_going_on & is_recent | is_unmended)
    ):
        if alert.kind.medical or not (alert.device and alert.device.off_since):
            escalation.hand_over(alert, Purpose.HANDOVER, now)
    if patient.paused_until > now:
        pauses = theirs.filter_by(kind=Kind.PAUSE, ended_at=patient.paused_until)
        for notice in session.scalars(pauses.limit(1)):
            escalation.hand_over(notice, Purpose.PAUSED, now)
    if watching.off_device(patient.devices, now):
        for notice in open_alerts(session, patient.id, Kind.HEADSET_OFF)[:1]:
            escalation.hand_over(notice, Purpose.PAUSED, now)
