"""Stores what is new in the devices' heartbeats, many in one transaction."""

import enum
import math
import random
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import cast

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from onsetwatch.messaging import topics
from onsetwatch.runtime.database import Database
from onsetwatch.runtime.site import Site
from onsetwatch.v1.device_pb2 import Fault, Status
from tuning_service.server.devices import after_restore
from tuning_service.server.rollouts import activation, running, trials
from tuning_service.server.storage import monitoring
from tuning_service.server.storage.schema import Device, Patient

_LEAST_ROUTINE_SECONDS, MOST_ROUTINE_SECONDS = 60, 1800
_GATHER_SECONDS = 15
_RECHECK_BEHIND_SECONDS = 5
_LOCKED_SECONDS = 0.5
_AWAY_SECONDS, _BEATS_UNTIL_AWAY = 60, 3
_USUAL_BEAT_SECONDS = 10
DOUBT_SECONDS = _AWAY_SECONDS + _BEATS_UNTIL_AWAY * _USUAL_BEAT_SECONDS
_BATCH = 200
_GONE = (Status.STATE_LOST, Status.STATE_STOPPED)


def _without(*names: str) -> type[Status]:
    """A `Status` that skips those fields when it is parsed."""
    pool = descriptor_pool.DescriptorPool()
    for imported in Status.DESCRIPTOR.file.dependencies:
        pool.AddSerializedFile(imported.serialized_pb)
    file = descriptor_pb2.FileDescriptorProto.FromString(Status.DESCRIPTOR.file.serialized_pb)
    fields = next(message for message in file.message_type if message.name == "Status").field
    for field in [field for field in fields if field.name in names]:
        fields.remove(field)
    pool.Add(file)
    bare = message_factory.GetMessageClass(pool.FindMessageTypeByName(Status.DESCRIPTOR.full_name))
    return cast(type[Status], bare)


_BareStatus = _without("trace", "channels")  # which take most of the time


class Lack(enum.Enum):
    """What a heartbeat shows to be missing."""

    PROFILE = enum.auto()
    SHADOW = enum.auto()
    OWN_PROFILE = enum.auto()
    """Here, and not on the device."""


@dataclass(slots=True)
class _Count:
    """How far a device has come in a stream, by its latest heartbeat, stored or not."""

    stream_id: str
    enrolment_id: str
    artificial: bool
    alarm_count: int | None
    monitored_seconds: float

    @classmethod
    def of(cls, status: Status) -> "_Count":
        alarms = status.alarm_count if status.HasField("alarm_count") else None
        whose = status.stream_id, status.enrolment_id, status.artificial
        return cls(*whose, alarms, status.monitored_seconds)


@dataclass(slots=True)
class _Known:
    """A device that is being heard."""

    news: object
    connection_id: int
    latest: _Count
    patience_seconds: float
    silent_at: float
    """By the monotonic clock."""
    noted_at: float
    due_at: float
    """From then on, even a heartbeat that says nothing new is stored."""
    is_routine: bool = True


@dataclass(slots=True)
class _Owed:
    """What is still to be stored of a device."""

    closing: _Count | None = None
    """Of a stream that is no longer heard."""
    status: Status | None = None
    is_gone: bool = False


