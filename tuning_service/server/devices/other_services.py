"""Makes up for what another service on the same database cannot see to."""

import math
import time
from collections.abc import Callable

from sqlalchemy import or_, select

from onsetwatch.runtime.database import Database
from tuning_service.server.devices.heartbeats import DOUBT_SECONDS, MOST_ROUTINE_SECONDS, Heartbeats
from tuning_service.server.storage.schema import Device, Patient

STEP_SECONDS = 15
_DEAF_SECONDS, _AGAIN_SECONDS = 30, 300


class OtherServices:
    """One that has lost the broker doubts every device, and one that hears them says otherwise.

    A push that was stored and never sent shows only in a heartbeat that is looked at.
    """

    def __init__(
        self, database: Database, heartbeats: Heartbeats, hears: Callable[[], bool]
    ) -> None:
        self._database, self._heartbeats, self._hears = database, heartbeats, hears
        self._doubt_at = math.inf
        self._pushes: set[tuple[str, int, int]] = set()

    def step(self) -> None:
        if self._hears():
            self._doubt_at = math.inf
            self._check_devices()
        elif (tick := time.monotonic()) >= self._doubt_at:
            self._heartbeats.doubt_presence()
            self._doubt_at = tick + _AGAIN_SECONDS  # the one that still hears them may die
        else:
            self._doubt_at = min(self._doubt_at, tick + _DEAF_SECONDS)

    def _check_devices(self) -> None:
        now = time.time()
        doubted = select(Device.id).where(Device.away_at > 0, Device.away_at <= now + DOUBT_SECONDS)
        since = round(1000 * (now - MOST_ROUTINE_SECONDS))  # a sequence is at least its time
        pushed = select(Device.id, Patient.sequence, Patient.shadow_sequence).join(Patient)
        pushed = pushed.where(or_(Patient.sequence > since, Patient.shadow_sequence > since))
        with self._database.read() as session:
            device_ids = set(session.scalars(doubted))
            pushes = {(id, main, shadow) for id, main, shadow in session.execute(pushed)}
        for device_id in device_ids | {id for id, *_ in pushes - self._pushes}:
            self._heartbeats.check_next(device_id)
        self._pushes = pushes
