"""The locks, look-ups and entries that several kinds of transaction need."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from sqlalchemy import Double, Select, bindparam, case, delete, func, select
from sqlalchemy.orm import Session, contains_eager, joinedload

from alert_service.language.speech import _
from alert_service.model.alerts import Alert, Delivery, Seizure, Sighting
from alert_service.model.kinds import ALARM_LEVELS, Kind, Verdict
from alert_service.model.patients import Channel, Device, Enrolment, Patient, Person, Step
from alert_service.model.states import UNLISTED, State
from alert_service.storage.schema import LastId, TuningCall
from onsetwatch.errors import NotFoundError
from onsetwatch.interval import Interval
from onsetwatch.messaging.enrolments import UNNAMED
from onsetwatch.v1.tuning_pb2 import AssignDeviceRequest

T = TypeVar("T")
BATCH = 50
"""The patients that one transaction locks. A seizure of one of them waits for its end."""
_MOST_RECENT = 200
_NEAR_SECONDS = 120
_MARKED_SECONDS = 3 * 3600  # how far from a device's times a person can mark a seizure's
OF_ANY_KIND = Alert.__table__.c
"""To name `Seizure.prolonged_at` in a query would narrow all of that query to seizures."""
IS_LISTED = Alert.state.not_in(UNLISTED)
IS_RECORDED = IS_LISTED & ~OF_ANY_KIND.is_trial
"""What belongs in the patient's history."""
IS_ENTRY = (Alert.level.in_(ALARM_LEVELS) | (Alert.verdict == Verdict.SEIZURE)) & IS_RECORDED
"""An alert that has rung, or a confirmed seizure: what the diary lists and a cluster counts."""
_LOCK_DEVICE = (
    select(Device)
    .join(Patient)
    .where(Device.id == bindparam("id"), ~Device.revoked)
    .options(contains_eager(Device.patient))
    .with_for_update(of=Patient, key_share=True)
)


def unused_id(session: Session, table: type[Step | Channel]) -> int | None:
    """So that a request to remove an old row cannot hit a new one. PostgreSQL sees to it itself."""
    if session.get_bind().dialect.name != "sqlite":
        return None
    last = session.get_one(LastId, table.__tablename__)
    last.id += 1
    return last.id


def lock_patient(session: Session, patient_id: str) -> Patient:
    """Whatever changes a patient's alerts holds this lock, so services can share a database."""
    patient = session.get(
        Patient, patient_id, with_for_update={"key_share": True}, populate_existing=True
    )
    if patient is None:
        raise NotFoundError(_("there is no patient {patient}", patient=repr(patient_id)))
    return patient


def find_alert(session: Session, alert_id: str) -> Alert | None:
    """A seizure that has joined another gives that one, so that a link to it keeps working."""
    alert = session.get(Alert, alert_id)
    while isinstance(alert, Seizure) and alert.part_of_id:
        alert = session.get(Alert, alert.part_of_id)
    return alert


def sighting_of(device_id: str, event_id: str) -> Select[Sighting]:
    """A query for a device's event, with its seizure."""
    query = select(Sighting).filter_by(device_id=device_id, event_id=event_id)
    return query.join(Sighting.seizure).options(contains_eager(Sighting.seizure))


def lock_alert(session: Session, alert_id: str) -> Alert:
    """As `find_alert`, with its patient locked."""
    patient_id = session.scalar(select(Alert.patient_id).filter_by(id=alert_id))
    patient = lock_patient(session, patient_id) if patient_id else None
    if (alert := find_alert(session, alert_id)) is None or alert.patient is not patient:
        raise NotFoundError(_("there is no such alert"))
    return alert


def lock_device(session: Session, device_id: str) -> Device:
    """Locks its patient."""
    if not (device := session.scalar(_LOCK_DEVICE, {"id": device_id})):
        raise NotFoundError(_("the device {device} is not enrolled", device=device_id))
    return device


def lock_owner(
    session: Session, device_id: str, enrolment_id: str
) -> tuple[Device, Patient | None]:
    """The device, and the patient whose it was under that enrolment; None if they are erased."""
    device = lock_device(session, device_id)
    if device.is_enrolled_as(enrolment_id):
        return device, device.patient
    enrolment = session.get(Enrolment, (device_id, enrolment_id))
    if not enrolment and enrolment_id != UNNAMED:  # it may have been passed on under another name
        enrolment = session.scalar(select(Enrolment).filter_by(id=enrolment_id))
    if not enrolment:
        raise NotFoundError(
            _("it is not known whose {device} was when it stored this", device=device_id)
        )
    return device, lock_patient(session, enrolment.patient_id) if enrolment.patient_id else None