class Heartbeats:
    """A heartbeat is stored if it says something new, and otherwise only now and then.

    Every service hears all of them, so each knows when a device was last heard, or falls silent.
    """

    def __init__(
        self, site: Site, database: Database, mend: Callable[[Lack, str, str, Status], None]
    ) -> None:
        """`mend` is also given the patient's id, the device's, and its heartbeat."""
        self._site = site
        self._database = database
        self._mend = mend
        self._lock = threading.Lock()
        self._known: dict[str, _Known] = {}
        self._owed: dict[str, _Owed] = {}
        self._store_at = self._silence_at = math.inf
        self.heard_at: dict[str, float] = {}
        self.wake: Callable[[], None] = lambda: None
        self.trusts_silence: Callable[[], bool] = lambda: True

    def is_repeat(self, device_id: str, payload: bytes) -> bool:
        """If so, it has been dealt with. Any other is for `hear`."""
        known, now = self._known.get(device_id), time.time()
        if not (known and known.noted_at <= now < known.due_at):
            return False
        try:
            status = _BareStatus.FromString(payload)
        except DecodeError:
            return False
        seconds = status.monitored_seconds
        if _news(status) != known.news or not 0 <= seconds <= topics.MAX_SECONDS:
            return False
        known.latest.monitored_seconds, self.heard_at[device_id] = seconds, now
        known.silent_at = time.monotonic() + known.patience_seconds
        return True

    def hear(self, device_id: str, status: Status) -> None:
        with self._lock:
            due_at = min(self._store_at, self._silence_at)
            known = self._known.get(device_id)
            if status.state not in _GONE:
                self._note_beat(device_id, status, known)
            # A will may be of a connection that the device has replaced.
            elif not (known and known.connection_id) or status.connection_id in (
                0,
                known.connection_id,
            ):
                self._note_gone(device_id)
            if min(self._store_at, self._silence_at) < due_at:
                self.wake()

    def _note_beat(self, device_id: str, status: Status, before: _Known | None) -> None:
        now, tick, news = time.time(), time.monotonic(), _news(status)
        owed = self._owed.setdefault(device_id, _Owed())
        owed.status, owed.is_gone = status, False
        if before and before.latest.stream_id != status.stream_id:
            owed.closing = owed.closing or before.latest
        # Devices that connected together must not be due together for ever after.
        due_at = now + _routine_seconds(status, now) * (1 if before else random.random())
        patience, latest = _patience_seconds(status.heartbeat_seconds), _Count.of(status)
        self._known[device_id] = _Known(
            news,
            status.connection_id,
            latest,
            patience,
            tick + patience,
            now,
            due_at,
        )
        self.heard_at[device_id] = now
        is_routine = before and before.is_routine and before.news == news
        self._store_at = min(self._store_at, tick + (_GATHER_SECONDS if is_routine else 0))
        self._silence_at = min(self._silence_at, tick + patience)

    def _note_gone(self, device_id: str) -> None:
        owed = self._owed.setdefault(device_id, _Owed())
        owed.is_gone, self._store_at = True, time.monotonic()
        if known := self._known.pop(device_id, None):
            owed.closing = owed.closing or known.latest

    def check_next(self, device_id: str, within_seconds: float = 0) -> None:
        if known := self._known.get(device_id):
            known.is_routine = False
            known.due_at = min(known.due_at, known.noted_at + within_seconds)

    def check_all(self) -> None:
        for device_id in list(self._known):
            self.check_next(device_id)

    def doubt_presence(self) -> None:
        """A device may have left while no service listened."""
        away_at = time.time() + DOUBT_SECONDS
        with self._database.write() as session:
            session.execute(update(Device).where(Device.away_at > away_at).values(away_at=away_at))

    def step(self) -> float:
        """Gives the seconds until it is due again."""
        if (tick := time.monotonic()) >= self._silence_at:
            with self._lock:
                for device_id, known in list(self._known.items()):
                    if known.silent_at <= tick and self.trusts_silence():
                        self._note_gone(device_id)
                soonest = min((known.silent_at for known in self._known.values()), default=math.inf)
                self._silence_at = max(soonest, tick + _RECHECK_BEHIND_SECONDS)
        if time.monotonic() >= self._store_at:
            self.store()
        return min(self._store_at, self._silence_at) - time.monotonic()

    def store(self) -> None:
        """What a failing database does not take, the next heartbeat says again."""
        with self._lock:
            owed, self._owed, self._store_at = list(self._owed.items()), {}, math.inf
        for start in range(0, len(owed), _BATCH):
            try:
                self._store(dict(owed[start : start + _BATCH]))
            except Exception:
                for device_id, _ in owed[start:]:
                    self.check_next(device_id)
                self._owe_again(
                    {id: _Owed(is_gone=True) for id, its in owed[start:] if its.is_gone}
                )
                raise

    def store_latest(self) -> None:
        """When the service stops, so that it forgets nothing that it has heard."""
        with self._lock:
            for device_id, known in self._known.items():
                owed = self._owed.setdefault(device_id, _Owed())
                owed.closing = owed.closing or known.latest
        self.store()

    def _owe_again(self, owed: Mapping[str, _Owed]) -> None:
        with self._lock:
            for device_id, its in owed.items():
                since = self._owed.setdefault(device_id, its)
                since.closing = its.closing or since.closing
                since.status = since.status or its.status
                self._store_at = min(self._store_at, time.monotonic() + _LOCKED_SECONDS)

    def _store(self, owed: Mapping[str, _Owed]) -> None:
        now, lacks = time.time(), {}
        owners = select(Device.patient_id).where(Device.id.in_(owed))
        free = select(Patient).where(Patient.id.in_(owners))
        with self._database.write() as session:
            locked = session.scalars(free.with_for_update(key_share=True, skip_locked=True))
            patients = {patient.id: patient for patient in locked}
            devices = session.scalars(select(Device).where(Device.id.in_(owed))).all()
            skipped = {d.id: owed[d.id] for d in devices if d.patient_id not in patients}
            with monitoring.hours_at_hand(session, patients, now):
                for device in devices:
                    if device.id not in skipped:
                        found = self._apply(session, device, owed[device.id], now)
                        lacks[device.id] = device.patient_id, found
        self._owe_again(skipped)
        for device_id in owed.keys() - lacks.keys() - skipped.keys():  # it is not assigned yet
            self.check_next(device_id)
        for device_id, (patient_id, its_lacks) in lacks.items():
            if its_lacks and (status := owed[device_id].status):
                self.check_next(device_id, _RECHECK_BEHIND_SECONDS)
                for lack in its_lacks:
                    self._mend(lack, patient_id, device_id, status)

    def _apply(self, session: Session, device: Device, owed: _Owed, now: float) -> list[Lack]:
        lacks = []
        if owed.closing:
            _close_stream(session, device, owed.closing, now)
            device.reported_at = device.reported_at and self.heard_at[device.id]
        if owed.status and _is_theirs(device, owed.status):
            lacks = _note(self._site, session, device, owed.status, now)
        elif owed.status:  # another service may be told of its new enrolment
            self.check_next(device.id, _RECHECK_BEHIND_SECONDS)
        if owed.is_gone:
            device.away_at = 0
        return lacks


