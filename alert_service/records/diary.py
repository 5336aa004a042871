"""A patient's seizures over time: counted beside the hours that were monitored."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Any

from sqlalchemy import ColumnElement, and_, case, func, select
from sqlalchemy.orm import Session

from alert_service.language import formats
from alert_service.language.speech import _
from alert_service.model.alerts import Alert, Fault, Seizure
from alert_service.model.kinds import Kind, Level, Verdict
from alert_service.model.states import State
from alert_service.records.medicines import (
    IS_MEDICATED,
    DailyChange,
    daily_changes,
    given_for,
    taken_on,
)
from alert_service.storage.queries import IS_ENTRY, IS_RECORDED, OF_ANY_KIND

MOST_DAYS = 3660
_LATEST_ONSET_SECONDS = 3 * 3600
_HOURS_A_ROW = 3
_MOST_SINGLE_DAYS = 14
_IS_WARNING = and_(
    Alert.kind == Kind.SEIZURE,
    Alert.level == Level.WARNING,
    Alert.verdict.is_distinct_from(Verdict.SEIZURE),
)


@dataclass(frozen=True)
class Row:
    label: str
    confirmed: int
    unjudged: int
    """Alarms that nobody has given a verdict on."""
    medicated: int
    hours: float | None
    """Monitored."""
    daily_changes: Sequence[DailyChange] = ()


def listed_alerts(
    session: Session, patient_id: str, *conditions: ColumnElement[bool]
) -> list[Alert]:
    """What every page and download of a patient's past is made from, oldest first."""
    query = select(Alert).where(Alert.patient_id == patient_id, IS_RECORDED, *conditions)
    return sorted(session.scalars(query.order_by(Alert.started_at)), key=began_at)


def began_at(alert: Alert) -> float:
    """By this alone it is listed, and counted on a day."""
    return alert.onset_at if isinstance(alert, Seizure) else alert.started_at


def began_since(at: float) -> ColumnElement[bool]:
    """`began_at`, for a database. The first part is for its index."""
    earlier = -func.coalesce(OF_ANY_KIND.earlier_seconds, 0)
    onset_at = Alert.started_at + func.coalesce(OF_ANY_KIND.onset_offset_seconds, earlier)
    return (Alert.started_at >= at - _LATEST_ONSET_SECONDS) & (onset_at >= at)


def first_moment(days: int, zone: tzinfo, now: float) -> float:
    """Of the last `days` days, of which today is one."""
    first_day = datetime.fromtimestamp(now, zone).date() - timedelta(days - 1)
    return datetime.combine(first_day, time(), zone).timestamp()


