"""Turns lines into numbers: plain ones all at once, and odd ones one by one."""

import math
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from onsetwatch.blocks import Floats
from onsetwatch.errors import RecordingError
from onsetwatch.recordings.delimited import is_comment, is_missing, parse_number
from onsetwatch.recordings.text.head import Head
from onsetwatch.recordings.text.layout import Layout
from onsetwatch.recordings.text.stamps import CLOCK, STAMP_TYPE

_FEW_LINES = 8


class Rows(NamedTuple):
    values: Floats
    """Shaped (channels, rows), as the file has them."""
    times: Floats | npt.NDArray[np.bytes_]
    """Numbers, or times of day as text."""
    counts: Floats


class RowParser:
    def __init__(self, head: Head, layout: Layout, eeg_columns: list[int]) -> None:
        self.notes: list[str] = []
        self.has_clock = layout.time_column is not None and any(
            CLOCK.search("".join(row[layout.time_column :][:1])) for row in head.data[:3]
        )
        self._dialect, self._width, self._layout = head.dialect, head.width, layout
        self._eeg = eeg_columns
        counter = layout.counter_column
        self._counter = counter if counter is not None and head.counts(counter) else None
        fields: list[tuple[str, str] | tuple[str, str, tuple[int]]] = [
            ("values", "f8", (len(eeg_columns),))
        ]
        self._columns = list(eeg_columns)
        if layout.time_column is not None:
            fields.append(("times", STAMP_TYPE if self.has_clock else "f8"))
            self._columns.append(layout.time_column)
        self._date = layout.date_column if self.has_clock else None
        if self._date is not None:
            fields.append(("dates", "S12"))
            self._columns.append(self._date)
        if self._counter is not None:
            fields.append(("counts", "f8"))
            self._columns.append(self._counter)
        self._type = np.dtype(fields)

    def parse(self, lines: list[str], first_line: int) -> Rows:
        table = np.concatenate(self._tables(lines, first_line))
        none = np.full(len(table), np.nan)
        times = none if self._layout.time_column is None else table["times"]
        if self._date is not None:
            times = np.strings.add(np.strings.add(table["dates"], b" "), times)
        return Rows(
            _finite(table["values"]).T,
            times if self.has_clock else _finite(times),
            none if self._counter is None else _finite(table["counts"]),
        )

    def _tables(self, lines: list[str], first_line: int) -> list[npt.NDArray[np.void]]:
        """Divides until the odd lines are found, so that a few do not slow all the rest."""
        if (table := self._plain(lines)) is not None:
            return [table]
        if len(lines) <= _FEW_LINES:
            rows = [self._odd(line, first_line + n + 1) for n, line in enumerate(lines)]
            return [np.array([row for row in rows if row], self._type)]
        size = math.ceil(len(lines) / _FEW_LINES)
        return [
            table
            for start in range(0, len(lines), size)
            for table in self._tables(lines[start : start + size], first_line + start)
        ]

    def _plain(self, lines: list[str]) -> npt.NDArray[np.void] | None:
        delimiter = self._dialect.delimiter
        if not lines[-1].endswith("\n") or not any(map(str.strip, lines)):
            return None
        # The count shows a decimal comma among commas, or lines that have run together.
        if delimiter != " ":
            counts = {line.count(delimiter) for line in lines}
            if len(counts) > 1 or self._has_too_many(self._dialect.split(lines[0])):
                return None
        if delimiter != ",":
            lines = [line.replace(",", ".") for line in lines]
        try:
            table: npt.NDArray[np.void] = np.loadtxt(
                lines,
                self._type,
                delimiter=delimiter.strip(" ") or None,
                quotechar='"',
                usecols=self._columns,
                ndmin=1,
                comments=None,
            )
        except ValueError:
            return None
        has_word = self.has_clock and np.strings.isalpha(table["times"]).any()
        if has_word or lines[-1].lower().startswith("total"):
            return None
        return table if len(table) == len(lines) else None  # or a quote has swallowed lines

    def _has_too_many(self, cells: list[str]) -> bool:
        return any(cells[len(self._layout.columns) :])

    def _odd(self, line: str, number: int) -> tuple[object, ...]:
        """Empty for a line that holds no sample."""
        layout = self._layout
        cells = self._dialect.split(line.rstrip("\0"))
        if not any(cells) or is_comment(cells):
            return ()
        needed = max(self._columns) + 1
        if not line.endswith("\n") and len(cells) < max(needed, self._width):
            return self._leave_out("the last line is cut short, and is left out")
        has_value = CLOCK.search(line) or any(parse_number(cell) is not None for cell in cells)
        places = (layout.time_column, self._counter)
        words = [cell for n, cell in enumerate(cells) if n in places and not is_missing(cell)]
        # A repeated header, a footer, or a spreadsheet's row of totals.
        is_total = cells[0].lower() == "total" or any(map(str.isalpha, words))
        if is_total or not (has_value or all(map(is_missing, cells))):
            return self._leave_out("lines of text among the samples are left out")
        if layout.has_event_rows and not any(cells[self._eeg[0] : self._eeg[-1] + 1]):
            return ()
        if len(cells) < needed or self._has_too_many(cells):
            raise RecordingError(
                f"line {number} has {len(cells)} columns, and the others {len(layout.columns)}"
            )
        row: list[object] = [[self._value(cells[index], index, number) for index in self._eeg]]
        if layout.time_column is not None:
            cell = cells[layout.time_column]
            text = " ".join(cell.split()).encode("ascii", "replace")
            row.append(text if self.has_clock else _number_or_nan(cell))
        if self._date is not None:
            row.append(cells[self._date].encode("ascii", "replace"))
        if self._counter is not None:
            row.append(_number_or_nan(cells[self._counter]))
        return tuple(row)

    def _value(self, cell: str, column: int, line: int) -> float:
        value = parse_number(cell)
        if value is None and not is_missing(cell.lstrip("+-").lower().replace("inf", "nan")):
            label = self._layout.columns[column].label
            raise RecordingError(f"line {line}: {cell[:30]!r} under {label} is no number")
        return math.nan if value is None else value

    def _leave_out(self, note: str) -> tuple[()]:
        if note not in self.notes:
            self.notes.append(note)
        return ()


def _number_or_nan(cell: str) -> float:
    value = parse_number(cell)
    return math.nan if value is None else value


def _finite(values: Floats) -> Floats:
    return np.where(np.abs(values) < 1e20, values, np.nan)
