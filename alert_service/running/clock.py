"""The server's clock. When the time of day jumps, all that is under way moves with it.

The database says how far the stored times have been moved, and every transaction that writes
begins by reading that. So no service ever mixes times from before a jump with times from after it,
whether or not it has seen the jump itself.
"""

import logging
import math
from collections.abc import Callable
from typing import Any

from sqlalchemy import case, exists, or_, select, true, update
from sqlalchemy.orm import Session

from alert_service.model.alerts import Alert, Delivery, Dose, Sighting
from alert_service.model.away_plan import next_start
from alert_service.model.bedtime import next_bedtime
from alert_service.model.kinds import Kind
from alert_service.model.patients import Device, Patient
from alert_service.storage.queries import OF_ANY_KIND
from alert_service.storage.schema import Listening, Pulse
from onsetwatch.runtime.database import Database

log = logging.getLogger(__name__)
_STEP_SECONDS = 2  # less is drift, and is simply followed
_BUSY_PULSE_SECONDS = 2
_UNDER_WAY = select(exists().where(Alert.unanswered), exists().where(OF_ANY_KIND.prolonged_at > 0))
_SKEW_SECONDS = 10  # between the machines of one server
_YIELD_SECONDS = 30  # or two machines whose clocks differ would move the times without rest


def pulse_seconds(database: Database) -> float:
    """Between two writes that only say that a service lives. SQLite has no other to tell."""
    return 30 if database.is_sqlite else 10


class ServerClock:
    """Call it for the time. It goes by `uptime`, and takes up a jump of `wall` only in `follow`."""

    def __init__(
        self,
        database: Database,
        wall: Callable[[], float],
        uptime: Callable[[], float],
        boot_id: str,
    ) -> None:
        self._database = database
        self._wall, self._uptime, self._boot_id = wall, uptime, boot_id
        self._pulsed_at = self._yielded_at = -math.inf
        self._set_back_seconds = 0.0
        with database.read() as session:
            pulse = session.get_one(Pulse, 1)
        self._moved_seconds = self._expected_moved_seconds = pulse.moved_seconds
        booted_at = self._booted_at_by_wall()
        if pulse.boot_id == boot_id:  # the uptime has kept the time while no service ran
            booted_at = pulse.booted_at
        if pulse.clock_at > booted_at + uptime() + _SKEW_SECONDS:  # it has been set back
            booted_at = pulse.clock_at - uptime()
        self._unmoved_booted_at = booted_at - pulse.moved_seconds
        database.on_write = self._read_moved_seconds

    def __call__(self) -> float:
        return self._uptime() + self._booted_at

    def follow(self) -> None:
        """Call it every few seconds. It fails if nothing can be stored."""
        may_move = self._must_move()
        if not may_move and not self._is_pulse_due():
            return
        step = 0.0
        with self._database.write(alone=may_move, durable=may_move) as session:
            pulse = session.get_one(Pulse, 1, with_for_update=True)
            if (ahead := pulse.clock_at - self()) > _SKEW_SECONDS:  # another machine leads
                self._unmoved_booted_at += ahead
                self._yielded_at = self._uptime()
            if abs(error := self._error()) < _STEP_SECONDS:
                self._unmoved_booted_at += error
            elif may_move and self._must_move():
                self._take_up(session, pulse, step := error)
            pulse.clock_at = max(pulse.clock_at, self()) + step
            pulse.boot_id, pulse.booted_at = self._boot_id, self._booted_at + step
        self._pulsed_at = self._uptime()
        if step:
            log.warning("the clock has jumped by %+.0f s; deadlines have moved with it", step)
            self._set_back_seconds = max(0, self._set_back_seconds - step)
            with self._database.write():  # which reads the move, now that it is stored
                pass

    @property
    def _booted_at(self) -> float:
        return self._unmoved_booted_at + self._moved_seconds

    def _is_pulse_due(self) -> bool:
        """A boot with an old clock goes on from the last pulse, so an alarm needs them often."""
        seconds = self._uptime() - self._pulsed_at
        if not _BUSY_PULSE_SECONDS <= seconds < pulse_seconds(self._database):
            return seconds >= _BUSY_PULSE_SECONDS
        with self._database.read() as session:
            return any(session.execute(_UNDER_WAY).one())

    def _error(self) -> float:
        return self._booted_at_by_wall() - self._booted_at

    def _must_move(self) -> bool:
        is_yielding = self._uptime() - self._yielded_at < _YIELD_SECONDS
        return not is_yielding and abs(self._error()) >= _STEP_SECONDS

    def _take_up(self, session: Session, pulse: Pulse, step: float) -> None:
        # A Pi boots with the time at which it stopped. When that is set right, the step is the
        # time for which it was off, and what is older than the boot must not move with it.
        for_older = min(step, self._set_back_seconds)
        _move(session, step, self(), for_older, self._uptime())
        pulse.moved_seconds = self._expected_moved_seconds = pulse.moved_seconds + step

    def _read_moved_seconds(self, session: Session) -> None:
        query = "SELECT moved_seconds FROM alert_pulse"
        moved_seconds = session.connection().exec_driver_sql(query).scalar_one()
        if moved_seconds not in (self._moved_seconds, self._expected_moved_seconds):
            self._yielded_at = self._uptime()  # another service has moved them
        self._moved_seconds = moved_seconds

    def _booted_at_by_wall(self) -> float:
        """The process may be held up between two readings, which would look like a jump."""
        while True:
            first, wall, second = self._uptime(), self._wall(), self._uptime()
            if second - first < _STEP_SECONDS / 4:
                return wall - second


