"""Reads SzCORE's events files, and plain tables of start and end."""

import re
from pathlib import Path

from onsetwatch.errors import RecordingError
from onsetwatch.files import read_text
from onsetwatch.interval import Interval
from onsetwatch.recordings.delimited import is_comment, is_missing, parse_clock, parse_number, sniff

SEIZURE_WORDS = re.compile(
    r"(?<![a-z])(?<!non-)(?<!non )(?<!no )(?<!post-)(?<!pre-)(?<!inter-)"
    r"(sz|seiz(ures?)?|ictal)(?![a-z])",
    re.IGNORECASE,
)
_BACKGROUND_WORDS = re.compile(r"bckg|background|non.?seizure|no seizure|artefact|artifact", re.I)
_COLUMNS = {
    "start": r"(seizure)?(onset|start|begin|from)(time)?(s|sec|secs|seconds)?",
    "end": r"(seizure)?(end|stop|offset|to)(time)?(s|sec|secs|seconds)?",
    "duration": r"(duration|length)(s|sec|secs|seconds)?",
    "kind": r"eventtype|trialtype|type|label|event",
}


def _header(cells: list[str]) -> dict[str, int]:
    names = [re.sub(r"[^a-z]", "", cell.lower()) for cell in cells]
    columns = {
        role: index
        for role, pattern in _COLUMNS.items()
        for index, name in reversed(list(enumerate(names)))
        if re.fullmatch(pattern, name)
    }
    return columns if "start" in columns and columns.keys() & {"end", "duration"} else {}


def _seconds(cell: str) -> float | None:
    number = parse_number(re.sub(r"\s*(s|sec|seconds)$", "", cell))
    return parse_clock(cell) if number is None else number


def read_table(path: Path) -> list[Interval]:
    lines = read_text(path).splitlines()
    dialect = sniff([line for line in lines if re.search(r"\d|onset|start", line, re.I)])
    rows = [(number, dialect.split(line)) for number, line in enumerate(lines, 1)]
    rows = [(number, cells) for number, cells in rows if any(cells) and not is_comment(cells)]
    heading = next((index for index, (_, cells) in enumerate(rows) if _header(cells)), -1)
    columns = _header(rows[heading][1]) if heading >= 0 else {"start": 0, "end": 1}
    second = "end" if "end" in columns else "duration"
    # The decimal marks that the file shows it uses, or else the one that goes with its delimiter.
    plain = (
        re.fullmatch(r"[\d.,]*([.,])(\d\d?|\d{4,})", cell) for _, cells in rows for cell in cells
    )
    marks = {match[1] for match in plain if match} or {"," if dialect.delimiter == ";" else "."}
    seizures = []
    for number, cells in rows[heading + 1 :]:
        if (
            _header(cells) or not re.sub(r"[-()\[\]]|\bs\b", "", " ".join(cells)).strip()
        ):  # or units
            continue
        value = {role: "".join(cells[index : index + 1]) for role, index in columns.items()}
        kind = value.get("kind", "")
        if _BACKGROUND_WORDS.fullmatch(kind):
            continue
        if not is_missing(kind) and not SEIZURE_WORDS.search(kind):
            raise RecordingError(
                f"{path}, line {number}: is {kind!r} a seizure? Write 'sz' or 'bckg'"
            )
        for cell in (value["start"], value[second]):
            if (grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", cell)) and grouped[
                1
            ] not in marks:
                raise RecordingError(
                    f"{path}, line {number}: is {cell!r} thousands or decimals? "
                    "Write it without grouping"
                )
        start, other = _seconds(value["start"]), _seconds(value[second])
        if start is None or other is None or (heading < 0 and sum(map(bool, cells)) != 2):
            raise RecordingError(
                f"{path}, line {number}: expected a seizure's start and {second} in seconds, "
                f"but found {lines[number - 1].strip()[:60]!r}"
            )
        seizures.append(Interval(start, other if second == "end" else start + other))
    return seizures