def _news(status: Status) -> object:
    faults = status.faults
    is_unfit = bool(faults) and any(fault.kind == Fault.KIND_PROFILE_REFUSED for fault in faults)
    return (
        status.state in _GONE,
        status.connection_id,
        status.heartbeat_seconds,
        status.software_version,
        status.enrolment_id,
        status.stream_id,
        status.monitored_seconds > 0,  # `_close_stream` needs a stream that has been counted once
        status.artificial,
        status.alarm_count,
        status.setting,
        status.running_setting,
        status.runs_own_profile,
        status.profile_version,
        status.profile_sequence,
        status.content_id,
        status.shadow.SerializeToString(),
        is_unfit,
    )


def _routine_seconds(status: Status, now: float) -> float:
    """An alarm is stored at once. If a new profile's hours lagged, its rate would seem high."""
    since_push = now - status.profile_sequence / 1000
    return min(max(since_push / 10, _LEAST_ROUTINE_SECONDS), MOST_ROUTINE_SECONDS)


def _patience_seconds(heartbeat_seconds: float) -> float:
    return _AWAY_SECONDS + _BEATS_UNTIL_AWAY * (heartbeat_seconds or _USUAL_BEAT_SECONDS)


def _is_theirs(device: Device, status: Status) -> bool:
    return status.enrolment_id in ("", device.enrolment_id)


def _close_stream(session: Session, device: Device, count: _Count, now: float) -> None:
    """Only while it is the stream that is being counted. Another service may have gone on."""
    status = Status(**asdict(count))
    is_counted = status.stream_id == device.stream_id and device.running_version is not None
    is_trial = status.artificial and device.patient.is_real
    if is_counted and _is_theirs(device, status) and not is_trial:
        monitoring.count_monitored(session, device, status, now)


def _note(site: Site, session: Session, device: Device, status: Status, now: float) -> list[Lack]:
    patient = device.patient
    if not status.artificial:
        trials.end_trial(session, patient)
    # What has come to pass since its last heartbeat is not put down to a profile that is new now.
    if device.running_version is None:
        running.note_running(device, status, now)
    if not (status.artificial and patient.is_real):
        monitoring.count_monitored(session, device, status, now)
    running.note_running(device, status, now)
    device.away_at = (
        now + _routine_seconds(status, now) + _patience_seconds(status.heartbeat_seconds)
    )
    found = {
        Lack.PROFILE: _lacks_profile(site, session, device, status),
        Lack.SHADOW: _lacks_shadow(patient, status),
        Lack.OWN_PROFILE: status.runs_own_profile
        and status.content_id
        and not device.own_description,
    }
    return [lack for lack, is_so in found.items() if is_so]


def _lacks_profile(site: Site, session: Session, device: Device, status: Status) -> bool:
    patient = device.patient
    if status.profile_sequence > patient.sequence:
        if status.enrolment_id or after_restore.is_older_than_store(site, device):
            return after_restore.follow(site, session, device, status)
        # An agent that names no enrolment may run another patient's profile.
        patient.sequence = activation.next_sequence(status.profile_sequence)
    return patient.sequence not in (status.profile_sequence, device.refused_sequence)


def _lacks_shadow(patient: Patient, status: Status) -> bool:
    if status.shadow.sequence > patient.shadow_sequence:  # from before a restore
        patient.shadow_sequence = activation.next_sequence(status.shadow.sequence)
    is_behind = status.shadow.sequence != patient.shadow_sequence
    matters = patient.shadow_version or status.shadow.version
    return status.HasField("shadow") and is_behind and bool(matters)
