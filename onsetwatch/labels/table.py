"""Tables of labels: BIDS and SzCORE events, the TUH corpus's files, and diaries."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from onsetwatch.errors import RecordingError
from onsetwatch.interval import Interval
from onsetwatch.labels import times
from onsetwatch.labels.headings import Headings, find_headings
from onsetwatch.labels.kinds import SEIZURES, Kind, kinds_of, passed_over
from onsetwatch.labels.marks import Mark, seizures_of
from onsetwatch.labels.sheets import read_rows
from onsetwatch.labels.terms import Meaning
from onsetwatch.labels.times import Reading, UnreadableError
from onsetwatch.recordings import Recording
from onsetwatch.recordings.delimited import Records, Row, is_missing

_NEEDED = (*SEIZURES, Meaning.UNSURE, Meaning.BARE_START, Meaning.BARE_END)
_YEAR = 366 * times.DAY
_HOW_TO_SAY = "Add the date, or head the column 'start (elapsed)' or 'start (clock)'"


@dataclass(frozen=True)
class _Table:
    path: Path
    headings: Headings
    entries: list[tuple[Row, Kind]]
    """The rows that may be seizures, or their starts and ends."""

    def cells(self, *roles: str) -> list[str]:
        found = (self.headings.cell(row.cells, role) for row, _ in self.entries for role in roles)
        return [cell for cell in found if not is_missing(cell)]

    @property
    def has_dates(self) -> bool:
        return bool(self.cells("start date")) or any(map(times.has_date, self.cells("start")))


def read_table(path: Path, recording: Recording, *, is_shared: bool = False) -> list[Interval]:
    """With `is_shared`, it is a diary of all the recordings in its folder."""
    records = read_rows(path)
    headings, rows = _below_headings(records, path)
    lists_seizures = is_shared or path.stem.lower().endswith("seizures")
    kinds = kinds_of(rows, headings, lists_seizures=lists_seizures)
    if others := passed_over(kinds, Meaning.OTHER, Meaning.STATE, Meaning.DENIAL):
        recording.assumptions.append(f"in {path.name}, these are no seizures: {others}")
    if unknown := passed_over(kinds, Meaning.UNKNOWN):
        recording.notes.append(f"in {path.name}, these are taken for no seizures: {unknown}")
    entries = [
        (row, kind) for row, kind in zip(rows, kinds, strict=True) if kind.meaning in _NEEDED
    ]
    table = _Table(path, headings, entries)
    _refuse_grouping(table, records)
    if all(map(times.is_plain_length, table.cells("start", "end"))):
        if is_shared and entries:
            raise RecordingError(f"{path} is for all the recordings beside it, so it needs dates")
        return seizures_of(_marks(table, None, recording))
    return seizures_of(_by_the_one_reading(table, recording, is_shared))


def _below_headings(records: Records, path: Path) -> tuple[Headings, list[Row]]:
    for index, row in enumerate(records.rows):
        if headings := find_headings(row.cells):
            below = records.rows[index + 1 :]
            return headings, [one for one in below if not _is_heading_or_units(one.cells)]
    for row in records.rows:
        if sum(map(bool, row.cells)) != 2:
            raise RecordingError(
                f"{path}, line {row.line}: expected a seizure's start and end, or headings such as "
                f"'start' and 'end', but found {' '.join(row.cells).strip()[:60]!r}"
            )
    return Headings({"start": 0, "end": 1}), records.rows


def _is_heading_or_units(cells: list[str]) -> bool:
    is_units = not re.sub(r"[-()\[\]]|\bs\b", "", " ".join(cells)).strip()
    return is_units or (not re.search(r"\d", "".join(cells)) and bool(find_headings(cells)))


def _refuse_grouping(table: _Table, records: Records) -> None:
    """Is "1,260" more than a thousand? Only the file's other numbers can tell."""
    cells = (cell for row in records.rows for cell in row.cells)
    shown = (re.fullmatch(r"[\d.,]*([.,])(\d\d?|\d{4,})", cell) for cell in cells)
    decimal_marks = {match[1] for match in shown if match} or {records.decimal_mark}
    for row, _ in table.entries:
        for role in ("start", "end", "duration"):
            cell = table.headings.cell(row.cells, role)
            grouped = re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", cell)
            if grouped and grouped[1] not in decimal_marks:
                raise RecordingError(
                    f"{table.path}, line {row.line}: is {cell!r} thousands or decimals? "
                    "Write it without grouping"
                )


