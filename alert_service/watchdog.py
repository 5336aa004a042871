"""Takes in heartbeats, and raises the faults that no device reports: silence, and the server's."""

import threading
from collections.abc import Callable

from sqlalchemy import select
from sqlalchemy.orm import Session

from alert_service import intake
from alert_service.rules import device_time, faults
from alert_service.storage.queries import lock_patient, open_alerts, open_faults
from alert_service.storage.schema import Alert, Device, Kind, Listening, Person, Role, Step
from onsetwatch.runtime.database import Database
from onsetwatch.v1.device_pb2 import Status

BROKER_LOST_SECONDS = 20
_MISSED_HEARTBEATS = 3
_MAX_SKEW_SECONDS = 60
_BREAK_SECONDS = 10  # a longer time without listening is a break
_RECONNECT_SECONDS = 30
_BROKER_CAUSE = "No message gets through to the server, so it hears nothing from the device."


def silence_seconds(status: Status) -> float:
    return _MISSED_HEARTBEATS * min(max(status.heartbeat_seconds or 10, 1), 60)


class Watchdog:
    """What it holds in memory is stamped by `uptime`, which no jump of the clock changes."""

    def __init__(
        self, database: Database, clock: Callable[[], float], uptime: Callable[[], float]
    ) -> None:
        self._database = database
        self._clock, self._uptime = clock, uptime
        self._uptime_at_start = uptime()
        self._lock = threading.Lock()
        self._heard: dict[str, tuple[float, Status]] = {}
        self._server_causes: dict[Kind, str] = {}

    def hear(self, device_id: str, status: Status) -> None:
        """Costs no disk: heartbeats are written together, at the next `step`."""
        with self._lock:
            self._heard[device_id] = self._uptime(), status

    def step(self, broker_connected: bool, disk_problem: str = "") -> None:
        self._store_heartbeats()
        self._set_server_fault(Kind.SERVER_DISK, disk_problem)
        now = self._clock()
        with self._database.write() as session:
            listening = session.get(Listening, 1, with_for_update=True)
            if listening is None:
                listening = Listening(id=1, since=now, until=now)
                session.add(listening)
            if broker_connected:
                # A little ahead is another service's clock; far ahead, ours has been set back.
                if not -_MAX_SKEW_SECONDS <= now - listening.until <= _BREAK_SECONDS:
                    listening.since = listening.until = now
                elif now - listening.until >= 1:
                    listening.until = now
        deaf_seconds = min(now - listening.until, self._uptime() - self._uptime_at_start)
        if deaf_seconds > BROKER_LOST_SECONDS:
            self._set_server_fault(Kind.BROKER_LOST, _BROKER_CAUSE)
        elif now - listening.until < _BREAK_SECONDS:
            self._set_server_fault(Kind.BROKER_LOST, "")
            # While nobody listened, the devices could not be heard: give them time to come back.
            if now - listening.since >= _RECONNECT_SECONDS:
                self._find_silent()

    def _store_heartbeats(self) -> None:
        with self._lock:
            heard, self._heard = self._heard, {}
        if not heard:
            return
        changed = []
        try:
            with self._database.write() as session:
                query = select(Device).where(Device.id.in_(heard), ~Device.revoked)
                for device in session.scalars(query.order_by(Device.id)):
                    uptime, status = heard[device.id]
                    _note(device, self._clock() - (self._uptime() - uptime), status)
                    before = faults.stored_causes(device)
                    causes = faults.causes_after(status, before)
                    if causes != before or intake.called_off_event(session, device, status):
                        changed.append((device, status, causes))
            for device, status, causes in changed:
                with self._database.write() as session:
                    lock_patient(session, device.patient_id)
                    fresh = session.get_one(Device, device.id)
                    _store_causes(session, fresh, causes, self._clock())
                    intake.record_heartbeat(session, fresh, status, self._clock())
        except Exception:
            with self._lock:  # a last will comes only once
                self._heard = heard | self._heard
            raise

    def _find_silent(self) -> None:
        now = self._clock()
        with self._database.read() as session:
            overdue = session.execute(
                select(Device.id, Device.patient_id).where(Device.silent_at <= now)
            ).all()
        for device_id, patient_id in overdue:
            with self._database.write() as session:
                lock_patient(session, patient_id)
                device = session.get_one(Device, device_id, with_for_update=True)
                if device.silent_at is not None and device.silent_at <= now:
                    device.silent_at = device.good_since = None
                    causes = {Kind.SILENT: faults.NO_HEARTBEAT} | faults.stored_causes(device)
                    _store_causes(session, device, causes, now)

    def _set_server_fault(self, kind: Kind, cause: str) -> None:
        """An empty cause clears it."""
        if cause == self._server_causes.get(kind):
            return
        alerted = select(Alert.patient_id).filter_by(kind=kind, ended_at=None)
        with self._database.read() as session:
            patient_ids = _concerned(session, kind) if cause else set(session.scalars(alerted))
        causes = {kind: cause} if cause else {}
        for patient_id in patient_ids:
            with self._database.write() as session:
                patient = lock_patient(session, patient_id)
                alerts = open_alerts(session, patient_id, kind)
                session.add_all(faults.reconcile(patient, None, alerts, causes, self._clock()))
        if patient_ids or not cause:
            self._server_causes[kind] = cause


def _concerned(session: Session, kind: Kind) -> set[str]:
    """A filling disk is for administrators. Where none is told of alarms, it is for everyone."""
    if kind is Kind.BROKER_LOST:
        watched = select(Device.patient_id).where(~Device.revoked, Device.last_seen_at.is_not(None))
        return set(session.scalars(watched))
    cared_for = select(Step.patient_id)
    administered = cared_for.join(Person).where(Person.role == Role.ADMINISTRATOR)
    return set(session.scalars(administered)) or set(session.scalars(cared_for))


def _store_causes(session: Session, device: Device, causes: faults.Causes, now: float) -> None:
    alerts = open_faults(session, device.patient_id, device.id)
    session.add_all(faults.reconcile_device(device, alerts, causes, now))


def _note(device: Device, at: float, status: Status) -> None:
    is_unbroken = (device.silent_at or 0) > at and device.good_since is not None
    if not faults.shows_good_eeg(status):
        device.good_since = None
    elif not is_unbroken:
        device.good_since = at
    if faults.is_farewell(status):
        device.silent_at = at  # in case this service dies before it has raised the alert
        return
    device_time.follow_clock(device, status, at)
    device.status = status.SerializeToString()
    device.last_seen_at = device_time.sent_at(device, status, at)
    device.silent_at = at + silence_seconds(status)