def _move(session: Session, seconds: float, now: float, for_older: float, uptime: float) -> None:
    """The diary's past stays where it is. A pause counts as older, so it may end early."""

    def move(table: Any, where: Any, *names: str, by: Any = seconds) -> None:
        values = {name: table.__table__.c[name] + by for name in names}
        session.execute(update(table.__table__).where(where).values(values))

    is_open = Alert.ended_at.is_(None) & (Alert.started_at > now - 86400)
    is_live = or_(
        is_open,
        Alert.step_at.is_not(None),
        OF_ANY_KIND.prolonged_at.is_not(None),
        Alert.clear_at.is_not(None),
        (Alert.kind == Kind.PAUSE) & (Alert.ended_at > now),
    )
    # Also one that has ended, or it would be back.
    move(Patient, Patient.paused_until > 0, "paused_until", by=for_older)
    move(Device, true(), "last_seen_at", "silent_at", "good_since", "late_since")
    move(Device, true(), "clock_behind_seconds", "last_good_at", "off_since", "boot_returned_at")
    times = "started_at", "received_at", "ended_at", "answered_at", "called_off_at", "over_at"
    deadlines = "round_started_at", "step_at", "prolonged_at", "clear_at"
    by_age = case((Alert.received_at < now - uptime, for_older), else_=seconds)
    its_move = select(by_age).where(Alert.id == Sighting.seizure_id).scalar_subquery()
    is_of_live = Sighting.seizure_id.in_(select(Alert.id).where(is_live))
    move(Sighting, is_of_live, "started_at", "ended_at", by=its_move)
    move(Alert, is_live, *times, *deadlines, by=by_age)
    if for_older < seconds:  # what a pause has held must not outlast it
        held = Alert.unanswered & (Alert.covered_seconds < 0)
        at = now + seconds
        session.execute(update(Alert).where(held).values(step_at=at, round_started_at=at))
    move(Delivery, Delivery.due_at.is_not(None), "due_at", "ordered_at")
    move(Delivery, Delivery.leased_until > now + min(seconds, 0), "leased_until")
    since_boot = now - min(uptime, 86400)  # how long ago a dose was must stay true
    move(Dose, Dose.at >= since_boot, "at")
    move(Patient, Patient.dosed_at >= since_boot, "dosed_at")
    move(Listening, true(), "since", "until")
    session.execute(update(Patient).where(Patient.duty_at.is_not(None)).values(duty_at=0))
    for patient in session.scalars(select(Patient).where(Patient.bedtime_at.is_not(None))):
        soonest = next_bedtime(patient.bedtime, patient.bedtime_zone, now + seconds)
        patient.bedtime_at = min(patient.bedtime_at or 0, soonest or 0)
    for patient in session.scalars(select(Patient).where(Patient.away_at.is_not(None))):
        soonest = next_start(patient.away_plan, patient.bedtime_zone, now + seconds)
        patient.away_at = min(patient.away_at or 0, soonest or 0)