def _marks(table: _Table, reading: Reading | None, recording: Recording) -> list[Mark]:
    """With no `reading`, its times are plain lengths."""
    marks = []
    for row, kind in table.entries:
        where = f"{table.path}, line {row.line}"
        start = _time(table.headings, row, "start", reading, recording, None, where)
        if not is_missing(table.headings.cell(row.cells, "end")):
            duration = _time(table.headings, row, "end", reading, recording, start, where) - start
        elif not is_missing(table.headings.cell(row.cells, "duration")):
            duration = _time(table.headings, row, "duration", None, recording, None, where)
        else:
            duration = None
        is_moment = "kind" in table.headings.columns or "description" in table.headings.columns
        if kind.meaning == Meaning.SEIZURE and not is_moment and not duration:
            cause = "has no end" if duration is None else "does not end after it starts"
            raise RecordingError(f"{where}: the seizure at {start:g} s {cause}")
        marks.append(Mark(start, duration, kind.text, kind.meaning, where))
    return marks


def _time(
    headings: Headings,
    row: Row,
    role: str,
    reading: Reading | None,
    recording: Recording,
    after: float | None,
    where: str,
) -> float:
    cell = headings.cell(row.cells, role)
    try:
        if reading is None or (not reading.by_clock and times.is_plain_length(cell)):
            return times.read_length(cell, headings.unit_seconds.get(role, 1))
        date_cell = headings.cell(row.cells, f"{role} date")
        if role == "start" and "start date" in headings.columns and is_missing(date_cell):
            raise UnreadableError("has no date beside it")
        return times.read_moment(cell, date_cell, reading, recording, after)
    except UnreadableError as error:
        raise RecordingError(f"{where}: the {role}, {cell[:40]!r}, {error}") from None


def _by_the_one_reading(table: _Table, recording: Recording, is_shared: bool) -> list[Mark]:
    """Tries each way to read its times. Those that fit the recording must agree."""
    if is_shared and not table.has_dates:
        raise RecordingError(f"{table.path} is for all the recordings beside it, so it needs dates")
    fitting: dict[Reading, list[Mark]] = {}
    failures = []
    readings = _readings(table)
    for reading in readings:
        try:
            marks = _marks(table, reading, recording)
            fitting[reading] = _inside(marks, table, recording, is_shared)
        except RecordingError as error:
            failures.append(error)
    if not fitting:
        raise max(failures, key=_how_telling)
    (reading, marks), *others = fitting.items()
    for other, other_marks in others:
        if differing := set(map(_rounded, marks)) ^ set(map(_rounded, other_marks)):
            remedy = "Write dates as 2024-03-09" if table.has_dates else _HOW_TO_SAY
            raise RecordingError(
                f"{min(differing, key=lambda mark: mark.onset).where}: are these "
                f"{reading.describe(table.has_dates)}, or {other.describe(table.has_dates)}? "
                f"Both fit {recording.path.name}. {remedy}"
            )
    if not others and len(readings) > 1:
        recording.assumptions.append(
            f"{table.path.name} has {reading.describe(table.has_dates)}, as nothing else fits"
        )
    if (elsewhere := len(table.entries) - len(marks)) and not is_shared:
        recording.notes.append(f"{elsewhere} row(s) of {table.path.name} lie outside its time")
    return marks


def _readings(table: _Table) -> list[Reading]:
    if table.headings.says_elapsed:
        return [Reading(by_clock=False)]
    if table.has_dates:
        return [Reading(by_clock=True, day_first=first) for first in (True, False)]
    return [Reading(by_clock=True)] + [Reading(by_clock=False)] * (not table.headings.says_clock)


def _how_telling(error: RecordingError) -> int:
    """A reading that fails at the cell's very form says least about what is wrong."""
    return 0 if re.search(r"is no (time|date)", str(error)) else 1


def _rounded(mark: Mark) -> Mark:
    return replace(mark, onset=round(mark.onset, 3), duration=round(mark.duration or 0, 3))


def _inside(marks: list[Mark], table: _Table, recording: Recording, is_shared: bool) -> list[Mark]:
    """Rows with dates may be of other days, but a recording's own table has one of its own."""
    inside = [m for m in marks if m.onset < recording.duration and m.onset + (m.duration or 0) >= 0]
    if is_shared and all(abs(mark.onset) > _YEAR for mark in marks):
        raise RecordingError(
            f"{table.path} has no date within a year of {recording.path.name}, which "
            f"{times.clock_span(recording)}; has its date been hidden?"
        )
    outside = [mark for mark in marks if mark not in inside]
    if outside and not is_shared and not (table.has_dates and inside):
        raise RecordingError(
            f"{outside[0].where}: it lies outside {recording.path.name}, which "
            f"{times.clock_span(recording)}; correct the label"
        )
    return inside
