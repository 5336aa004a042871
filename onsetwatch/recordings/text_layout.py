"""Works out from a text file's first lines where its samples, names, units and times are."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from onsetwatch.errors import RecordingError
from onsetwatch.recordings.channels import microvolts_in
from onsetwatch.recordings.delimited import Dialect, is_comment, parse_number, sniff

_MAX_COLUMNS = 2048
_RATE = re.compile(
    r"(?:sampl\w*[ _]*(?:rate|freq\w*)|\bs?rate|\bfs)\b"
    r"\W{0,4}(?:hz\W{0,4})?(\d+(?:[.,]\d+)?)\s*(khz)?",
    re.I,
)
_TIME_NAME = re.compile(
    r"(unix|lsl|elapsed)?[ _]?(time|timestamps?|t|seconds|secs?|date ?time)(\b|_).*", re.I
)
_COUNTER_NAME = re.compile(
    r"|#|n|index|counter|row|samples?([ _]?(index|number|#|interval))?|package.*|unnamed.*", re.I
)
_UNIT_IN_NAME = re.compile(r"(.*?)\s*(?:[(\[]([^)\]]*)[)\]]|[_ ]([uµμm]V))")
# BrainFlow writes no header. By the number of columns, how many EEG channels follow the first:
# Muse, Muse with its spare input, Ganglion, Cyton, and Cyton with Daisy or the synthetic board.
_BRAINFLOW_CHANNELS = {7: 4, 8: 4, 15: 4, 24: 8, 32: 16}
CLOCK = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)|(\d{1,2}):(\d\d[.,]\d+)")


class UnknownBoardError(RecordingError):
    """It holds samples, but which of its columns are EEG is not known."""


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    first_line: int
    """Counted from 0."""
    width: int
    """The columns that most lines fill."""
    names: list[str]
    units: list[str]
    candidates: list[int]
    """The columns that may be EEG."""
    time_column: int | None
    sampling_frequency: float | None


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    values = sum(parse_number(cell) is not None or bool(CLOCK.search(cell)) for cell in filled)
    return 2 * values > len(filled) and not is_comment(filled)


def _has_decimals(cells: list[str]) -> bool:
    return any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in cells)


def find_layout(lines: list[str]) -> Layout:
    dialect = sniff(lines[-50:])
    rows = [_trimmed(dialect.split(line)) for line in lines]
    widths = Counter(len(row) for row in rows if is_data(row))
    if not widths or 2 * widths.total() < sum(map(bool, rows[-50:])):
        raise RecordingError("it is not EDF or BDF, nor a table of samples")
    width = widths.most_common(1)[0][0]
    if width > _MAX_COLUMNS:
        raise RecordingError(f"it has {width} columns; the limit is 256 EEG channels")
    first = next(index for index, row in enumerate(rows) if is_data(row) and 2 * len(row) > width)
    # The first samples may be spoilt. They are still no header, and are refused by their line.
    while (
        first > 1
        and len(rows[first - 2]) == len(rows[first - 1]) == width > 1
        and _has_decimals(rows[first - 1])
    ):
        first -= 1
    data = [row for row in rows[first:] if len(row) == width and is_data(row)]
    preamble = "\n".join(" ".join(row) for row in rows[:first])
    rate = _RATE.search(preamble)
    headers = [row for row in rows[:first] if len(row) >= width - 1 and row and row[0][:1] != "%"]
    if width <= 2:  # a title is then as wide as a header
        headers = [row for row in headers if len(row) >= width and not _RATE.search(" ".join(row))]
    units = [""] * width
    below = [cell.strip("()[]-") for cell in headers[-1]] if len(headers) > 1 else None
    if below and (not any(below) or any(cell and microvolts_in(cell) for cell in below)):
        units, headers = below, headers[:-1]
    if headers:
        names = [""] * (width - len(headers[-1])) + headers[-1] if _counts(data, 0) else headers[-1]
        names[0] = names[0].lstrip("# ")
    else:
        names = _name_columns(data, preamble)
    filled, width = width, max(width, len(names))
    names, units = (cells + [""] * (width - len(cells)) for cells in (names, units))
    for index, name in enumerate(names):
        if match := _UNIT_IN_NAME.fullmatch(name):
            unit = match[2] or match[3] or ""
            if (unit and microvolts_in(unit)) or _TIME_NAME.fullmatch(name):
                names[index], units[index] = match[1], unit
    times = [i for i, name in enumerate(names) if _TIME_NAME.fullmatch(name)]
    return Layout(
        dialect,
        first,
        filled,
        names,
        units,
        [i for i, name in enumerate(names) if i not in times and not _COUNTER_NAME.fullmatch(name)],
        times[0] if times else None,
        (parse_number(rate[1]) or 0) * (1000 if rate[2] else 1) if rate else None,
    )


def _column(data: list[list[str]], index: int) -> list[float]:
    return [value for row in data if (value := parse_number(row[index])) is not None]


def _counts(data: list[list[str]], index: int) -> bool:
    """Whether the column rises evenly, as a counter or a time does and EEG never does."""
    steps = [b - a for a, b in pairwise(_column(data, index))]
    usual = sorted(steps)[len(steps) // 2] if steps else 0
    return usual > 0 and sum(0.6 * usual <= step <= 1.5 * usual for step in steps) >= 0.95 * len(
        steps
    )


def _name_columns(data: list[list[str]], preamble: str) -> list[str]:
    """For a file without a header row."""
    width = len(data[0])
    stamps = [
        i
        for i in range(width)
        if CLOCK.search(data[0][i]) or min(_column(data, i), default=0) > 1e9
    ]
    stated = re.search(r"number of channels\W*(\d{1,4})", preamble, re.I)
    brainflow = stamps == [width - 2] and width > 3
    if brainflow and not stated and width not in _BRAINFLOW_CHANNELS:
        raise UnknownBoardError(
            f"a BrainFlow file of {width} columns is from a board that is not known here; "
            "add a first row that names the columns"
        )
    if stated or brainflow:
        count = int(stated[1]) if stated else _BRAINFLOW_CHANNELS[width]
        names = ["Sample Index", *(f"EXG Channel {i}" for i in range(count))]
        names = (names + [f"Other {i}" for i in range(width)])[:width]
    else:
        lead = ["Time"] if width > 1 and (0 in stamps or _counts(data, 0)) else []
        names = lead + [f"Channel {i + 1}" for i in range(width - len(lead))]
    for index in stamps:
        names[index] = "Timestamp"
    return names
