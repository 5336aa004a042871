"""Keeps each device's briefing up to date: what it needs when it cannot reach this server.

Whoever knows a topic can read its alarms and answer them, so the device is given as little as will
do. A topic that carries other patients' alarms too is given only if its owner or an administrator
allows it. A login is never given, nor is a channel with several topics.
"""

import hashlib
import threading
import time
import zlib
from collections.abc import Callable
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from alert_service.model import away_plan
from alert_service.model.bedtime import days_ahead
from alert_service.model.patients import Device, Enrolment, Patient
from alert_service.people import device_phones
from alert_service.storage.queries import in_batches
from alert_service.wording.messages import device_texts
from alert_service.wording.readers import Reader
from onsetwatch.interval import Interval
from onsetwatch.messaging.signing import sign_briefing
from onsetwatch.messaging.timing import BRIEFING_SECONDS
from onsetwatch.runtime.database import Database
from onsetwatch.runtime.site import Site
from onsetwatch.v1.device_pb2 import Briefing, SignedBriefing, Status

_DAY_SECONDS = 86400
_KEPT_SECONDS = 600  # a change of another patient's steps can make a topic a shared one
_MOST_MADE = 50  # in a step; the others are seen to at their next heartbeat


class _Made(NamedTuple):
    basis: tuple[object, ...]
    at: float
    briefing: Briefing


class Briefings:
    """A heartbeat names the briefing that its device holds, and is answered if that is outdated."""

    def __init__(self, site: Site, database: Database, clock: Callable[[], float]) -> None:
        self._site, self._database, self._clock = site, database, clock
        self._lock = threading.Lock()
        self._heard: dict[str, tuple[Status, float]] = {}
        self._made: dict[str, _Made] = {}
        self._room = _MOST_MADE
        self.send: Callable[[str, SignedBriefing], object] = lambda device_id, signed: None
        self.on_more_to_do: Callable[[], None] = lambda: None

    def hear(self, device_id: str, status: Status) -> None:
        if status.HasField("briefing_id"):
            with self._lock:
                self._heard[device_id] = status, self._clock()
            self.on_more_to_do()

    def step(self) -> None:
        with self._lock:
            heard, self._heard = self._heard, {}
        self._room = _MOST_MADE
        for batch in in_batches(list(heard)):
            query = select(Device.id, Device.enrolment_id, Patient.revision).join(Patient)
            with self._database.read() as session:
                rows = session.execute(query.where(Device.id.in_(batch), ~Device.revoked)).all()
                for device_id, enrolment_id, revision in rows:
                    status, heard_at = heard[device_id]
                    is_theirs = status.enrolment_id == enrolment_id
                    due = self._due(session, device_id, status, revision) if is_theirs else None
                    if due and due.id != status.briefing_id:
                        self._answer(device_id, status, heard_at, due)

    def _due(
        self, session: Session, device_id: str, status: Status, revision: str
    ) -> Briefing | None:
        """The one that it should hold. None if this step has no time left to make it."""
        basis, made = (status.enrolment_id, revision, status.artificial), self._made.get(device_id)
        if made and made.basis == basis and time.monotonic() < made.at + _KEPT_SECONDS:
            return made.briefing
        if not self._room:
            return None
        self._room -= 1
        briefing = self._make(session, session.get_one(Device, device_id), status)
        self._made[device_id] = _Made(basis, time.monotonic(), briefing)
        return briefing

    def _make(self, session: Session, device: Device, status: Status) -> Briefing:
        patient, now = device.patient, self._clock()
        enrolment = session.get(Enrolment, (device.id, device.enrolment_id))
        briefing = Briefing(
            addresses=self._site.device_addresses,
            enrolled_addresses=enrolment.addresses if enrolment else [],
            paused_until=patient.paused_until,
            repeat_seconds=patient.repeat_seconds,
            prolonged_seconds=patient.prolonged_seconds,
            page=self._site.web_url,
        )
        for channel, phone in device_phones.to_be_rung(session, patient).items():
            texts = device_texts(
                patient, Reader.in_public(channel.person), is_artificial=status.artificial
            )
            if all(other.id != phone.id for other in briefing.phones):
                briefing.phones.add(**phone._asdict(), **texts)
        day = (now + zlib.crc32(device.id.encode())) // _DAY_SECONDS  # not all at one hour
        away = patient.away_since, patient.away_until, patient.away_plan, patient.bedtime_zone
        content = repr((day, away, patient.bedtime)).encode() + briefing.SerializeToString(
            deterministic=True
        )
        briefing.id = hashlib.sha256(content).hexdigest()[:16]
        for span in _times_away(patient, now):
            briefing.away.add(start=span.start, end=span.end)
        for span in days_ahead(patient.bedtime, patient.bedtime_zone, now):
            briefing.days.add(start=span.start, end=span.end)
        return briefing

    def _answer(self, device_id: str, status: Status, heard_at: float, made: Briefing) -> None:
        briefing = Briefing(
            boot_id=status.boot_id, uptime_seconds=status.uptime_seconds, time=heard_at
        )
        briefing.MergeFrom(made)
        key = self._site.profile_key(device_id, status.enrolment_id)
        self.send(device_id, sign_briefing(briefing, device_id, key))


def _times_away(patient: Patient, now: float) -> list[Interval]:
    present = [Interval(patient.away_since, patient.away_until)] if patient.is_away(now) else []
    if patient.away_at is None:
        return present
    ahead = Interval(patient.away_at, max(now, patient.away_at) + BRIEFING_SECONDS)
    return present + away_plan.planned(patient.away_plan, patient.bedtime_zone, ahead)
