"""Takes in heartbeats, and raises the faults that no device reports: silence, and the server's."""

import math
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from alert_service.actions import intake
from alert_service.model import faults, heartbeats, seizures
from alert_service.model.alerts import Alert
from alert_service.model.causes import Causes, CausesByKind, Code, because
from alert_service.model.kinds import Kind
from alert_service.model.patients import Device, Person, Role, Step
from alert_service.running.clock import pulse_seconds
from alert_service.running.right_of_way import RightOfWay
from alert_service.storage.heartbeats import read_devices, write_devices
from alert_service.storage.queries import in_batches, lock_free_patients, open_alerts_of
from alert_service.storage.schema import Listening
from onsetwatch.runtime.database import Database
from onsetwatch.v1.device_pb2 import Status, Trace

BROKER_LOST_SECONDS = 20
_MOST_TRACES = 100  # in memory. A trace is nine tenths of a heartbeat, and few are looked at.
_BACKLOG_HEARTBEATS = 25
_MAX_SKEW_SECONDS = 60
_BREAK_SECONDS = 10  # a longer time without listening is a break
_RECONNECT_SECONDS = 30
_SILENCE_SECONDS = 5  # at most between two looks, as another service may have stored a deadline


@dataclass(frozen=True)
class _Change:
    """A heartbeat that has an effect on alerts."""

    device_id: str
    patient_id: str
    status: Status
    faults: CausesByKind
    is_routine: bool = False
    """It says no more than that a seizure is still going on."""


