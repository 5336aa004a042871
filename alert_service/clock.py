"""The server's clock. When the time of day jumps, all that is under way moves with it."""

import logging
import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from sqlalchemy import case, or_, select, true, update
from sqlalchemy.orm import Session

from alert_service.bedtime import next_bedtime
from alert_service.storage.schema import Alert, Delivery, Device, Kind, Listening, Patient, Pulse
from onsetwatch.runtime.database import Database

log = logging.getLogger(__name__)
_STEP_SECONDS = 2  # less is drift, and is simply followed
_PULSE_SECONDS = 2
_SKEW_SECONDS = 10  # between the machines of one server


class ServerClock:
    """Call it for the time. It goes by `uptime`, and takes up a jump of `wall` only in `follow`, so
    that no transaction mixes times from before a jump with times from after it."""

    def __init__(
        self, database: Database, wall: Callable[[], float], uptime: Callable[[], float]
    ) -> None:
        self._database = database
        self._wall, self._uptime = wall, uptime
        self._offset = wall() - uptime()
        self._pulsed_at = -float("inf")
        self._set_back_seconds = 0.0
        self.no_jump = threading.Lock()
        """Held by a thread that acts on deadlines, other than the one that calls `follow`."""
        with database.read() as session:
            pulse = session.get_one(Pulse, 1)
        self._moved_seconds, last = pulse.moved_seconds, pulse.clock_at
        if last > self() + _SKEW_SECONDS:  # it was set back while no service ran
            self._offset = last - uptime()

    def __call__(self) -> float:
        return self._uptime() + self._offset

    def follow(self) -> None:
        """Call it about twice a second."""
        is_steady = abs(self._read_offset() - self._offset) < _STEP_SECONDS
        if is_steady and self._uptime() - self._pulsed_at < _PULSE_SECONDS:
            return
        before = self._offset
        try:
            with nullcontext() if is_steady else self.no_jump, self._database.write() as session:
                pulse = session.get_one(Pulse, 1, with_for_update=True)
                offset = self._read_offset()
                if is_steady and abs(offset - before) >= _STEP_SECONDS:
                    return  # it has jumped just now, which is for the next call
                self._offset = offset
                self._take_up(session, pulse, self._offset - before)
        except BaseException:
            self._offset = before
            raise
        self._pulsed_at, self._moved_seconds = self._uptime(), pulse.moved_seconds

    def _take_up(self, session: Session, pulse: Pulse, step: float) -> None:
        """Another service may have seen the same step, or a part of it, and moved that already."""
        now = self()
        left = step - (pulse.moved_seconds - self._moved_seconds)
        has_caught_up = abs(now - pulse.clock_at) < min(_SKEW_SECONDS, left / 2)  # with the others
        if min(abs(step), abs(left)) < _STEP_SECONDS or has_caught_up:
            pulse.clock_at = max(pulse.clock_at, now)
            return
        log.warning("the clock has jumped by %+.0f s; deadlines move with it", left)
        # A Pi boots with the time at which it stopped. When that is set right, the step is the
        # time for which it was off, and what is older than the boot must not move with it.
        for_older = min(left, self._set_back_seconds)
        _move(session, left, now - left, for_older, self._uptime())
        self._set_back_seconds = max(0, self._set_back_seconds - left)
        pulse.clock_at, pulse.moved_seconds = now, pulse.moved_seconds + left

    def _read_offset(self) -> float:
        """The process may be held up between two readings, which would look like a jump."""
        while True:
            first, wall, second = self._uptime(), self._wall(), self._uptime()
            if second - first < _STEP_SECONDS / 4:
                return wall - second


def _move(session: Session, seconds: float, now: float, for_older: float, uptime: float) -> None:
    """The diary's past stays where it is. A pause counts as older, so it may end early."""

    def move(table: Any, where: Any, *names: str, by: Any = seconds) -> None:
        values = {name: getattr(table, name) + by for name in names}
        session.execute(update(table).where(where).values(values))

    is_open = Alert.ended_at.is_(None) & (Alert.started_at > now - 86400)
    is_live = or_(
        is_open,
        Alert.step_at.is_not(None),
        Alert.prolonged_at.is_not(None),
        Alert.clear_at.is_not(None),
        (Alert.kind == Kind.PAUSE) & (Alert.ended_at > now),
    )
    # Also one that has ended, or it would be back.
    move(Patient, Patient.paused_until > 0, "paused_until", by=for_older)
    move(Patient, Patient.off_since.is_not(None), "off_since")
    move(Device, true(), "last_seen_at", "silent_at", "good_since", "late_since")
    move(Device, true(), "clock_behind_seconds")
    times = "started_at", "received_at", "ended_at", "answered_at", "called_off_at", "over_at"
    deadlines = "round_started_at", "step_at", "prolonged_at", "clear_at"
    by_age = case((Alert.received_at < now - uptime, for_older), else_=seconds)
    move(Alert, is_live, *times, *deadlines, by=by_age)
    if for_older < seconds:  # what a pause has held must not outlast it
        held = Alert.unanswered & (Alert.covered_seconds < 0)
        at = now + seconds
        session.execute(update(Alert).where(held).values(step_at=at, round_started_at=at))
    move(Delivery, Delivery.due_at.is_not(None), "due_at", "ordered_at")
    move(Delivery, Delivery.leased_until > now + min(seconds, 0), "leased_until")
    move(Listening, true(), "since", "until")
    for patient in session.scalars(select(Patient).where(Patient.bedtime_at.is_not(None))):
        soonest = next_bedtime(patient.bedtime, patient.bedtime_zone, now + seconds)
        patient.bedtime_at = min(patient.bedtime_at or 0, soonest or 0)
