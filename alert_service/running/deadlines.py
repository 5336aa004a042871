"""Acts on the deadlines that have passed.

Faults of the equipment come by the thousand when a network fails, so they are taken in batches,
and apart from the rest: a seizure's next step never waits behind them.
"""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy import ColumnElement, CompoundSelect, Executable, func, select, union
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from alert_service.actions import away, battery_check, digests, headset, shifts
from alert_service.actions.transactions import AlertTransactions
from alert_service.model import escalation, faults, seizures
from alert_service.model.alerts import Alert, Fault, Seizure
from alert_service.model.kinds import EQUIPMENT_KINDS, Kind, Purpose
from alert_service.model.patients import Patient, Step
from alert_service.storage.queries import (
    OF_ANY_KIND,
    in_batches,
    lock_alert,
    lock_free_alerts,
    lock_patient,
)
from onsetwatch.errors import NotFoundError

log = logging.getLogger(__name__)
# In one call, so that heartbeats are stored in between.
_MOST_FAULTS, _MOST_REVIEWS = 1000, 200
_OF_ALERTS = tuple(Alert.__table__.c[name] for name in ("step_at", "prolonged_at", "clear_at"))
_OF_PATIENTS = Patient.away_at, Patient.duty_at, Patient.bedtime_at
_FIRST_DEADLINES = select(
    *(select(func.min(at)).scalar_subquery() for at in (*_OF_ALERTS, *_OF_PATIENTS))
)


class Deadlines:
    def __init__(self, transactions: AlertTransactions) -> None:
        self._transactions = transactions
        self._database, self._clock = transactions.database, transactions.clock

    def advance_alarms(self) -> float:
        """Seizures, flat EEG and tests. Like the next, it gives the seconds until there is more."""
        if (ahead := self._seconds_to_next()) > 0:
            return ahead
        for alert_id in self._ids(self._due(Alert.kind.not_in(EQUIPMENT_KINDS))):
            self._advance_one(alert_id)
            self._transactions.on_change()
        return 0

    def advance_faults(self) -> float:
        """Shifts, times away, faults of the equipment, headsets that are back on, and bedtimes."""
        if (ahead := self._seconds_to_next()) <= 0:
            self._advance_due_faults()
        with self._database.read() as session:
            to_review = headset.patients_to_review(session, self._clock())
        for patient_id in itertools.islice(to_review, _MOST_REVIEWS):
            with _apart("a bedtime"), self._database.write() as session:
                headset.review(session, lock_patient(session, patient_id), self._clock())
        return ahead

    def _advance_due_faults(self) -> None:
        with self._database.read() as session:
            leaving = away.patients_due(session, self._clock())
            changing = shifts.patients_due(session, self._clock())
        for patient_id in changing[:_MOST_REVIEWS]:
            with _apart("a handover"), self._database.write() as session:
                shifts.hand_over(session, lock_patient(session, patient_id), self._clock())
            self._transactions.on_change()
        for patient_id in leaving[:_MOST_REVIEWS]:
            with _apart("a time away"), self._database.write() as session:
                away.follow_plan(session, lock_patient(session, patient_id), self._clock())
        for batch in in_batches(self._due_faults()):
            try:
                with self._database.write() as session:
                    for alert in lock_free_alerts(session, batch, with_steps=True):
                        _advance(session, alert, self._clock())
            except DBAPIError:
                raise
            except Exception:  # find the one to blame
                for alert_id in batch:
                    self._advance_one(alert_id)

    def _seconds_to_next(self) -> float:
        """Until the first deadline of any kind."""
        with self._database.read() as session:
            times = [at for at in session.execute(_FIRST_DEADLINES).one() if at is not None]
        return min(times, default=math.inf) - self._clock()

    def _due(self, which: ColumnElement[bool]) -> CompoundSelect[tuple[str]]:
        now, deadlines = self._clock(), (Alert.step_at, OF_ANY_KIND.prolonged_at, Alert.clear_at)
        return union(*(select(Alert.id).where(at <= now, which) for at in deadlines))

    def _due_faults(self) -> Sequence[str]:
        """A caregiver's together, so that they fit into one message however long all may take."""
        caregiver = select(Step.person_id).where(Step.patient_id == Alert.patient_id)
        first = caregiver.order_by(Step.delay_seconds, Step.person_id).limit(1).scalar_subquery()
        due = select(Alert.id).where(Alert.id.in_(self._due(Alert.kind.in_(EQUIPMENT_KINDS))))
        return self._ids(due.order_by(first).limit(_MOST_FAULTS))

    def _ids(self, query: Executable) -> Sequence[str]:
        with self._database.read() as session:
            return session.scalars(query).all()

    def _advance_one(self, alert_id: str) -> None:
        with _apart(f"alert {alert_id}"), self._database.write() as session:
            _advance(session, lock_alert(session, alert_id), self._clock())


@contextmanager
def _apart(what: str) -> Iterator[None]:
    """One patient in a bad state must not hold up the others."""
    try:
        yield
    except NotFoundError:  # another service has dealt with it
        pass
    except DBAPIError:
        raise
    except Exception:
        log.exception("could not advance %s", what)


def _advance(session: Session, alert: Alert, now: float) -> None:
    if alert.clear_at is not None and alert.clear_at <= now:
        # After a real alarm, word that a test is over would be read as said of that.
        faults.close(alert, now, None if alert.kind is Kind.TEST else Purpose.CLEARED)
    if isinstance(alert, Seizure) and alert.prolonged_at is not None and alert.prolonged_at <= now:
        seizures.declare_prolonged(alert, now)
    if alert.step_at is not None and alert.step_at <= now:
        if alert.kind in battery_check.KINDS:
            battery_check.take_step(session, alert, now)
        elif alert.kind is Kind.DIGEST and not alert.unanswered:
            digests.send(session, alert, now)
        elif isinstance(alert, Fault):
            session.add_all(faults.take_step(alert, now))
        else:
            escalation.advance(alert, now)
    if isinstance(alert, Fault) and alert.ended_at and not alert.has_rung:
        session.delete(alert)  # it passed before anyone was told
