"""CSV and other delimited text, a few thousand lines at a time."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from onsetwatch.blocks import Floats
from onsetwatch.errors import RecordingError
from onsetwatch.files import open_text
from onsetwatch.limits import MAX_RECORDING_SECONDS, check_signal
from onsetwatch.recordings.channels import classify, microvolts_in
from onsetwatch.recordings.delimited import is_comment, is_missing, parse_number
from onsetwatch.recordings.recording import Channel, Recording
from onsetwatch.recordings.text_layout import CLOCK, Layout, find_layout
from onsetwatch.recordings.text_timing import Timing

_HEAD_LINES = 200
_MAX_LINE = 2**16
_BATCH_CHARACTERS = 2**19
_FAINT_UV = 0.05


def _read_line(file: TextIO) -> str:
    line = file.readline(_MAX_LINE)
    if len(line) == _MAX_LINE:
        raise RecordingError(f"it is not EDF or BDF, and has a line of over {_MAX_LINE} characters")
    return line


def read_head(file: TextIO) -> list[str]:
    lines = [line for _ in range(_HEAD_LINES) if (line := _read_line(file))]
    if any("\0" in line.rstrip("\0") for line in lines) or not lines:
        raise RecordingError("it is not EDF, BDF or text")
    return lines


@dataclass(frozen=True)
class _Batch:
    position: int
    line: int
    row: int


class TextRecording(Recording):
    """Opening reads the file once, to check it and to find its rate and gaps."""

    def __init__(self, path: Path, sampling_frequency: float | None = None) -> None:
        with open_text(path) as file:
            try:
                self._open(path, file, sampling_frequency)
            except RecordingError as error:
                raise RecordingError(f"{path}: {error}") from None

    def _open(self, path: Path, file: TextIO, given_rate: float | None) -> None:
        self._layout = layout = find_layout(read_head(file))
        self.path, self.notes = path, []
        trial = self._channels(layout, 256)
        self._columns = [index for index, channel in enumerate(trial) if channel.used]
        if not self._columns:
            super().__init__(path, trial, 0)
            return
        check_signal(len(self._columns), 256)
        self._scales = np.array(
            [microvolts_in(layout.units[i]) for i in self._columns], np.float64
        )[:, None]
        file.seek(0)
        for _ in range(layout.first_line):
            _read_line(file)
        timing = Timing(layout)
        self._batches = [_Batch(file.tell(), layout.first_line, 0)]
        largest = 0.0
        while lines := self._next_lines(file):
            samples, times = self._parse(lines, self._batches[-1].line)
            timing.add(times)
            largest = max(largest, np.abs(np.nan_to_num(samples)).max(initial=0))
            last = self._batches[-1]
            self._batches.append(_Batch(file.tell(), last.line + len(lines), last.row + len(times)))
        if not (count := self._batches[-1].row):
            raise RecordingError("it holds no samples")
        if 0 < largest < _FAINT_UV and not any(layout.units[i] for i in self._columns):
            raise RecordingError(
                f"no value passes {largest:.1g}, so they are not microvolts; "
                "put the unit in the header, as in 'C3 (V)'"
            )
        rate = given_rate or layout.sampling_frequency or timing.sampling_frequency()
        check_signal(len(self._columns), rate)
        self._gap_rows, seconds = timing.gaps(rate)
        if sum(seconds) > MAX_RECORDING_SECONDS:
            raise RecordingError("its times span more than a year")
        self._shifts = np.cumsum([0, *(round(gap * rate) for gap in seconds)]).tolist()
        notes = [*self.notes, *[f"the recording has {len(seconds)} gap(s)"] * bool(seconds)]
        super().__init__(
            path, self._channels(layout, rate), (count + self._shifts[-1]) / rate, None, notes
        )

    @staticmethod
    def _channels(layout: Layout, rate: float) -> list[Channel]:
        found = classify((layout.names[i], layout.units[i], rate) for i in layout.candidates)
        by_column = dict(zip(layout.candidates, found, strict=True))
        return [
            by_column.get(index, Channel(name, name, rate, layout.units[index], "time or counter"))
            for index, name in enumerate(layout.names)
        ]

    @staticmethod
    def _next_lines(file: TextIO) -> list[str]:
        lines, size = [], 0
        while size < _BATCH_CHARACTERS and (line := _read_line(file)):
            lines.append(line)
            size += len(line) + 16
        return lines

    def _parse(self, lines: list[str], first_line: int) -> tuple[Floats, Floats]:
        """Microvolts (channels, rows), and each row's time as the file has it or NaN."""
        layout = self._layout
        timed = layout.time_column is not None
        columns = self._columns + [layout.time_column or 0] * timed
        delimiter = layout.dialect.delimiter
        try:
            if not lines[-1].endswith("\n") or not any(map(str.strip, lines)):
                raise ValueError
            plain = lines if delimiter == "," else [line.replace(",", ".") for line in lines]
            # The count shows a decimal comma among commas, or lines that have run together.
            if delimiter != " " and len({line.count(delimiter) for line in plain}) > 1:
                raise ValueError
            table = np.loadtxt(
                plain,
                delimiter=delimiter.strip(" ") or None,
                usecols=columns,
                ndmin=2,
                comments=None,
            )
        except ValueError:
            rows = [self._parse_line(line, first_line + i + 1) for i, line in enumerate(lines)]
            table = np.array(list(filter(None, rows))).reshape(-1, len(columns))
        table[~(np.abs(table) < 1e20)] = np.nan
        times = table[:, -1] if timed else np.full(len(table), np.nan)
        return table[:, : len(self._columns)].T * self._scales, times

    def _parse_line(self, line: str, number: int) -> list[float]:
        """Empty for a line that holds no sample."""
        layout = self._layout
        cells = layout.dialect.split(line.rstrip("\0"))
        if not any(cells) or is_comment(cells):
            return []
        values = [parse_number(cells[i]) if i < len(cells) else None for i in self._columns]
        needed = max(self._columns[-1], layout.time_column or 0) + 1
        if not line.endswith("\n") and len(cells) < max(needed, layout.width):
            self._note("the last line is cut short, and is left out")
            return []
        has_value = CLOCK.search(line) or any(parse_number(cell) is not None for cell in cells)
        if not has_value and not all(map(is_missing, cells)):  # a repeated header, or a footer
            self._note("lines of text among the samples are left out")
            return []
        if len(cells) < needed or any(cells[len(layout.names) :]):
            raise RecordingError(
                f"line {number} has {len(cells)} columns, and the others {len(layout.names)}"
            )
        for index, value in zip(self._columns, values, strict=True):
            if value is None and not is_missing(cells[index].lstrip("+-").replace("inf", "nan")):
                raise RecordingError(
                    f"line {number}: {cells[index][:30]!r} under {layout.names[index]} is no number"
                )
        row = [math.nan if value is None else value for value in values]
        return row if layout.time_column is None else [*row, _time(cells[layout.time_column])]

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _pieces(self, first: int, stop: int) -> Iterator[tuple[int, Floats]]:
        def index_of(row: int) -> int:
            return row + self._shifts[bisect.bisect_right(self._gap_rows, row)]

        begin = max(0, bisect.bisect_right(self._batches, first, key=lambda b: index_of(b.row)) - 1)
        with open_text(self.path) as file:
            file.seek(self._batches[begin].position)
            for batch in self._batches[begin:-1]:
                if not (lines := self._next_lines(file)):
                    raise RecordingError(f"{self.path} has shrunk while it was being read")
                samples, _ = self._parse(lines, batch.line)
                cuts = [
                    row - batch.row
                    for row in self._gap_rows
                    if 0 < row - batch.row < samples.shape[1]
                ]
                for start, part in zip([0, *cuts], np.split(samples, cuts, axis=1), strict=True):
                    yield index_of(batch.row + start), part


def _time(cell: str) -> float:
    if (number := parse_number(cell)) is not None:
        return number
    if not (clock := CLOCK.search(cell)):
        return math.nan
    hour, minute, second = clock.groups()[:3] if clock[1] else ("0", clock[4], clock[5])
    return int(hour) * 3600 + int(minute) * 60 + float(second.replace(",", "."))
