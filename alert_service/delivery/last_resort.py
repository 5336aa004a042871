"""Tells caregivers directly while the database can be read but not written, as on a full disk.

Nothing here is stored, so it cannot be answered, and the device keeps the event for later.
"""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from sqlalchemy import Select, select

from alert_service.delivery import channels
from alert_service.delivery.messages import Message
from alert_service.storage.schema import Device, Kind, Patient, Purpose
from onsetwatch.runtime.database import Database
from onsetwatch.v1.device_pb2 import Event

log = logging.getLogger(__name__)
_SEIZURE_REPEAT_SECONDS = 300
_FAULT_REPEAT_SECONDS = 1800
_CANNOT_STORE = "The server cannot store anything; its disk may be full."


class LastResort:
    def __init__(
        self, database: Database, send: Callable[[str, Message], str] = channels.send
    ) -> None:
        self._database = database
        self._send = send
        self._told_at: dict[tuple[str, int], float] = {}

    def tell_of_seizure(self, device_id: str, event: Event) -> None:
        """Everyone at once, since no step could follow. A pause does not hold it."""
        query = select(Patient).join(Device).where(Device.id == device_id, ~Device.revoked)
        body = f"{_CANNOT_STORE} This alarm cannot be answered or timed: keep the time yourself."
        facts = {"event_id": event.event_id, "kind": Kind.SEIZURE.value}
        self._tell(query, "Possible seizure", body, facts, _SEIZURE_REPEAT_SECONDS)

    def tell_of_failure(self) -> None:
        watched = ~Device.revoked & Device.last_seen_at.is_not(None) & Patient.off_since.is_(None)
        query = select(Patient).join(Device).where(watched).distinct()
        body = f"{_CANNOT_STORE} Until that is mended, do not rely on its alarms."
        facts = {"event_id": "", "kind": Kind.SERVER_DISK.value}
        self._tell(query, "Server failing", body, facts, _FAULT_REPEAT_SECONDS)

    def _tell(
        self,
        patients: Select[Any],
        headline: str,
        body: str,
        facts: dict[str, str],
        repeat_seconds: float,
    ) -> None:
        now, is_fault = time.monotonic(), not facts["event_id"]
        with self._database.read() as session:
            for patient in session.scalars(patients):
                about = {"alert_id": "", "patient_id": patient.id, "purpose": Purpose.ALARM.value}
                title = f"{headline}: {patient.name}"
                message = Message(title, body, True, is_fault, facts=about | facts)
                for channel in (channel for step in patient.steps for channel in step.channels):
                    key = ("" if is_fault else patient.id), channel.id
                    if now - self._told_at.get(key, -repeat_seconds) >= repeat_seconds:
                        self._told_at[key] = now
                        arguments = key, channel.url, message
                        threading.Thread(target=self._fly, args=arguments, daemon=True).start()

    def _fly(self, key: tuple[str, int], url: str, message: Message) -> None:
        if error := self._send(url, message):
            log.error("an alarm that could not be stored was not delivered either: %s", error)
            time.sleep(channels.DEADLINE_SECONDS)
            self._told_at.pop(key, None)
