"""Notes what people have given. It judges no dose. The caller holds the patient's lock."""

from collections.abc import Sequence
from datetime import UTC, date, datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from alert_service.language.speech import N_, _
from alert_service.model import duty, escalation
from alert_service.model.actor import Actor
from alert_service.model.alerts import Alert, Dose, Notice, Seizure
from alert_service.model.causes import Code, because
from alert_service.model.kinds import Kind, Purpose
from alert_service.model.patients import Patient
from alert_service.model.seen import Values, require_as_seen
from alert_service.model.states import State
from alert_service.people.settings import check_line
from alert_service.storage.audit import audit, differences
from alert_service.storage.queries import IS_RECORDED
from alert_service.storage.schema import MedicineChange
from onsetwatch.errors import OnsetwatchError

_ALARM_SECONDS = 12 * 3600
_ASKED_WITHIN_SECONDS = 6 * 3600


def can_take_a_dose(alert: Alert, now: float) -> bool:
    """Whether "Given now" belongs on it."""
    is_trial = isinstance(alert, Seizure) and alert.is_trial
    is_recent = now - (alert.ended_at or now) < _ALARM_SECONDS
    return alert.kind.medical and is_recent and not is_trial and alert.state is not State.REMOVED


def follows_a_dose(session: Session, patient: Patient, at: float) -> bool:
    """Then it may be the same one, which two people note. This is no medical limit."""
    since = at - _ASKED_WITHIN_SECONDS
    theirs = select(Seizure.id).where(Seizure.patient_id == patient.id, IS_RECORDED)
    written = theirs.where(Seizure.rescue_medicine != "", Seizure.started_at > since)
    noted = theirs.join(Seizure.doses).where(Dose.at > since)
    return any(session.scalar(query.limit(1)) for query in (written, noted))


def note_dose(session: Session, alert: Alert, seen: Values, actor: Actor, now: float) -> None:
    """That of a cluster or of flat EEG goes with the latest seizure."""
    patient = alert.patient
    latest = select(Seizure).where(Seizure.patient_id == patient.id, IS_RECORDED)
    latest = latest.order_by(Seizure.started_at.desc()).limit(1)
    seizure = alert if isinstance(alert, Seizure) else session.scalar(latest)
    if not (seizure and can_take_a_dose(alert, now)):
        raise OnsetwatchError(_("a dose is noted on a real seizure's alarm, or in its diary entry"))
    require_as_seen({"dosed_at": repr(patient.dosed_at)}, seen, {"dosed_at": ""})
    session.add(
        dose := Dose(seizure=seizure, at=now, noted_by=actor.name, what=patient.rescue_medicine)
    )
    changed = differences({}, {"rescue_medicine": dose.what})
    audit(session, now, actor, N_("gave rescue medicine"), patient.id, seizure.id, changed)
    clusters = select(Alert).filter_by(patient_id=patient.id, kind=Kind.CLUSTER)
    recent = session.scalars(clusters.where(Alert.started_at > now - _ALARM_SECONDS))
    _tell(session, dose, Code.DOSE_GIVEN, [alert, seizure, *recent], actor, now)


def take_dose_back(
    session: Session, seizure: Seizure, dose_id: str, actor: Actor, now: float
) -> None:
    """For a press by mistake."""
    for dose in [dose for dose in seizure.doses if dose.id == dose_id]:
        before = {"rescue_medicine": dose.what, "given": datetime.fromtimestamp(dose.at // 1, UTC)}
        changed = differences(before, dict.fromkeys(before))
        audit(session, now, actor, N_("took a dose back"), seizure.patient_id, seizure.id, changed)
        notices = select(Alert).filter_by(patient_id=seizure.patient_id, kind=Kind.DOSE)
        earlier = session.scalars(notices.filter_by(started_at=dose.at)).all()
        if now - dose.at < _ALARM_SECONDS:
            _tell(session, dose, Code.DOSE_TAKEN_BACK, earlier, actor, now)
        for notice in earlier:
            escalation.withdraw(notice)
        session.delete(dose)


def _tell(
    session: Session, dose: Dose, code: Code, about: Sequence[Alert], actor: Actor, now: float
) -> None:
    """Those on duty, and all who have heard of it and may be on their way."""
    patient = dose.seizure.patient
    patient.dosed_at = now
    notice = Notice(patient, Kind.DOSE, State.CLOSED, now, ended_at=now, answered_by=actor.name)
    notice.causes = because(code, what=dose.what, at=dose.at)
    session.add(notice)
    told = {delivery.channel.person_id for alert in about for delivery in alert.deliveries}
    told |= {step.person_id for _, step in duty.on_duty(patient, now)}
    escalation.tell_people(notice, told - {actor.person_id or ""}, Purpose.NOTICE, now)


def change_daily(
    session: Session, patient: Patient, name: str, dose: str, day: date, actor: Actor, now: float
) -> None:
    """It replaces what was noted of that medicine for that day. An empty dose stops it."""
    if not (name := check_line(_("the medicine's name"), name)):
        raise OnsetwatchError(_("give the medicine's name"))
    dose = check_line(_("the dose"), dose)
    query = select(MedicineChange).filter_by(patient_id=patient.id)
    alike = [each for each in session.scalars(query) if each.name.casefold() == name.casefold()]
    if not (dose or any(each.day <= day for each in alike)):
        raise OnsetwatchError(
            _("give the dose: {name} is not noted before that day, so it cannot stop", name=name)
        )
    if not (change := next((each for each in alike if each.day == day), None)):
        name = alike[0].name if alike else name
        session.add(change := MedicineChange(patient_id=patient.id, name=name, day=day))
    before = {"dose": change.dose}
    change.dose, change.noted_by = dose, actor.name
    changed = differences(before, {"dose": dose})
    audit(
        session,
        now,
        actor,
        N_("noted a daily medicine"),
        patient.id,
        f"{change.name}, {day}",
        changed,
    )


def remove_daily(
    session: Session, patient: Patient, change_id: str, actor: Actor, now: float
) -> None:
    if (change := session.get(MedicineChange, change_id)) and change.patient_id == patient.id:
        detail, changed = (
            f"{change.name}, {change.day}",
            differences({"dose": change.dose}, {"dose": ""}),
        )
        audit(
            session, now, actor, N_("removed a daily medicine's line"), patient.id, detail, changed
        )
        session.delete(change)
