"""Reads a label's times: as seconds, as time elapsed, as a time of day, or with a date.

"1:30" and "3/4/2024" can each mean two things, so a cell is read in a given way, and the caller
tries each way on the whole table.

- If two ways fit the recording, that is an error.
- A time after midnight takes the new day's date.
- A duration of `1:30` is minutes and seconds.
- A date and time may have an offset from UTC, as in `2026-07-04T02:01:00+01:00`. It is taken to be
  the recording's own zone.
- A clip, or a recording whose stamps count from 1970, has no local time. Its labels must be in
  seconds, or have an offset or a `Z`.
"""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone

from onsetwatch.labels.headings import UNIT_SECONDS
from onsetwatch.recordings import Recording
from onsetwatch.recordings.delimited import parse_number
from onsetwatch.text.dates import DATE, OFFSET, date_of, offset_seconds
from onsetwatch.text.numbers import in_digits

DAY = 86400
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_ELAPSED = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")
_TIME_OF_DAY = re.compile(
    r"(?P<hour>\d{1,2})(?:[:.h](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?",
    re.I,
)
_DATED = re.compile(rf"{DATE}(?:(?:t|,? (?:at )?)(.*))?", re.I)
_ZONE = re.compile(rf"(?<=[\dm]) ?(?:(?:utc|gmt)?{OFFSET}|z|utc|gmt)$", re.I)
_WITH_UNIT = re.compile(r"([\d.,]+) ?([a-z]+)\.? ?", re.I)


class UnreadableError(ValueError):
    """A cell cannot be read in this way. Its text completes a sentence about the cell."""


@dataclass(frozen=True)
class Reading:
    by_clock: bool
    """Whether "1:30" is a time of day."""
    day_first: bool = True

    def describe(self, has_dates: bool) -> str:
        if has_dates and self.by_clock:
            return f"dates with the {'day' if self.day_first else 'month'} first"
        return "times of day" if self.by_clock else "time since the recording's start"


def has_date(cell: str) -> bool:
    return bool(_DATED.fullmatch(cell)) and not _TIME_OF_DAY.fullmatch(cell)


def is_plain_length(cell: str) -> bool:
    """Whether it can only be a length of time."""
    return (
        ":" not in cell
        and not re.fullmatch(r"\d\d?\.\d\d\.\d\d|\d\d?h\d\d", cell)
        and (_length(cell, 1) is not None)
    )


def _length(cell: str, unit_seconds: float) -> float | None:
    if (number := parse_number(cell)) is not None:
        return number * unit_seconds
    if found := _ELAPSED.fullmatch(cell):
        return int(found[1] or 0) * 3600 + int(found[2]) * 60 + float(found[3].replace(",", "."))
    if not cell or len(cell) > 40 or _WITH_UNIT.sub("", cell):
        return None
    total = 0.0
    for text, unit in _WITH_UNIT.findall(cell):  # "1 min 30 s"
        if (number := parse_number(text)) is None or unit.lower() not in UNIT_SECONDS:
            return None
        total += number * UNIT_SECONDS[unit.lower()]
    return total


def read_length(cell: str, unit: str) -> float:
    """`unit` is as its column's heading has it."""
    if re.fullmatch("h+mm", unit) and cell.count(":") == 1:
        cell += ":00"
    if (seconds := _length(cell, UNIT_SECONDS.get(unit, 1))) is None:
        raise UnreadableError("is no length of time")
    return seconds


def is_time_of_day(cell: str) -> bool:
    try:
        return _seconds_of_day(cell) <= DAY
    except UnreadableError:
        return False


def _seconds_of_day(cell: str) -> float:
    if _ZONE.search(cell):
        raise UnreadableError("has a time zone, and no date; write the local time")
    found = _TIME_OF_DAY.fullmatch(re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", cell))
    if not found or not (found["minute"] or found["half"]):
        raise UnreadableError("is no time")
    hour = int(found["hour"])
    if hour > (12 if found["half"] else 24):
        raise UnreadableError("is no time of day")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    second = float((found["second"] or "0").replace(",", "."))
    return hour * 3600 + int(found["minute"] or 0) * 60 + second


def _split_date(cell: str, day_first: bool) -> tuple[date, str]:
    """The date, and what follows it."""
    if re.fullmatch(r"[345]\d{4}(\.0+)?", cell):  # as a spreadsheet counts days
        return _SPREADSHEET_EPOCH + timedelta(days=float(cell)), ""
    found = _DATED.fullmatch(cell)
    if not (found and (day := date_of(found, day_first=day_first))):
        raise UnreadableError(f"is dated {cell[:30]!r}, which is no date")
    return day, found.groups()[-1] or ""


def zoned_moment(cell: str, date_cell: str, reading: Reading) -> datetime | None:
    """None unless it has a date, and a zone or an offset from UTC."""
    if not (zone := _ZONE.search(cell)) or not (has_date(cell) or date_cell):
        return None
    local = cell[: zone.start()]
    day, rest = _split_date(local if has_date(cell) else date_cell, reading.day_first)
    if not 1900 < day.year < 9000:
        raise UnreadableError(f"is dated {cell[:30]!r}, which is no date")
    offset = timezone(timedelta(seconds=offset_seconds(zone) if zone["sign"] else 0))
    seconds = _seconds_of_day(rest if has_date(cell) else local)
    return datetime.combine(day, time(), offset) + timedelta(seconds=seconds)


def read_moment(
    cell: str, date_cell: str, reading: Reading, recording: Recording, after: float | None = None
) -> float:
    """Seconds from the first sample. An end with no date of its own comes `after` its start."""
    day = None
    if has_date(cell):
        day, cell = _split_date(cell, reading.day_first)
    elif date_cell:
        day, _ = _split_date(date_cell, reading.day_first)
    seconds = _seconds_of_day(cell)
    if not (start := recording.start_time_of_day):
        raise UnreadableError(
            f"is a time of day, but {recording.path.name} does not say at what local time it "
            "starts; write seconds from its start"
        )
    since_midnight = timedelta(
        hours=start.hour, minutes=start.minute, seconds=start.second, microseconds=start.microsecond
    )
    seconds -= since_midnight.total_seconds()
    if day and recording.start:
        return (day - recording.start.date()).days * DAY + seconds
    if day:
        raise UnreadableError(f"has a date, and {recording.path.name} has none; leave it out")
    if after is not None:
        return after + (seconds - after) % DAY
    if seconds % DAY + DAY < recording.duration:
        raise UnreadableError(f"comes more than once in {recording.path.name}; add the date")
    return seconds % DAY


def clock_span(recording: Recording) -> str:
    """When it was recorded, in words that follow its name."""
    if not recording.start_time_of_day:
        return f"lasts {in_digits(recording.duration)} s"
    start = recording.start or datetime.combine(date(2000, 1, 1), recording.start_time_of_day)
    shown = f"{start:%Y-%m-%d %H:%M:%S}" if recording.start else f"{start:%H:%M:%S}"
    return f"starts at {shown} and lasts {in_digits(recording.duration)} s"
