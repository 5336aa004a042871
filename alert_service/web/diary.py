"""A patient's seizures over time: counted for charts, and as CSV."""

import csv
import io
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from alert_service.storage.schema import Alert, Kind, Level, Verdict

_MAX_BARS = 31
_COLUMNS = [
    "onset",
    "duration_seconds",
    "kind",
    "level",
    "verdict",
    "verdict_by",
    "answered_by",
    "cause",
    "channels",
    "device",
]


@dataclass(frozen=True)
class Bar:
    label: str
    confirmed: int
    unjudged: int
    """Alarms that nobody has given a verdict on."""


def onset_of(alert: Alert) -> float:
    return alert.started_at + (alert.onset_offset_seconds or 0)


def length_of(alert: Alert) -> float:
    return alert.true_duration_seconds or max(
        0, alert.duration_seconds - (alert.onset_offset_seconds or 0)
    )


class Diary:
    """The last `days` days, by the calendar of `zone`."""

    def __init__(self, session: Session, patient_id: str, days: int, zone: str, now: float) -> None:
        self._zone = ZoneInfo(zone)
        self.days = days
        self.last_day = self._local(now).date()
        self.first_day = self.last_day - timedelta(days - 1)
        since = datetime.combine(self.first_day, time(), self._zone).timestamp()
        query = select(Alert).where(Alert.patient_id == patient_id, Alert.started_at >= since)
        alerts = session.scalars(query.order_by(Alert.started_at.desc())).all()
        events = [alert for alert in alerts if alert.kind is Kind.SEIZURE]
        self.confirmed = [event for event in events if event.verdict is Verdict.SEIZURE]
        alarms = [event for event in events if event.level is not Level.WARNING]
        self.unjudged = [alarm for alarm in alarms if not alarm.verdict]
        self.false = [alarm for alarm in alarms if alarm.verdict is Verdict.FALSE_ALARM]
        self.entries = [
            e for e in events if e.level is not Level.WARNING or e.verdict is Verdict.SEIZURE
        ]
        self.warnings = [
            e for e in events if e.level is Level.WARNING and e.verdict is not Verdict.SEIZURE
        ]
        self.faults = [a for a in alerts if a.kind.technical and a.level is not Level.WARNING]
        self.lengths = [length_of(event) for event in self.confirmed]

    @property
    def median_length(self) -> float:
        return statistics.median(self.lengths or [0])

    @property
    def days_a_bar(self) -> int:
        return -(-self.days // _MAX_BARS)

    def by_day(self) -> list[Bar]:
        def place(day: date) -> int:
            return max(0, (day - self.first_day).days) // self.days_a_bar

        starts = [
            self.first_day + timedelta(offset) for offset in range(0, self.days, self.days_a_bar)
        ]
        return self._bars(
            [f"{day.day} {day:%b}" for day in starts], lambda moment: place(moment.date())
        )

    def by_hour(self) -> list[Bar]:
        return self._bars([f"{hour:02}:00" for hour in range(24)], lambda moment: moment.hour)

    def _bars(self, labels: Sequence[str], place: Callable[[datetime], int]) -> list[Bar]:
        confirmed, unjudged = (
            Counter(place(self._local(onset_of(alert))) for alert in alerts)
            for alerts in (self.confirmed, self.unjudged)
        )
        return [Bar(label, confirmed[index], unjudged[index]) for index, label in enumerate(labels)]

    def _local(self, at: float) -> datetime:
        return datetime.fromtimestamp(at, self._zone)


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if cell.lstrip()[:1] in tuple("=+-@") else cell


def as_csv(alerts: Iterable[Alert], zone: str) -> str:
    out = io.StringIO()
    out.write("\ufeff")  # or Excel misreads UTF-8
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_COLUMNS)
    for alert in alerts:
        onset = datetime.fromtimestamp(onset_of(alert), ZoneInfo(zone)).isoformat(
            timespec="seconds"
        )
        level = "reported" if alert.manual and not alert.device_id else alert.level
        words = [
            alert.kind,
            level,
            alert.verdict,
            alert.verdict_by,
            alert.answered_by,
            alert.cause,
            alert.channels,
            alert.device_id,
        ]
        writer.writerow(
            [onset, round(length_of(alert)), *(_as_text(str(word or "")) for word in words)]
        )
    return out.getvalue()
