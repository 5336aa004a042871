"""Takes the devices' summaries in, many in one transaction. Each is repeated until its receipt."""

import logging
import threading
import time
from collections.abc import Callable, Mapping

from sqlalchemy import select
from sqlalchemy.orm import Session

from onsetwatch.errors import NotFoundError
from onsetwatch.runtime import disk
from onsetwatch.v1.device_pb2 import Summary
from tuning_service.server.rollouts import trials
from tuning_service.server.storage.schema import Device, Patient, find_patient, owner_id
from tuning_service.server.storage.store import Store
from tuning_service.server.storage.summaries import Arrival, Memory, add_summaries

log = logging.getLogger(__name__)
_BATCH = 200
_MOST_WAITING = 10_000
_Key = tuple[str, str]
"""The device's id and the message's."""


class SummaryIntake:
    def __init__(self, store: Store, confirm: Callable[[str, str], None]) -> None:
        """`confirm` is given the device's id and the message's, once that is on disk."""
        self._store = store
        self._confirm = confirm
        self._lock = threading.Lock()
        self._waiting: dict[_Key, tuple[float, Summary]] = {}
        self._memory: Memory = {}
        self.wake: Callable[[], None] = lambda: None

    def hear(self, device_id: str, summary: Summary) -> None:
        with self._lock:
            if len(self._waiting) < _MOST_WAITING:
                started_at = time.time() - summary.age_seconds
                self._waiting.setdefault((device_id, summary.message_id), (started_at, summary))
        self.wake()

    def step(self) -> None:
        with self._lock:
            waiting, self._waiting = list(self._waiting.items()), {}
        if not waiting or disk.room_for_eeg(self._store.folder) <= 0:  # they wait on the devices
            return
        for start in range(0, len(waiting), _BATCH):
            with self._store.database.write() as session:
                done = _add(session, dict(waiting[start : start + _BATCH]), self._memory)
            for device_id, message_id in done:
                self._confirm(device_id, message_id)


def _add(
    session: Session, waiting: Mapping[_Key, tuple[float, Summary]], memory: Memory
) -> list[_Key]:
    """Gives those that need not be sent again."""
    owners = _owners(session, waiting)
    theirs = select(Patient.id, Patient.is_real).where(Patient.id.in_(set(owners.values())))
    locked = theirs.order_by(Patient.id).with_for_update(key_share=True)
    is_real = dict(session.connection().execute(locked).all())
    taken = []
    for key, patient_id in owners.items():
        if patient_id is None or patient_id not in is_real:  # they have been erased
            continue
        started_at, summary = waiting[key]
        if not (summary.artificial or is_real[patient_id]):  # it may come before any heartbeat
            trials.end_trial(session, find_patient(session, patient_id))
            is_real[patient_id] = True
        taken.append(Arrival(patient_id, key[0], started_at, summary))
    wanted = [a for a in taken if not (a.summary.artificial and is_real[a.patient_id])]
    add_summaries(session, wanted, memory)
    return list(owners)


def _owners(
    session: Session, waiting: Mapping[_Key, tuple[float, Summary]]
) -> dict[_Key, str | None]:
    query = select(Device.id, Device.enrolment_id, Device.patient_id)
    query = query.where(Device.id.in_({device_id for device_id, _ in waiting}))
    present = {}
    for device_id, enrolment_id, patient_id in session.connection().execute(query):
        present[device_id, enrolment_id] = present[device_id, ""] = patient_id
    owners = {}
    for key, (_, summary) in waiting.items():
        which = key[0], summary.enrolment_id
        try:
            owners[key] = present.get(which) or owner_id(session, *which)
        except NotFoundError as error:
            log.warning("refused a summary: %s", error)
    return owners
