"""Finishes the approvals that need a new replay, so that no caller has to wait for one."""

import logging
from collections.abc import Callable
from contextlib import suppress

from sqlalchemy import select
from sqlalchemy.exc import DBAPIError

from onsetwatch.errors import NotFoundError
from tuning_service.server.rollouts import present, profile_history
from tuning_service.server.rollouts.replayer import Replayer, StoppingError
from tuning_service.server.storage import profile_store
from tuning_service.server.storage.schema import StoredProfile, find_patient

log = logging.getLogger(__name__)


class Approver:
    """Two services may replay the same profile. The first to finish decides."""

    def __init__(self, replayer: Replayer, push: Callable[[str], None]) -> None:
        self._replayer = replayer
        self._database = replayer.store.database
        self._push = push

    def step(self) -> float | None:
        """Gives the seconds until it is due again: new EEG may have outdated a replay."""
        query = select(StoredProfile.patient_id, StoredProfile.version)
        with self._database.read() as session:
            waiting = session.execute(query.where(StoredProfile.approving_by.is_not(None))).all()
        for patient_id, version in waiting:
            with suppress(StoppingError, NotFoundError):
                self._finish_or_drop(patient_id, version)
        return 1 if waiting else None

    def _finish_or_drop(self, patient_id: str, version: int) -> None:
        try:
            self._finish(patient_id, version)
        except (StoppingError, NotFoundError, DBAPIError):
            raise
        except Exception:
            log.exception("profile %d for %s could not be replayed", version, patient_id)
            with self._database.write() as session:
                session.get_one(StoredProfile, (patient_id, version)).approving_by = None

    def _finish(self, patient_id: str, version: int) -> None:
        with self._database.read() as session:
            patient = find_patient(session, patient_id)
            revision = patient.revision
            row = profile_store.find(session, patient, version)
            candidate, is_pushed = profile_store.load(session, row), bool(row.rollout_id)
            active = patient.active_version
            replaced = [
                present.load(session, patient, p) for p in present.profiles_of(session, patient)
            ]
        comparison, _ = self._replayer.compare(patient_id, replaced, candidate, is_pushed=is_pushed)
        comparison.running_version = active  # even if a device has refused that
        with self._database.write() as session:
            patient = find_patient(session, patient_id, lock=True)
            row = profile_store.find(session, patient, version)
            has_taken_over = profile_history.finish_approval(
                session, patient, row, comparison, revision
            )
        if has_taken_over:
            self._push(patient_id)