def in_batches(items: Sequence[T]) -> Iterator[Sequence[T]]:
    """Each is as much as one transaction may lock."""
    return (items[start : start + BATCH] for start in range(0, len(items), BATCH))


def lock_free_patients(session: Session, patient_ids: Collection[str]) -> dict[str, Patient]:
    """Those that nobody else has locked. It never waits, so two batches cannot deadlock."""
    query = select(Patient).where(Patient.id.in_(patient_ids))
    locked = session.scalars(query.with_for_update(key_share=True, skip_locked=True))
    return {patient.id: patient for patient in locked}


def lock_free_devices(session: Session, device_ids: Collection[str]) -> Sequence[Device]:
    """As `lock_free_patients`. All whom their alarms would go to are loaded with them."""
    steps = contains_eager(Device.patient).selectinload(Patient.steps)
    query = (
        select(Device)
        .join(Patient)
        .where(Device.id.in_(device_ids), ~Device.revoked)
        .options(steps.joinedload(Step.person).joinedload(Person.channels))
        .with_for_update(of=Patient, key_share=True, skip_locked=True)
    )
    return session.scalars(query).unique().all()


def lock_free_alerts(
    session: Session, alert_ids: Collection[str], *, with_steps: bool = False
) -> Sequence[Alert]:
    """As `lock_free_patients`. Their deliveries are loaded with them."""
    owners = select(Alert.patient_id).where(Alert.id.in_(alert_ids))
    free = select(Patient.id).where(Patient.id.in_(owners))
    patient_ids = session.scalars(free.with_for_update(key_share=True, skip_locked=True)).all()
    query = select(Alert).where(Alert.id.in_(alert_ids), Alert.patient_id.in_(patient_ids))
    deliveries = joinedload(Alert.deliveries).joinedload(Delivery.channel)
    query = query.options(joinedload(Alert.patient), deliveries)
    if with_steps:
        steps = joinedload(Alert.patient).selectinload(Patient.steps)
        query = query.options(
            steps.joinedload(Step.person).joinedload(Person.channels),
            joinedload(Alert.patient).selectinload(Patient.devices),
        )
    return session.scalars(query).unique().all()


def open_alerts_of(session: Session, patient_ids: Collection[str]) -> dict[str, list[Alert]]:
    """As `open_alerts`, by patient id."""
    by_patient: dict[str, list[Alert]] = {patient_id: [] for patient_id in patient_ids}
    query = select(Alert).where(Alert.patient_id.in_(patient_ids), Alert.ended_at.is_(None))
    for alert in session.scalars(query):
        by_patient[alert.patient_id].append(alert)
    return by_patient


def open_alerts(session: Session, patient_id: str, kind: Kind | None = None) -> list[Alert]:
    """Those that have not ended, whether or not they ring."""
    query = select(Alert).filter_by(patient_id=patient_id, ended_at=None)
    return list(session.scalars(query.filter_by(kind=kind) if kind else query))


def unanswered_alerts(session: Session, patient_id: str) -> list[Alert]:
    """Those that ring, or that a pause holds."""
    return list(session.scalars(select(Alert).filter_by(patient_id=patient_id, unanswered=True)))


def unanswered_alike(session: Session, newest: Alert, person_id: str | None) -> Sequence[str]:
    """The ids of the same fault, unless it began later, among the person's own patients.

    If this patient is not their own, they are staff, and it is among all who are not.
    """
    is_own = Alert.patient_id.in_(select(Step.patient_id).filter_by(person_id=person_id))
    among_own = any(step.person_id == person_id for step in newest.patient.steps)
    query = select(Alert.id).where(
        Alert.unanswered,
        Alert.kind == newest.kind,
        Alert.received_at <= newest.received_at,
        is_own if among_own else ~is_own,
    )
    return session.scalars(query).all()


