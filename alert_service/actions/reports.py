"""Seizures that a person reports, corrects, moves or removes. The caller holds the lock."""

import enum
from typing import NamedTuple

from sqlalchemy.orm import Session

from alert_service.actions import diary, labels
from alert_service.language.speech import N_, _
from alert_service.model import seizures, sightings, states
from alert_service.model.actor import Actor
from alert_service.model.alerts import Alert, Seizure
from alert_service.model.patients import Patient
from alert_service.model.states import State
from alert_service.storage.audit import audit, differences
from alert_service.storage.queries import seizures_near
from onsetwatch.errors import OnsetwatchError
from onsetwatch.interval import Interval

MERGED_ACTION = N_("reported it too, and the reports were merged")
_SAME_MINUTE_SECONDS = 60


class Outcome(enum.StrEnum):
    NEW = "new"
    CORRECTED = "corrected"
    """It replaces the times that the same person gave."""
    MERGED = "merged"
    """The diary had it from a device or from someone else. The longer account stands."""


class Reported(NamedTuple):
    id: str
    outcome: Outcome


def report(
    session: Session, patient: Patient, span: Interval, actor: Actor, now: float
) -> Reported:
    if not 0 < span.start <= now:
        raise OnsetwatchError(_("the seizure's time must be in the past"))
    nearby = seizures_near(session, {patient.id: span})[patient.id]
    new, given = seizures.new_report(patient, span, actor.name, now), diary.as_values(span)
    if alike := [entry for entry in nearby if sightings.is_same(new, entry, now)]:
        same = min(alike, key=lambda entry: (not entry.counts, abs(entry.started_at - span.start)))
        is_own = same.timed_by == actor.login
        if is_own and abs(span.start - same.onset_at) < _SAME_MINUTE_SECONDS:
            corrected = diary.confirm(session, same, actor, now, _times(same, span))
            return Reported(corrected.id, Outcome.CORRECTED)
        audit(session, now, actor, MERGED_ACTION, patient.id, same.id, differences({}, given))
        return Reported(_merge(session, same, span, actor, now).id, Outcome.MERGED)
    new.timed_by = actor.login
    session.add(new)
    labels.owe_report(session, new)
    diary.follow_cluster(session, new, now)
    action = N_("reported a missed seizure")
    audit(session, now, actor, action, patient.id, new.id, differences({}, given))
    return Reported(new.id, Outcome.NEW)


def _merge(session: Session, same: Seizure, span: Interval, actor: Actor, now: float) -> Seizure:
    # A person may have seen more of it than the device did.
    if same.device_id and same.counts and span.start > same.span.end:
        span = Interval(same.onset_at, span.end)
    if span.duration > same.seconds and not same.may_be_going_on and (times := _times(same, span)):
        return diary.confirm(session, same, actor, now, times)
    return same if same.is_confirmed else diary.confirm(session, same, actor, now)


def _times(seizure: Seizure, span: Interval) -> dict[str, float]:
    """Empty if that is too far from it."""
    offset, length = span.start - seizure.started_at, min(span.duration, diary.DURATION_RANGE[1])
    is_near = diary.OFFSET_RANGE[0] <= offset <= diary.OFFSET_RANGE[1]
    return {"onset_offset_seconds": offset, "duration_seconds": length} if is_near else {}


def move(session: Session, old: Seizure, span: Interval, actor: Actor, now: float) -> None:
    """It is reported anew, so that the EEG of the right time is fetched. Its links follow it."""
    if not old.take(states.REMOVE):
        raise OnsetwatchError(_("only a report can be moved; give an alarm its true onset"))
    old.verdict, old.verdict_by = None, ""
    old.part_of_id = report(session, old.patient, span, actor, now).id
    sightings.take_over_notes(session.get_one(Seizure, old.part_of_id), old)
    diary.recount_clusters(session, old, now)
    labels.owe_labels(session, old, old.sightings)
    changed = differences(diary.as_values(old.span), diary.as_values(span))
    audit(session, now, actor, N_("moved a report"), old.patient_id, old.part_of_id, changed)


def remove(session: Session, alert: Alert, actor: Actor, now: float) -> None:
    """For a report that was made by mistake. It teaches tuning nothing."""
    if alert.state is State.REMOVED:
        return
    if isinstance(alert, Seizure) and alert.doses and not alert.device_id:
        raise OnsetwatchError(_("a dose is noted on this report; move it, or take the dose back"))
    if not (isinstance(alert, Seizure) and alert.take(states.REMOVE)):
        raise OnsetwatchError(_("only a report can be removed; an alarm takes a verdict"))
    alert.verdict, alert.verdict_by = None, ""
    diary.recount_clusters(session, alert, now)
    labels.owe_labels(session, alert, alert.sightings)
    audit(session, now, actor, N_("removed a report"), alert.patient_id, alert.id)
