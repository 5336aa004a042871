"""A headset that is off until it is worn again, and a bedtime by which one must be on."""

from typing import Any

from sqlalchemy import CompoundSelect, Double, bindparam, select, union
from sqlalchemy.orm import Session

from alert_service.actions import battery_check
from alert_service.language.speech import N_, _
from alert_service.model import escalation, faults, watching
from alert_service.model.actor import GOOD_EEG, Actor
from alert_service.model.alerts import Alert, Fault, Notice
from alert_service.model.bedtime import next_bedtime
from alert_service.model.causes import Code, because
from alert_service.model.kinds import Kind, Purpose
from alert_service.model.patients import Device, Patient
from alert_service.model.states import State
from alert_service.storage.audit import audit
from alert_service.storage.queries import open_alerts
from onsetwatch.errors import NotFoundError, OnsetwatchError

_WORN_SECONDS = 30
_TAKING_OFF_SECONDS = 600  # people may say so first, and take it off afterwards
_HEARD_SECONDS, _GRACE_SECONDS = 600, 120
_NIGHT_SECONDS = 10 * 3600


def take_off(
    session: Session,
    patient: Patient,
    device_id: str | None,
    actor: Actor,
    now: float,
    *,
    skips_night: bool,
) -> None:
    """That device, or all that are relied on. It answers their faults so far, but not flat EEG.

    If none is left to rely on, it also answers the patient's own, and tonight's bedtime.
    """
    devices = _named(patient, device_id) or watching.in_charge(patient.devices, now)
    others = [device for device in patient.devices if device not in devices]
    ends_the_night = patient.is_night(now) and not any(
        watching.is_watching(device, now) for device in others
    )
    if ends_the_night and not skips_night:
        raise OnsetwatchError(
            _(
                'it is past bedtime; to leave the rest of the night unwatched, confirm "Skip '
                'tonight"'
            )
        )
    for device in patient.devices:  # those are relied on from now, even if one has just died
        if device not in devices and watching.is_watching(device, now):
            device.last_good_at = now
    notices = [_mark_off(device, actor, now) for device in devices if device.off_since is None]
    session.add_all(notices)
    if ends_the_night and (notices or _open_faults(session, patient, Kind.BEDTIME)):
        # It may have been off since the morning.
        for notice in (notices or open_alerts(session, patient.id, Kind.HEADSET_OFF))[:1]:
            notice.answered_by = actor.name
            escalation.tell_on_duty(notice, Purpose.PAUSED, now)
    elif notices:
        escalation.tell_first_step(notices[0], Purpose.PAUSED, now, actor.person_id)
    answered_ids: list[str | None] = [device.id for device in devices]
    if watching.off_device(patient.devices, now):
        answered_ids.append(None)
    for fault in _open_faults(session, patient):
        if fault.device_id not in answered_ids or fault.kind is Kind.FLAT_EEG:
            continue
        if fault.kind is Kind.BEDTIME:  # "is on it" would say that the headset is being put on
            fault.answered_at, fault.answered_by = now, actor.name
            faults.close(fault, now)
        elif fault.unanswered:
            escalation.answer(fault, Purpose.ANSWERED, actor.name, actor.person_id, now)
            faults.remind_later(fault, now)
    audit(session, now, actor, N_("said that the headset is off"), patient.id)


def _mark_off(device: Device, actor: Actor, now: float) -> Notice:
    device.off_since, device.off_by = now, actor.name
    fields = {"device_id": device.id, "answered_by": actor.name}
    return Notice(device.patient, Kind.HEADSET_OFF, State.STANDING, now, **fields)


def put_on(
    session: Session, patient: Patient, device_id: str | None, actor: Actor, now: float
) -> None:
    """That device, or all. Their faults ring again."""
    devices = _named(patient, device_id) or patient.devices
    if not (off_ids := [device.id for device in devices if device.off_since is not None]):
        return
    for device in devices:
        device.off_since = None
    notices = open_alerts(session, patient.id, Kind.HEADSET_OFF)
    notices = [notice for notice in notices if notice.device_id in off_ids]
    for notice in notices:
        faults.close(notice, now, Purpose.CLEARED)
    if notices:
        escalation.tell_first_step(notices[0], Purpose.CLEARED, now, actor.person_id)
    for fault in _open_faults(session, patient):
        if fault.device_id in (*off_ids, None) and fault.step_at and not fault.unanswered:
            fault.step_at = now
    audit(session, now, actor, N_("turned technical alarms on again"), patient.id)


