"""How each patient stands now, with those in trouble first."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session, joinedload

from alert_service.model import watching
from alert_service.model.alerts import Alert, Seizure
from alert_service.model.escalation import is_test_of_one_phone
from alert_service.model.kinds import Kind, Level
from alert_service.model.patients import Channel, Device, Patient, Step
from alert_service.model.states import State
from alert_service.model.watching import DeviceState
from alert_service.people.access import User
from alert_service.records.seizure_clock import RECENT_SECONDS, is_timed
from alert_service.storage.queries import unanswered_alerts
from alert_service.storage.schema import DetectorChange
from alert_service.text import sort_key, unaccented

_TONES = ("alarm", "bad", "warn", "off", "good")
_CALM = (2,)  # after every alert of the same tone
_CHANGE_SHOWN_SECONDS = 3 * 86400
_EXACTLY = "id:"
"""Before a patient's id, in a search for that one alone."""
_ANSWERED_FAULTS = select(Alert).where(
    Alert.patient_id.in_(bindparam("ids")),
    Alert.ended_at.is_(None),
    Alert.state == State.RAISED,
    Alert.answered_at.is_not(None),
)
_CHANGES = select(DetectorChange).where(
    DetectorChange.patient_id.in_(bindparam("ids")), DetectorChange.at > bindparam("since")
)


class Standing(enum.Enum):
    """What is said of a patient in place of their devices' state."""

    NO_DEVICE = enum.auto()
    OFF = enum.auto()
    NOBODY_TOLD = enum.auto()


@dataclass(frozen=True)
class Tile:
    patient: Patient
    tone: str
    subject: Alert | DeviceState | Standing
    urgency: tuple[float, ...] = _CALM
    faults: Sequence[Kind] = ()
    is_paused: bool = False
    timed_from: float | None = None
    is_notified: bool = True


def tone_of(state: DeviceState | None) -> str:
    """Its colour on a page."""
    if state is DeviceState.MONITORING:
        return "good"
    is_expected = state in (
        DeviceState.NEVER_CONNECTED,
        DeviceState.OUT_OF_REACH,
        DeviceState.ON_TRIAL,
        DeviceState.WARMING_UP,
    )
    return "warn" if state is None or is_expected else "bad"


def urgency(alert: Alert) -> tuple[float, ...]:
    """A key that sorts the most urgent first: of seizures that go on, the longest."""
    began_at = alert.started_at if alert.kind is Kind.FLAT_EEG else None
    if isinstance(alert, Seizure) and alert.may_be_going_on:
        began_at = alert.timed_from
    return (
        began_at is None and alert.kind is not Kind.CLUSTER,
        alert.level is not Level.EMERGENCY,
        not alert.kind.medical,
        not alert.kind.blinding,
        -alert.started_at if began_at is None else began_at,
    )


def going_on(session: Session, user: User, now: float) -> list[Seizure]:
    """The seizures that are going on, answered or not."""
    query = select(Seizure).where(
        (Seizure.started_at > now - 2 * RECENT_SECONDS) | Seizure.ended_at.is_(None),
        Seizure.kind == Kind.SEIZURE,
        Seizure.state.in_([State.GOING_ON, State.OUT_OF_SIGHT]),
        Seizure.patient_id.in_(user.patient_ids()),
    )
    found = session.scalars(query.options(joinedload(Seizure.sightings))).unique()
    timed = [seizure for seizure in found if is_timed(seizure, now)]
    return sorted(timed, key=urgency)


class Present(NamedTuple):
    """What a page about one alert must also say of its patient."""

    seizure: Seizure | None
    """Another that is going on."""
    ringing: list[Alert]
    tile: Tile


def present(session: Session, user: User, alert: Alert, now: float) -> Present:
    patient = alert.patient
    seizures = [each for each in going_on(session, user, now) if each.patient is patient]
    seizure = next((each for each in seizures if each is not alert), None)
    ringing = [
        each
        for each in sorted(unanswered_alerts(session, patient.id), key=urgency)
        if each not in (alert, seizure) and not is_test_of_one_phone(each)
    ]
    tile = _of_devices(patient, patient.devices, bool(patient.rung_people), now)
    return Present(seizure, ringing, tile)


def answered_faults(session: Session, patients: Sequence[Patient]) -> list[Alert]:
    """Those that still last."""
    return list(session.scalars(_ANSWERED_FAULTS, {"ids": [each.id for each in patients]}))


def detector_changes(
    session: Session, patients: Sequence[Patient], now: float
) -> dict[str, DetectorChange]:
    """Those of the last days, by patient id."""
    asked = {"ids": [each.id for each in patients], "since": now - _CHANGE_SHOWN_SECONDS}
    return {change.patient_id: change for change in session.scalars(_CHANGES, asked)}


def tiles(
    session: Session, user: User, alerts: Sequence[Alert], search: str, now: float
) -> list[Tile]:
    """`alerts` are those that are unanswered or going on."""
    visible, words = user.patient_ids(), unaccented(search).split()
    devices: dict[str, list[Device]] = {}
    for device in session.scalars(
        select(Device).where(Device.patient_id.in_(visible), ~Device.revoked)
    ):
        devices.setdefault(device.patient_id, []).append(device)
    reachable = select(Step.patient_id).join(Channel, Channel.person_id == Step.person_id)
    notified = set(session.scalars(reachable.distinct()))
    worst = {alert.patient_id: alert for alert in sorted(alerts, key=urgency, reverse=True)}
    made = [
        _of_alert(patient, worst[patient.id], now)
        if patient.id in worst
        else _of_devices(patient, devices.get(patient.id, []), patient.id in notified, now)
        for patient in session.scalars(select(Patient).where(Patient.id.in_(visible)))
        if patient.id == search.removeprefix(_EXACTLY)
        or all(word in unaccented(f"{patient.name} {patient.bed}") for word in words)
    ]
    return sorted(
        made, key=lambda tile: (_TONES.index(tile.tone), tile.urgency, *_place(tile.patient))
    )


def _place(patient: Patient) -> tuple[bool, str, str]:
    return not patient.bed, sort_key(patient.bed), sort_key(patient.name)


def _of_alert(patient: Patient, alert: Alert, now: float) -> Tile:
    tone = "alarm" if alert.kind.medical else "bad"
    timed_from = alert.timed_from if isinstance(alert, Seizure) and is_timed(alert, now) else None
    return Tile(patient, tone, alert, urgency(alert), timed_from=timed_from)


def _of_devices(patient: Patient, devices: Sequence[Device], is_notified: bool, now: float) -> Tile:
    state = watching.patient_state(devices, now)
    tone, is_paused = tone_of(state), patient.paused_until > now
    if state is DeviceState.FLAT_EEG:
        return Tile(patient, "alarm", state, (False, True, True))  # after the seizures
    is_off = watching.off_device(devices, now) is not None
    if not is_notified and (tone != "bad" or is_off):
        return Tile(patient, "bad", Standing.NOBODY_TOLD, (3,))
    if is_off or state is DeviceState.OUT_OF_REACH:
        subject = Standing.OFF if is_off else DeviceState.OUT_OF_REACH
        return Tile(patient, "off" if patient.technical_alarms else "warn", subject)
    faults = []
    if tone == "good":
        faults = [kind for device in watching.in_charge(devices, now) for kind in device.faults]
        tone = "warn" if faults or is_paused or not patient.technical_alarms else tone
    standing = state or Standing.NO_DEVICE
    return Tile(patient, tone, standing, _CALM, faults, is_paused, is_notified=is_notified)