class Watchdog:
    """What it holds in memory is stamped by `uptime`, which no jump of the clock changes."""

    def __init__(
        self, database: Database, clock: Callable[[], float], uptime: Callable[[], float]
    ) -> None:
        self._database = database
        self._clock, self._uptime = clock, uptime
        self._uptime_at_start = uptime()
        self._lock = threading.Lock()
        self._working = threading.Lock()  # nobody is found silent while heartbeats are stored
        self._heard: dict[str, tuple[float, Status]] = {}
        self.strangers: set[str] = set()
        """The devices whose last heartbeat was under another enrolment than is known here."""
        self._server_causes: dict[Kind, Causes] = {}
        self._listened_at = self._noted_listening_at = self._silence_at = -math.inf
        self._traces: dict[str, Status] = {}
        """The latest heartbeats that had one."""
        self.beats: dict[str, int] = {}
        """By patient, how many heartbeats have been stored."""
        self._armed: set[str] = set()
        """The devices whose deadline for silence is known to be on the disk."""
        self.right_of_way = RightOfWay()
        self.on_more_to_do: Callable[[], None] = lambda: None
        self.on_backlog: Callable[[], None] = lambda: None

    def hear(self, device_id: str, status: Status) -> None:
        """Costs no disk: heartbeats are written together, at the next `step` at the latest."""
        with self._lock:
            _, unstored = self._heard.get(device_id, (0, status))
            is_beat = unstored.state != Status.STATE_LOST
            if not (is_beat and heartbeats.is_outdated_will(status, unstored)):
                self._heard[device_id] = self._uptime(), status
            is_backlog = len(self._heard) > _BACKLOG_HEARTBEATS
        (self.on_backlog if is_backlog else self.on_more_to_do)()

    def trace_of(self, device: Device) -> Trace | None:
        """That of its last heartbeat, if memory holds it."""
        held, last = self._traces.get(device.id), device.last_status
        is_last = held and (held.boot_id, held.sent_at) == (last.boot_id, last.sent_at)
        return held.trace if held and is_last else None

    def store_backlog(self) -> None:
        """To be called between steps: an alarm waits less behind small writes than a large one."""
        with self._working:
            if len(self._heard) > _BACKLOG_HEARTBEATS:
                self._store_heartbeats()

    def step(
        self, broker_connected: bool, disk_problem: Causes = (), trouble: Causes = ()
    ) -> float:
        """Gives the seconds until there is more to do."""
        with self._working:
            self._store_heartbeats()
            self._set_server_fault(Kind.SERVER_TROUBLE, trouble)
            self._set_server_fault(Kind.SERVER_DISK, disk_problem)
            self._raise_faults(broker_connected)
            return 0 if self._heard else self._silence_at - self._uptime()

    def _raise_faults(self, broker_connected: bool) -> None:
        since, until = self._listening(broker_connected)
        now = self._clock()
        deaf_seconds = min(now - until, self._uptime() - self._uptime_at_start)
        if deaf_seconds > BROKER_LOST_SECONDS:
            self._set_server_fault(Kind.BROKER_LOST, because(Code.BROKER_LOST))
        elif now - until < _BREAK_SECONDS:
            self._set_server_fault(Kind.BROKER_LOST, ())
            # While nobody listened, the devices could not be heard: give them time to come back.
            if self._uptime() >= self._silence_at:
                if (grace_seconds := since + _RECONNECT_SECONDS - now) > 0:
                    self._silence_at = self._uptime() + min(grace_seconds, _SILENCE_SECONDS)
                else:
                    self._find_silent()

    def _listening(self, broker_connected: bool) -> tuple[float, float]:
        """Since and until when some service has had the broker, without a break."""
        with self._database.read() as session:
            stored, now = session.get(Listening, 1), self._clock()
        since, until = (stored.since, stored.until) if stored else (now, now)
        until = max(until, now - (self._uptime() - self._listened_at))
        is_due = not stored
        if broker_connected:
            # A little ahead is another service's clock; far ahead, ours has been set back.
            if not -_MAX_SKEW_SECONDS <= now - until <= _BREAK_SECONDS:
                since, until, is_due = now, now, True
            until, self._listened_at = max(until, now), self._uptime()
            is_due |= self._listened_at - self._noted_listening_at >= pulse_seconds(self._database)
        if is_due:
            with self._database.write(durable=False) as session:
                moved = self._clock() - now  # it may have jumped
                session.merge(Listening(id=1, since=since + moved, until=until + moved))
            self._noted_listening_at = self._uptime()
        return since, until

    def _store_heartbeats(self) -> None:
        with self._lock:
            heard, self._heard = self._heard, {}
        try:
            changed = []
            for batch in in_batches(list(heard)):
                self.right_of_way.give()
                changed += self._note_heartbeats({name: heard[name] for name in batch})
            locked = [self._store_changes(batch) for batch in in_batches(changed)]
            heard = {device_id: heard[device_id] for batch in locked for device_id in batch}
        finally:
            with self._lock:  # what is left is tried again, as a last will comes only once
                self._heard = heard | self._heard

    def _note_heartbeats(self, heard: Mapping[str, tuple[float, Status]]) -> list[_Change]:
        """A power cut may lose them, once an earlier deadline for silence is on the disk."""
        changed, is_news, durable = [], False, not self._armed.issuperset(heard)
        with self._database.write(durable=durable) as session:
            devices = read_devices(session, heard)
            for device in devices:
                uptime, status = heard[device.id]
                before = heartbeats.as_shown(device)
                if change := self._note_heartbeat(session, device, status, uptime):
                    changed.append(change)
                is_news |= heartbeats.as_shown(device) != before
            write_devices(session, devices)
        self._armed.update(heard)
        for device in devices:
            self.beats[device.patient_id] = self.beats.get(device.patient_id, 0) + 1
        soonest = min((device.silent_at or math.inf for device in devices), default=math.inf)
        self._silence_at = min(self._silence_at, self._uptime() + soonest - self._clock())
        if is_news and not durable:
            self._database.on_change()
        return changed

    def _note_heartbeat(
        self, session: Session, device: Device, status: Status, uptime: float
    ) -> _Change | None:
        if not device.is_enrolled_as(status.enrolment_id):
            self.strangers.add(device.id)
            present = heartbeats.faults_of_a_stranger(device, status)
            is_news = present != device.faults
            return _Change(device.id, device.patient_id, Status(), present) if is_news else None
        self.strangers.discard(device.id)
        if heartbeats.is_outdated_will(status, device.last_status):
            return None
        may_be_live = not device.status or device.last_status.artificial
        if status.HasField("trace"):
            self._hold_trace(device, status)
        heartbeats.note(device, status, self._clock() - (self._uptime() - uptime))
        present = heartbeats.faults_after(device, status)
        if present != device.faults or (may_be_live and not status.artificial):
            return _Change(device.id, device.patient_id, status, present)
        if sighting := intake.outgrown_sighting(session, device, status):
            is_routine = seizures.is_known_to_go_on(sighting.seizure)
            return _Change(device.id, device.patient_id, status, present, is_routine)
        return None

    def _hold_trace(self, device: Device, status: Status) -> None:
        """It is left in `status`, to be stored, only if a page has not found it here."""
        self._traces.pop(device.id, None)
        self._traces[device.id] = held = Status(boot_id=status.boot_id, sent_at=status.sent_at)
        held.trace.CopyFrom(status.trace)
        if len(self._traces) > _MOST_TRACES:
            del self._traces[next(iter(self._traces))]
        if (device.trace_wanted_until or 0) < self._clock():
            status.trace.Clear()

    def _store_changes(self, changes: Sequence[_Change]) -> list[str]:
        """Gives the devices that were locked."""
        left = {change.device_id: change for change in changes}
        with self._database.write(durable=not all(c.is_routine for c in changes)) as session:
            now, patient_ids = self._clock(), {change.patient_id for change in changes}
            for device, alerts in _lock_free_devices(session, patient_ids, Device.id.in_(left)):
                change = left.pop(device.id)
                session.add_all(faults.reconcile_device(device, alerts, change.faults, now))
                intake.record_heartbeat(session, device, change.status, now)
        return list(left)

    def _find_silent(self) -> None:
        with self._database.read() as session:
            first, now = session.scalar(select(func.min(Device.silent_at))), self._clock()
            ahead = math.inf if first is None else first - now
            query = select(Device.patient_id).where(Device.silent_at <= now)
            patient_ids = session.scalars(query).all() if ahead <= 0 else []
        self._silence_at = self._uptime() + min(ahead, _SILENCE_SECONDS)
        for batch in in_batches(patient_ids):
            with self._database.write() as session:
                now = self._clock()
                for device, alerts in _lock_free_devices(session, batch, Device.silent_at <= now):
                    heartbeats.note_silence(device, now)
                    present = {Kind.SILENT: because(Code.NO_HEARTBEAT), **device.faults}
                    session.add_all(faults.reconcile_device(device, alerts, present, now))

    def _set_server_fault(self, kind: Kind, causes: Causes) -> None:
        """Without causes it clears."""
        if causes == self._server_causes.get(kind):
            return
        alerted = select(Alert.patient_id).filter_by(kind=kind, ended_at=None)
        with self._database.read() as session:
            left = _concerned(session, kind) if causes else set(session.scalars(alerted))
        present, is_for_nobody = {kind: causes} if causes else {}, bool(causes and not left)
        for batch in in_batches(sorted(left)):
            with self._database.write() as session:
                patients, now = lock_free_patients(session, batch), self._clock()
                for patient_id, alerts in open_alerts_of(session, patients).items():
                    same = [alert for alert in alerts if alert.kind is kind]
                    patient = patients[patient_id]
                    session.add_all(faults.reconcile(patient, None, same, present, now))
            left -= patients.keys()
        if not left and not is_for_nobody:
            self._server_causes[kind] = causes


def _lock_free_devices(
    session: Session, patient_ids: Collection[str], which: ColumnElement[bool]
) -> Iterator[tuple[Device, list[Alert]]]:
    """Those that nobody else has locked, each with its patient's alerts that have not ended."""
    patients = lock_free_patients(session, patient_ids)
    by_patient = open_alerts_of(session, patients)
    query = select(Device).where(Device.patient_id.in_(patients), which)
    for device in session.scalars(query.with_for_update(skip_locked=True)).all():
        yield device, by_patient[device.patient_id]


def _concerned(session: Session, kind: Kind) -> set[str]:
    """A disk or a trouble is for administrators, or for all if none is told of alarms."""
    if kind is Kind.BROKER_LOST:
        watched = select(Device.patient_id).where(~Device.revoked, Device.last_seen_at.is_not(None))
        return set(session.scalars(watched))
    cared_for = select(Step.patient_id)
    administered = cared_for.join(Person).where(Person.role == Role.ADMINISTRATOR)
    return set(session.scalars(administered)) or set(session.scalars(cared_for))