def _named(patient: Patient, device_id: str | None) -> list[Device]:
    return [] if device_id is None else [enrolled_device(patient, device_id)]


def enrolled_device(patient: Patient, device_id: str) -> Device:
    """Raises `NotFoundError` if it is not theirs."""
    if not (device := patient.device(device_id)) or device.revoked:
        raise NotFoundError(
            _("{patient} has no device {device}", patient=patient.label, device=repr(device_id))
        )
    return device


def _open_faults(session: Session, patient: Patient, kind: Kind | None = None) -> list[Fault]:
    return [alert for alert in open_alerts(session, patient.id, kind) if isinstance(alert, Fault)]


def _to_review() -> CompoundSelect[Any]:
    now = bindparam("now", type_=Double)
    # A bedtime alarm always has a time to clear, and that column has an index.
    late = select(Alert.patient_id).where(Alert.clear_at > now, Alert.kind == Kind.BEDTIME)
    worn = select(Device.patient_id).where(
        Device.good_since <= now - _WORN_SECONDS, Device.silent_at > now
    )
    return union(
        select(Patient.id).where(Patient.bedtime_at <= now),
        worn.where(Device.off_since > 0),
        worn.where(Device.patient_id.in_(late)),
    )


_TO_REVIEW = _to_review()


def patients_to_review(session: Session, now: float) -> set[str]:
    """Those for whom `review` may have something to do."""
    return set(session.scalars(_TO_REVIEW, {"now": now}))


def review(session: Session, patient: Patient, now: float) -> None:
    """Good EEG ends "off" and the bedtime alarm. The night's watch begins with a battery check."""
    watch_begins, is_bedtime = False, patient.bedtime_at is not None and patient.bedtime_at <= now
    for device in patient.devices:
        # "Off" lasts until bedtime, so one that was said to be off and is still worn is on.
        is_kept_on = is_bedtime and device.off_since and _has_good_eeg(device, now)
        if is_kept_on or _is_worn_again(device, now):
            watch_begins = True
            put_on(session, patient, device.id, GOOD_EEG, now)
    switched_on = [d for d in patient.devices if d.off_since is None and not d.is_on_trial]
    if any(_is_worn(device, now) for device in switched_on):
        for fault in _open_faults(session, patient, Kind.BEDTIME):
            watch_begins = True
            faults.close(fault, now, Purpose.CLEARED)
            if not fault.has_rung:
                session.delete(fault)
    if is_bedtime:
        patient.bedtime_at = next_bedtime(patient.bedtime, patient.bedtime_zone, now)
        if any(_has_good_eeg(device, now) for device in switched_on):
            watch_begins = True
        elif _expects_a_headset(patient):
            _raise_bedtime(session, patient, now)
    if watch_begins:
        battery_check.begin(session, patient, now)


def _expects_a_headset(patient: Patient) -> bool:
    """Not before they have a device, nor once they have given it back."""
    return any(not device.revoked for device in patient.devices)


def _has_good_eeg(device: Device, now: float) -> bool:
    return bool(device.good_since) and device.is_heard(now)


def _is_worn(device: Device, now: float) -> bool:
    return device.is_heard(now) and (device.good_since or now) <= now - _WORN_SECONDS


def _is_worn_again(device: Device, now: float) -> bool:
    if device.off_since is None or not _is_worn(device, now):
        return False
    has_been_off = (device.good_since or now) > device.off_since
    return has_been_off or now >= device.off_since + _TAKING_OFF_SECONDS


def _raise_bedtime(session: Session, patient: Patient, now: float) -> None:
    """After an outage of the server it is raised late, as long as it is still that night."""
    last = next_bedtime(patient.bedtime, patient.bedtime_zone, now - _NIGHT_SECONDS)
    if last is None or last > now or open_alerts(session, patient.id, Kind.BEDTIME):
        return
    fault = Fault(patient, Kind.BEDTIME, State.PENDING, now, clear_at=last + _NIGHT_SECONDS)
    fault.causes = because(Code.BEDTIME, bedtime=patient.bedtime)
    session.add(fault)
    # It may be only a restless moment, or this server that has just started.
    last_seen_at = max((device.last_seen_at or 0 for device in patient.devices), default=0)
    if last_seen_at > now - _HEARD_SECONDS and not watching.off_device(patient.devices, now):
        fault.step_at = now + _GRACE_SECONDS
    else:
        faults.raise_if_wanted(fault, now)
