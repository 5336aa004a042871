"""Gathers the seizures that were long over when they arrived, and tells of them in one message.

An alarm that has waited on its device for over an hour goes into the diary, and into one digest.
That is sent 20 s after the last such alarm, or after 3 minutes at most. If one of them is of the
last 12 hours, the digest is an alarm, and says whether they pass an emergency's limits. Otherwise
it is a quiet message to everyone on duty. What was over in a time away enters the digest however
recent it is, and makes it an alarm only by those limits.

A late alarm still rings by itself if its device shows that it has gone on. If its end was not seen,
it is an emergency, unless a device has good EEG now or 12 hours have passed.
"""

from sqlalchemy import select
from sqlalchemy.orm import Session

from alert_service.model import clusters, escalation, faults
from alert_service.model.alerts import Alert, Notice, Seizure
from alert_service.model.causes import Code, because, includes
from alert_service.model.kinds import Kind, Level, Purpose
from alert_service.model.seizures import LONG_AGO_SECONDS, LONG_OVER_SECONDS
from alert_service.model.states import State
from alert_service.storage.queries import open_alerts, within_a_cluster

_QUIET_SECONDS = 20  # longer than a late alarm waits for its end
_LONGEST_WAIT_SECONDS = 180


def add(session: Session, seizure: Seizure, now: float) -> None:
    """The digest waits for as long as more keep coming."""
    digest = next(iter(open_alerts(session, seizure.patient_id, Kind.DIGEST)), None)
    if digest is None:
        session.add(digest := Notice(seizure.patient, Kind.DIGEST, State.STANDING, now))
    digest.step_at = min(now + _QUIET_SECONDS, digest.started_at + _LONGEST_WAIT_SECONDS)
    _sum_up(digest, [*_seizures_in(session, digest), seizure])


def send(session: Session, digest: Alert, now: float) -> None:
    """It leaves out what has rung after all. One of the last hours needs an answer, unless it was
    in a time away and stayed within the patient's limits."""
    faults.close(digest, now)
    if not (seizures := _seizures_in(session, digest)):
        session.delete(digest)
        return
    _sum_up(digest, seizures)
    patient = digest.patient
    recent = within_a_cluster(session, [patient], now)[patient.id]
    # What has rung before these arrived may complete a cluster with them.
    newest = next((each for each in recent if isinstance(each, Seizure)), None)
    is_live = newest and not newest.arrived_late and now - newest.span.end < LONG_OVER_SECONDS
    if newest and is_live and (emergency := clusters.follow(newest, recent, now)):
        session.add(emergency)
    latest = [each for each in seizures if now - each.span.end < LONG_AGO_SECONDS]
    is_too_long = any(each.level is Level.EMERGENCY for each in latest)
    if latest and (is_too_long or clusters.is_one(patient, recent)):
        digest.causes += because(Code.PAST_THE_LIMITS)
        escalation.start(digest, Level.ALARM, now)
    elif all(includes(each.causes, Code.WHILE_AWAY) for each in latest):
        escalation.tell_on_duty(digest, Purpose.NOTICE, now)
    else:
        escalation.start(digest, Level.ALARM, now)


def is_waiting(session: Session, patient_id: str) -> bool:
    """Whether one is still to be sent, or to be answered."""
    digests = select(Alert.id).filter_by(patient_id=patient_id, kind=Kind.DIGEST)
    return bool(session.scalar(digests.where(Alert.unanswered | Alert.ended_at.is_(None)).limit(1)))


def _seizures_in(session: Session, digest: Alert) -> list[Seizure]:
    ids = digest.causes[0].values["alert_ids"] if digest.causes else []
    found = session.scalars(select(Seizure).where(Seizure.id.in_(ids)))
    return [seizure for seizure in found if seizure.arrived_late and seizure.counts]


def _sum_up(digest: Alert, seizures: list[Seizure]) -> None:
    digest.causes = because(
        Code.LATE_SEIZURES,
        count=len(seizures),
        seconds=max(seizure.seconds for seizure in seizures),
        first_at=min(seizure.onset_at for seizure in seizures),
        last_at=max(seizure.onset_at for seizure in seizures),
        alert_ids=[seizure.id for seizure in seizures],
    )