def forget_those_not_in_steps(session: Session, patient_id: str) -> None:
    """News of an alert goes to those who were told of it, so they must not count as told."""
    is_named = Step.channel_id.is_(None) | (Step.channel_id == Channel.id)
    in_steps = select(Channel.id).join(Step, Step.person_id == Channel.person_id)
    outdated = delete(Delivery).where(
        Delivery.alert_id.in_(select(Alert.id).filter_by(patient_id=patient_id)),
        Delivery.channel_id.not_in(in_steps.where(Step.patient_id == patient_id, is_named)),
    )
    session.execute(outdated)


def within_a_cluster(
    session: Session, patients: Sequence[Patient], now: float
) -> dict[str, list[Alert]]:
    """By patient id, the seizures and emergencies that began within the time of a cluster."""
    by_patient: dict[str, list[Alert]] = {patient.id: [] for patient in patients}
    counting = [patient for patient in patients if patient.cluster_count]
    for seconds in {patient.cluster_seconds for patient in counting}:
        ids = [patient.id for patient in counting if patient.cluster_seconds == seconds]
        # Some seem to lie ahead, if the clock has been set back.
        for alert in _latest_entries(session, ids, Interval(now - seconds, now + seconds)):
            by_patient[alert.patient_id].append(alert)
    return by_patient


def _latest_entries(session: Session, patient_ids: list[str], within: Interval) -> list[Alert]:
    """Up to `_MOST_RECENT` of each patient, whose newest comes first."""
    if not patient_ids:
        return []
    query = select(Alert).where(
        Alert.patient_id.in_(patient_ids),
        Alert.kind.in_([Kind.SEIZURE, Kind.CLUSTER]),
        IS_ENTRY,
        Alert.state != State.FALSE_ALARM,
        Alert.started_at.between(within.start, within.end),
    )
    query = query.order_by(Alert.patient_id.desc(), Alert.started_at.desc())
    alerts = list(session.scalars(query.limit(_MOST_RECENT)))
    if len(alerts) == _MOST_RECENT:  # the last patient may have more, and others may follow
        last_id = alerts[-1].patient_id
        if alerts[0].patient_id != last_id:
            alerts = [alert for alert in alerts if alert.patient_id != last_id]
        done = {alert.patient_id for alert in alerts}
        left = [patient_id for patient_id in patient_ids if patient_id not in done]
        alerts += _latest_entries(session, left, within)
    return alerts


def _entries_near() -> Select[Seizure]:
    start, end = bindparam("start", type_=Double), bindparam("end", type_=Double)
    is_marked = Seizure.onset_offset_seconds.is_not(None) | (Seizure.true_duration_seconds > 0)
    reach = case((is_marked | Seizure.over_at.is_not(None), _MARKED_SECONDS), else_=_NEAR_SECONDS)
    query = select(Seizure).where(
        Seizure.patient_id.in_(bindparam("patient_ids", expanding=True)),
        IS_ENTRY,
        (Seizure.ended_at > start - _MARKED_SECONDS) | Seizure.ended_at.is_(None),
        func.coalesce(Seizure.ended_at, start) > start - reach,
        Seizure.started_at - Seizure.earlier_seconds < end + reach,
    )
    query = query.order_by(Seizure.started_at.desc()).limit(_MOST_RECENT)
    return query.options(joinedload(Seizure.sightings))


_ENTRIES_NEAR = _entries_near()  # to build it takes longer than to run it, and an alarm waits


def seizures_near(session: Session, spans: Mapping[str, Interval]) -> dict[str, list[Seizure]]:
    """By patient id, the entries that could be the same seizure as one in that patient's span."""
    by_patient: dict[str, list[Seizure]] = {patient_id: [] for patient_id in spans}
    if spans:
        values = {
            "patient_ids": list(spans),
            "start": min(span.start for span in spans.values()),
            "end": max(span.end for span in spans.values()),
        }
        for seizure in session.scalars(_ENTRIES_NEAR, values).unique():
            by_patient[seizure.patient_id].append(seizure)
    return by_patient


def owe(session: Session, method: str, request: Any) -> None:
    """Queue a call to the tuning service, which is made once this transaction is stored."""
    payload = request.SerializeToString()
    session.add(TuningCall(patient_id=request.patient_id, method=method, request=payload))


def owe_assignment(session: Session, device: Device) -> None:
    """Tell the tuning service whose the device is."""
    request = AssignDeviceRequest(
        patient_id=device.patient.id,
        device_id=device.id,
        enrolment_id=device.enrolment_id,
        patient_is_real=device.patient.is_real,
    )
    owe(session, "AssignDevice", request)
