"""Takes in heartbeats, and notices silence: a device's, or the broker's."""

import threading
from collections.abc import Callable

from sqlalchemy import select
from sqlalchemy.orm import Session

from alert_service.rules import faults
from alert_service.storage.queries import lock_patient, open_faults
from alert_service.storage.schema import Alert, Device, Kind, Listening, Patient
from onsetwatch.runtime.database import Database
from onsetwatch.v1.device_pb2 import Status

BROKER_LOST_SECONDS = 20
_MISSED_HEARTBEATS = 3
_MAX_SKEW_SECONDS = 60
_BREAK_SECONDS = 10  # a longer time without listening is a break
_RECONNECT_SECONDS = 30
_BROKER_CAUSE = "The server has lost its message broker, so it hears nothing from the device."


def silence_seconds(status: Status) -> float:
    return _MISSED_HEARTBEATS * min(max(status.heartbeat_seconds or 10, 1), 60)


class Watchdog:
    def __init__(self, database: Database, clock: Callable[[], float]) -> None:
        self._database = database
        self._clock = clock
        self._started_at = clock()
        self._lock = threading.Lock()
        self._heard: dict[str, tuple[float, Status]] = {}
        self._broker_lost: bool | None = None

    def hear(self, device_id: str, status: Status) -> None:
        """Costs no disk: heartbeats are written together, at the next `step`."""
        with self._lock:
            self._heard[device_id] = self._clock(), status

    def step(self, broker_connected: bool) -> None:
        self._store_heartbeats()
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
        deaf_seconds = now - max(listening.until, self._started_at)
        if deaf_seconds > BROKER_LOST_SECONDS:
            self._set_broker_lost(True)
        elif now - listening.until < _BREAK_SECONDS:
            self._set_broker_lost(False)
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
                    at, status = heard[device.id]
                    _note(device, at, status)
                    before = faults.stored_causes(device)
                    if (causes := faults.causes_after(status, before)) != before:
                        changed.append((device, causes))
            for device, causes in changed:
                with self._database.write() as session:
                    lock_patient(session, device.patient_id)
                    fresh = session.get_one(Device, device.id)
                    _store_causes(session, fresh, causes, self._clock())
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
                    device.silent_at = None
                    causes = {Kind.SILENT: faults.NO_HEARTBEAT} | faults.stored_causes(device)
                    _store_causes(session, device, causes, now)

    def _set_broker_lost(self, lost: bool) -> None:
        if lost == self._broker_lost:
            return
        watched = (
            select(Patient.id).join(Device).where(~Device.revoked, Device.last_seen_at.is_not(None))
        )
        alerted = select(Alert.patient_id).filter_by(kind=Kind.BROKER_LOST, ended_at=None)
        with self._database.read() as session:
            patient_ids = set(session.scalars(watched if lost else alerted))
        for patient_id in patient_ids:
            with self._database.write() as session:
                causes = {Kind.BROKER_LOST: _BROKER_CAUSE} if lost else {}
                patient = lock_patient(session, patient_id)
                open_alerts = open_faults(session, patient_id, None)
                session.add_all(faults.reconcile(patient, None, open_alerts, causes, self._clock()))
        self._broker_lost = lost


def _store_causes(session: Session, device: Device, causes: faults.Causes, now: float) -> None:
    open_alerts = open_faults(session, device.patient_id, device.id)
    session.add_all(faults.reconcile_device(device, open_alerts, causes, now))


def _note(device: Device, at: float, status: Status) -> None:
    if faults.is_farewell(status):
        device.silent_at = at  # in case this service dies before it has raised the alert
        return
    device.last_seen_at, device.silent_at = at, at + silence_seconds(status)
    device.status = status.SerializeToString()
    if status.HasField("sent_at"):
        device.clock_behind_seconds = at - status.sent_at.seconds - status.sent_at.nanos / 1e9