class Diary:
    """The last `days` days, by the calendar of `zone`. `monitored` gives seconds by the hours
    since 1970, or is None if the tuning service cannot say."""

    def __init__(
        self,
        session: Session,
        patient_id: str,
        days: int,
        zone: tzinfo,
        now: float,
        monitored: Mapping[int, float] | None,
    ) -> None:
        self._monitored = monitored
        self.is_by_week = days > _MOST_SINGLE_DAYS
        self._zone = zone
        self.days = days
        self.last_day = self._local(now).date()
        self.first_day = self.last_day - timedelta(days - 1)
        self.since = since = first_moment(days, zone, now)
        alerts = listed_alerts(session, patient_id, began_since(since), IS_ENTRY)[::-1]
        self.entries = [alert for alert in alerts if isinstance(alert, Seizure)]
        self._session = session
        self._is_listed = (Alert.patient_id == patient_id) & began_since(since) & IS_RECORDED
        # There are dozens of warnings a night, so their rows are gone through only once.
        ids = func.aggregate_strings(case((IS_MEDICATED, Alert.id)), " ")
        totals = select(func.count().filter(_IS_WARNING), ids).where(self._is_listed)
        self.warning_count, medicated_ids = session.execute(totals).one()
        medicated = (
            listed_alerts(session, patient_id, Alert.id.in_(medicated_ids.split()))
            if medicated_ids
            else []
        )
        self.given = [g for each in medicated if isinstance(each, Seizure) for g in given_for(each)]
        """Every dose, also those for a false alarm or a warning. Oldest first."""
        self.medicated_ids = {given.seizure.id for given in self.given}
        changes = daily_changes(session, patient_id)
        self.daily_changes = [each for each in changes if each.noted.day >= self.first_day]
        self.taken_now = taken_on(changes, self.last_day)
        removed = select(Seizure).filter_by(patient_id=patient_id, state=State.REMOVED)
        removed = removed.where(Seizure.part_of_id.is_(None), Seizure.started_at >= since)
        self.removed = session.scalars(removed.order_by(Seizure.started_at.desc())).all()
        self.confirmed = [entry for entry in self.entries if entry.is_confirmed]
        self.unjudged = [entry for entry in self.entries if not entry.verdict]
        self.false = [entry for entry in self.entries if not entry.counts]
        self.clusters = [alert for alert in alerts if alert.state is State.DECLARED]
        self.faults = [alert for alert in alerts if isinstance(alert, Fault)]
        self.lengths = [seizure.seconds for seizure in self.confirmed if seizure.seconds]

    def latest_warnings(self, count: int) -> Sequence[Alert]:
        latest = select(Alert).where(self._is_listed, _IS_WARNING).order_by(Alert.started_at.desc())
        return self._session.scalars(latest.limit(count)).all()

    @property
    def median_length(self) -> float:
        return statistics.median(self.lengths or [0])

    @property
    def hours(self) -> float | None:
        return None if self._monitored is None else sum(part for _at, part in self._watched) / 3600

    def by_type(self) -> list[tuple[str, int]]:
        return Counter(alert.seizure_type or "" for alert in self.confirmed).most_common()

    def by_date(self) -> list[Row]:
        """Newest first: by day for a short time, and otherwise by the week from Monday."""

        def first_day(day: date) -> date:
            return max(self.first_day, day - timedelta(day.weekday() if self.is_by_week else 0))

        days = (first_day(self.last_day - timedelta(back)) for back in range(self.days))
        labels = {day: formats.day(day, "yMMMd" if self.days > 300 else "MMMd") for day in days}
        rows = self._rows(labels, lambda moment: first_day(min(moment.date(), self.last_day)))
        past = [change for change in self.daily_changes if change.noted.day <= self.last_day]
        return [
            replace(row, daily_changes=[each for each in past if first_day(each.noted.day) == day])
            for day, row in zip(labels, rows, strict=True)
        ]

    def by_time_of_day(self) -> list[Row]:
        hours = range(0, 24, _HOURS_A_ROW)
        labels = {
            hour: _(
                "{start} to {end}", start=format(hour, "02"), end=format(hour + _HOURS_A_ROW, "02")
            )
            for hour in hours
        }
        return self._rows(labels, lambda moment: moment.hour - moment.hour % _HOURS_A_ROW)

    def _rows(self, labels: Mapping[Any, str], place: Callable[[datetime], Any]) -> list[Row]:
        counts = [
            Counter(place(self._local(alert.onset_at)) for alert in alerts)
            for alerts in (self.confirmed, self.unjudged, [given.seizure for given in self.given])
        ]
        seconds: defaultdict[Any, float] = defaultdict(float)
        for moment, monitored in self._watched:
            seconds[place(moment)] += monitored
        is_known = self._monitored is not None
        return [
            Row(
                label,
                counts[0][key],
                counts[1][key],
                counts[2][key],
                seconds[key] / 3600 if is_known else None,
            )
            for key, label in labels.items()
        ]

    @cached_property
    def _watched(self) -> list[tuple[datetime, float]]:
        """Monitored seconds by local time. Some zones are quarters of an hour from the hour."""
        watched = []
        for hour, seconds in (self._monitored or {}).items():
            start = self._local(3600 * hour)
            parts = 4 if start.minute else 1
            for at in range(3600 * hour, 3600 * (hour + 1), 3600 // parts):
                if at >= self.since:
                    watched.append((start if parts == 1 else self._local(at), seconds / parts))
        return watched

    def _local(self, at: float) -> datetime:
        return datetime.fromtimestamp(at, self._zone)
