"""Puts one patient's night together, from the devices' summaries and from the alerts."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Literal

from sqlalchemy.orm import Session

from alert_service.actions.transactions import MAX_PAUSE_MINUTES
from alert_service.language.speech import _
from alert_service.model.alerts import Alert, Seizure
from alert_service.model.bedtime import MORNING, next_bedtime
from alert_service.model.kinds import Kind
from alert_service.model.patients import Patient
from alert_service.records.diary import listed_alerts
from alert_service.wording.alerts import headline, with_type
from onsetwatch.interval import Interval
from onsetwatch.night.night import Mark, Night, Stretch
from onsetwatch.night.steps import STEP_SECONDS, covered, nearest_step
from onsetwatch.v1.device_pb2 import Summary

Summaries = Sequence[tuple[float, Summary]]
_EVENING = time(21)
_UNHEARD = (Kind.SILENT, Kind.BROKER_LOST)


def date_of(at: float, zone: tzinfo) -> date:
    """That of the night's evening. A night runs from noon to noon."""
    return (datetime.fromtimestamp(at, zone) - timedelta(hours=12)).date()


def noon_to_noon(evening: date, zone: tzinfo) -> Interval:
    return Interval(_at(evening, time(12), zone), _at(evening + timedelta(1), time(12), zone))


def _at(day: date, of_day: time, zone: tzinfo) -> float:
    return datetime.combine(day, of_day, zone).timestamp()


def build_night(
    session: Session,
    patient: Patient,
    evening: date,
    zone: tzinfo,
    summaries: Summaries,
    now: float,
) -> Night | None:
    """None if it has not begun."""
    whole = noon_to_noon(evening, zone)
    has_not_ended = (Alert.ended_at > whole.start) | Alert.ended_at.is_(None)
    alerts = listed_alerts(session, patient.id, Alert.started_at < whole.end, has_not_ended)
    marks = [
        _mark(alert, now)
        for alert in alerts
        if alert.kind in (Kind.SEIZURE, Kind.FLAT_EEG) and alert.started_at >= whole.start
    ]
    span = _shown_span(patient, evening, zone, summaries, marks, now)
    if span.duration <= 0:
        return None

    def clock(at: float, with_seconds: bool) -> str:
        return datetime.fromtimestamp(at, zone).strftime("%H:%M:%S" if with_seconds else "%H:%M")

    offset = datetime.fromtimestamp(span.start, zone).utcoffset() or timedelta()
    night = Night(span, STEP_SECONDS, summaries, marks, clock, offset.total_seconds())
    unheard = [_lasting(alert, now) for alert in alerts if alert.kind in _UNHEARD]
    off = [_until_relieved(alert, night, now) for alert in alerts if alert.kind is Kind.HEADSET_OFF]
    night.explain(
        [Stretch(each, _("The device was silent")) for each in unheard], only_unrecorded=True
    )
    night.explain([Stretch(each, _("The headset was off until worn again")) for each in off])
    night.hold([Stretch(each, _("The server could not hear the device")) for each in unheard])
    away = [_lasting(alert, now) for alert in alerts if alert.kind is Kind.AWAY]
    out_of_reach = [
        Interval(max(a.start, b.start), min(a.end, b.end))
        for a in away
        for b in unheard
        if a.overlaps(b)
    ]
    night.hold([Stretch(each, _("Away and out of reach")) for each in out_of_reach])
    night.hold(_pauses(session, patient, whole, now))
    return night


def _shown_span(
    patient: Patient,
    evening: date,
    zone: tzinfo,
    summaries: Summaries,
    marks: Sequence[Mark],
    now: float,
) -> Interval:
    """From the first EEG or bedtime, to the last EEG or the morning. So a night that was cut short,
    or never began, shows as one."""
    whole = noon_to_noon(evening, zone)
    with_eeg = [
        covered(start, summary)
        for start, summary in summaries
        if max(summary.watches) >= Summary.WATCH_WARMING_UP
    ]
    seen = [mark.span.widened(STEP_SECONDS / 2) for mark in marks]
    seen += [span for span in with_eeg if span.end > whole.start]
    starts = [span.start for span in seen]
    bedtime = next_bedtime(patient.bedtime, patient.zone.name_at(whole.start), whole.start)
    starts += [bedtime] if bedtime else []
    if not bedtime and summaries:  # the device was on, so it may have been meant to watch
        starts.append(
            max(min(start for start, _summary in summaries), _at(evening, _EVENING, zone))
        )
    start = max(whole.start, min(starts, default=_at(evening, _EVENING, zone)))
    morning = min(_at(evening + timedelta(1), MORNING, zone), now)
    end = min(max([morning, *(span.end for span in seen)]), whole.end)
    return Interval(STEP_SECONDS * nearest_step(start), STEP_SECONDS * nearest_step(end))


def _lasting(alert: Alert, now: float) -> Interval:
    return Interval(alert.started_at, alert.ended_at or now)


def _until_relieved(notice: Alert, night: Night, now: float) -> Interval:
    """A headset that lies in a drawer explains nothing once another has taken over.

    Summaries do not name their device, so the first good EEG is taken to be that other's.
    """
    span = _lasting(notice, now)
    others = [device for device in notice.patient.devices if device.id != notice.device_id]
    last_good_at = max((device.last_good_at or 0 for device in others), default=0)
    if last_good_at <= span.start:
        return span
    relieved_at = min(last_good_at, night.next_watched(span.start))
    return Interval(span.start, max(span.start, min(span.end, relieved_at)))


def _mark(alert: Alert, now: float) -> Mark:
    link = f"/alerts/{alert.id}"
    if not isinstance(alert, Seizure):
        kind: Literal["warning", "alarm"] = "alarm" if alert.has_rung else "warning"
        return Mark(kind, _lasting(alert, now), headline(alert), link)
    if not alert.is_entry:
        return Mark("warning", alert.span, _("Unusual activity"), link)
    if not alert.counts:
        return Mark("false", alert.span, _("False alarm"), link)
    words = (
        with_type(alert)
        if alert.is_confirmed
        else _("{headline}: not judged yet", headline=headline(alert))
    )
    return Mark("alarm", alert.span, words, link)


def _pauses(session: Session, patient: Patient, whole: Interval, now: float) -> Iterator[Stretch]:
    """Each notice outdates the one before it."""
    is_near = Alert.started_at.between(whole.start - 60 * MAX_PAUSE_MINUTES, whole.end)
    notices = listed_alerts(session, patient.id, Alert.kind == Kind.PAUSE, is_near)
    outdated_at = [*(later.started_at for later in notices[1:]), now]
    for notice, until in zip(notices, outdated_at, strict=False):
        span = Interval(notice.started_at, min(notice.ended_at or now, until))
        yield Stretch(span, _("{person} had paused the alarms", person=notice.answered_by))
