"""Everything that can happen to an alert, each as one transaction on an injected clock."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sqlalchemy import select, union
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from alert_service.people.access import Actor
from alert_service.rules import escalation, faults, seizures
from alert_service.storage.queries import (
    audit,
    count_recent_seizures,
    lock_alert,
    lock_patient,
    owe,
)
from alert_service.storage.schema import (
    Alert,
    Device,
    Kind,
    Level,
    Patient,
    Purpose,
    Verdict,
    new_id,
)
from onsetwatch.errors import NotFoundError, OnsetwatchError
from onsetwatch.limits import require_range
from onsetwatch.runtime.database import Database
from onsetwatch.v1 import tuning_pb2
from onsetwatch.v1.device_pb2 import Event

log = logging.getLogger(__name__)
MAX_PAUSE_MINUTES = 720
_VERDICTS = {
    Verdict.SEIZURE: tuning_pb2.VERDICT_SEIZURE,
    Verdict.FALSE_ALARM: tuning_pb2.VERDICT_FALSE_ALARM,
}


class AlertTransactions:
    def __init__(self, database: Database, clock: Callable[[], float] = time.time) -> None:
        self.database = database
        self.clock = clock
        self.on_change: Callable[[], None] = lambda: None
        """Called when there may be something new to send."""
        self.on_answered: Callable[[str, str], None] = lambda device_id, event_id: None

    def record_event(self, device_id: str, event: Event) -> Alert:
        with self.database.write() as session:
            device = session.get(Device, device_id)
            if device is None or device.revoked:
                raise NotFoundError(f"the device {device_id} is not enrolled")
            patient = lock_patient(session, device.patient_id)
            alert = _record_event(session, device, event, self.clock())
            assert patient is device.patient
        self.on_change()
        return alert

    def tick(self) -> None:
        """Act on the deadlines that have passed."""
        now = self.clock()
        deadlines = (Alert.step_at, Alert.prolonged_at, Alert.clear_at)
        with self.database.read() as session:
            due = session.scalars(
                union(*(select(Alert.id).where(at <= now) for at in deadlines))
            ).all()
        for alert_id in due:
            try:
                with self._alert(alert_id) as (session, alert, now):
                    _act_on_deadlines(alert, now)
                    if alert.kind.technical and alert.ended_at and alert.level is Level.WARNING:
                        session.delete(alert)  # it passed before anyone was told
            except NotFoundError:  # another service has dealt with it
                continue
            except DBAPIError:
                raise
            except Exception:  # one alert in a bad state must not hold up the others
                log.exception("could not advance alert %s", alert_id)

    def acknowledge(self, alert_id: str, actor: Actor) -> None:
        """For "I'm on it": stop the escalation and tell the others. The first to answer stands."""
        with self._alert(alert_id) as (session, alert, now):
            if alert.unanswered:
                _answer(alert, Purpose.ANSWERED, actor, now)
                audit(session, now, actor.name, "acknowledged", alert.patient_id, alert.id)
        self._silence_device(alert)

    def judge(
        self,
        alert_id: str,
        verdict: Verdict,
        actor: Actor,
        onset_offset_seconds: float | None = None,
        duration_seconds: float | None = None,
    ) -> None:
        """Record a verdict for tuning. "False alarm" also calls it off for all who were told."""
        require_range("the onset's offset", onset_offset_seconds, -600, 3600)
        require_range("the duration", duration_seconds, 1, 7200)
        with self._alert(alert_id) as (session, alert, now):
            if alert.kind not in (Kind.SEIZURE, Kind.TEST):
                raise OnsetwatchError("only a seizure alarm takes a verdict; acknowledge this one")
            growing = alert.level is Level.WARNING and alert.ended_at is None
            if growing and verdict is Verdict.FALSE_ALARM and now - alert.received_at < 3600:
                raise OnsetwatchError("this warning may yet become an alarm; wait for its end")
            # The review of an old event is no news to send at night.
            recent = alert.unanswered or now - (alert.answered_at or 0) < 3600
            if verdict is Verdict.FALSE_ALARM:
                alert.prolonged_at = None
                if recent and alert.verdict is not verdict:
                    _answer(alert, Purpose.CALLED_OFF, actor, now)
            elif alert.unanswered:
                _answer(alert, Purpose.ANSWERED, actor, now)
            elif alert.verdict is Verdict.FALSE_ALARM and alert.event_id and not alert.ended_at:
                alert.prolonged_at = alert.started_at + alert.seconds_allowed
            alert.verdict, alert.verdict_by = verdict, actor.name
            if onset_offset_seconds is not None:
                alert.onset_offset_seconds = onset_offset_seconds
            if duration_seconds is not None:
                alert.true_duration_seconds = duration_seconds
            audit(session, now, actor.name, f"judged {verdict}", alert.patient_id, alert.id)
            if alert.event_id:
                request = tuning_pb2.LabelEventRequest(
                    patient_id=alert.patient_id,
                    event_id=alert.event_id,
                    verdict=_VERDICTS[verdict],
                    onset_offset_seconds=alert.onset_offset_seconds,
                    duration_seconds=alert.true_duration_seconds,
                )
                owe(session, "LabelEvent", request)
        self._silence_device(alert)

    def pause(self, patient_id: str, minutes: float, actor: Actor) -> None:
        """Hold all but emergencies and flat EEG. 0 minutes resumes, and what is held alarms."""
        require_range("the pause in minutes", minutes, 0, MAX_PAUSE_MINUTES)
        with self._patient(patient_id) as (session, patient, now):
            if not minutes and patient.paused_until <= now:
                return
            patient.paused_until, patient.paused_by = now + minutes * 60, actor.name
            for alert in session.scalars(
                select(Alert).filter_by(patient_id=patient_id, unanswered=True)
            ):
                escalation.hold(alert, now)
            notice = _new_alert(session, patient, Kind.PAUSE, now)
            notice.ended_at, notice.answered_by = patient.paused_until, actor.name
            # Those who rely on the alarm must know; those far down the list need not be woken.
            first = [s for s in patient.steps if s.delay_seconds == patient.steps[0].delay_seconds]
            others = [c for s in first if s.person_id != actor.person_id for c in s.channels]
            escalation.order(notice, others, Purpose.PAUSED, now)
            action = f"paused for {minutes:g} min" if minutes else "resumed"
            audit(session, now, actor.name, action, patient_id)

    def send_test(self, patient_id: str, actor: Actor) -> str:
        """An alarm that says it is a test, and takes the real path."""
        with self._patient(patient_id) as (session, patient, now):
            if patient.paused_until > now:
                raise OnsetwatchError("alarms are paused; resume them before a test")
            alert = _new_alert(session, patient, Kind.TEST, now)
            longest = max((step.delay_seconds for step in patient.steps), default=0)
            alert.clear_at = now + longest + patient.repeat_seconds - 1  # one round is enough
            escalation.start(alert, Level.ALARM, now)
            audit(session, now, actor.name, "sent a test alarm", patient_id, alert.id)
        return alert.id

    def report_missed(self, patient_id: str, onset_at: float, seconds: float, actor: Actor) -> str:
        """Put a seizure that raised nothing in the diary, and have its EEG fetched for tuning."""
        require_range("the duration", seconds, 1, 7200)
        with self._patient(patient_id) as (session, patient, now):
            if not 0 < onset_at <= now:
                raise OnsetwatchError("the seizure's time must be in the past")
            alert = _new_alert(session, patient, Kind.SEIZURE, now)
            alert.event_id, alert.manual = alert.id, True
            alert.started_at, alert.ended_at = onset_at, onset_at + seconds
            alert.duration_seconds = alert.true_duration_seconds = seconds
            alert.verdict, alert.verdict_by, alert.onset_offset_seconds = (
                Verdict.SEIZURE,
                actor.name,
                0,
            )
            request = tuning_pb2.ReportSeizureRequest(
                patient_id=patient_id, event_id=alert.id, duration_seconds=seconds
            )
            request.onset.FromMilliseconds(round(onset_at * 1000))
            owe(session, "ReportSeizure", request)
            audit(session, now, actor.name, "reported a missed seizure", patient_id, alert.id)
        return alert.id

    @contextmanager
    def _patient(self, patient_id: str) -> Iterator[tuple[Session, Patient, float]]:
        with self.database.write() as session:
            yield session, lock_patient(session, patient_id), self.clock()
        self.on_change()

    @contextmanager
    def _alert(self, alert_id: str) -> Iterator[tuple[Session, Alert, float]]:
        with self.database.write() as session:
            yield session, lock_alert(session, alert_id), self.clock()
        self.on_change()

    def _silence_device(self, alert: Alert) -> None:
        if alert.device_id and alert.event_id:
            self.on_answered(alert.device_id, alert.event_id)


def _record_event(session: Session, device: Device, event: Event, now: float) -> Alert:
    alert = session.scalar(select(Alert).filter_by(device_id=device.id, event_id=event.event_id))
    if alert is None:
        alert = seizures.new_alert(device, event, now)
        session.add(alert)
        session.flush()
    elif alert.patient_id != device.patient_id:  # a repeat from before the device changed hands
        return alert
    recent = count_recent_seizures(session, alert) if seizures.raises_alarm(alert, event) else 0
    cancelled = seizures.apply_event(alert, device, event, recent, now)
    if cancelled:
        audit(session, now, seizures.BUTTON, "cancelled an alarm", alert.patient_id, alert.id)
    return alert


def _new_alert(session: Session, patient: Patient, kind: Kind, now: float) -> Alert:
    alert = Alert(
        id=new_id(),
        patient=patient,
        kind=kind,
        level=Level.WARNING,
        started_at=now,
        received_at=now,
    )
    session.add(alert)
    session.flush()
    return alert


def _answer(alert: Alert, news: Purpose, actor: Actor, now: float) -> None:
    if alert.unanswered:
        alert.answered_at, alert.answered_by = now, actor.name
    escalation.stop(alert, news, now, except_person_id=actor.person_id)


def _act_on_deadlines(alert: Alert, now: float) -> None:
    if alert.clear_at is not None and alert.clear_at <= now:
        faults.clear(alert, now)
    if alert.prolonged_at is not None and alert.prolonged_at <= now:
        seizures.declare_prolonged(alert, now)
    if alert.step_at is None or alert.step_at > now:
        return
    if alert.unanswered:
        escalation.advance(alert, now)
    elif alert.patient.technical_alarms or alert.kind.medical:
        # A fault has outlasted its grace. Flat EEG is the patient's, and cannot be switched off.
        escalation.start(alert, Level.ALARM, now)
    else:
        alert.step_at = now + 60  # in case they are turned on again
