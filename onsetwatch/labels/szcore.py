"""Writes alarms as SzCORE events, and knows them again, so that they never pass for labels.

A table from 0.2.0 or older is known by its columns, and by naming the channels that the built-in
profile watches. One with no alarm is byte for byte SzCORE's table for "no seizure", so such a table
comes after every other source.
"""

import csv
import io
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

from onsetwatch.detectors.rule import Alarm
from onsetwatch.recordings import Recording
from onsetwatch.recordings.delimited import Records
from onsetwatch.signal.montage import build_montage

_HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration"
MARK_COLUMN = "detectedBy"
_MARK = "onsetwatch-1"
_MAX_BYTES = 2**24
_UNMARKED_ALARM = re.compile(r"\d+\.(?:00|25|50|75)\t\d+\.\d\d\tsz\tn/a\t([^\t]+)\t[^\t]+\t[\d.]+")


def events_name(recording: Path) -> str:
    """The name that SzCORE gives to the table of a recording's events."""
    unpacked = recording.with_suffix("") if recording.suffix.lower() == ".gz" else recording
    return f"{re.sub('_eeg$', '', unpacked.stem)}_events.tsv"


def as_table(alarms: Sequence[Alarm], recording: Recording, delimiter: str) -> str:
    """With no alarm, SzCORE wants one background event over the whole recording."""
    start = recording.start.isoformat(" ") if recording.start else "n/a"
    # The scorer compares lengths in samples, so the duration must not be rounded.
    length = f"{recording.duration:.2f}"
    if float(length) != recording.duration:
        length = repr(recording.duration)
    rows = []
    for alarm in alarms:
        duration = max(0, min(alarm.duration, recording.duration - alarm.onset))
        # Labels come from the file, and must not become a spreadsheet's formula.
        channels = re.sub(r'["\s]+', " ", ",".join(alarm.channels)).lstrip("=+-@ ") or "n/a"
        rows.append(f"{alarm.onset:.2f}\t{duration:.2f}\tsz\tn/a\t{channels}")
    rows = rows or [f"0.00\t{length}\tbckg\tn/a\tn/a"]
    return _marked([f"{row}\t{start}\t{length}" for row in rows], delimiter)


def _marked(rows: list[str], delimiter: str) -> str:
    """SzCORE's tools find columns by name. The checksum shows if someone has corrected a row."""
    mark = f"{_MARK}-{zlib.crc32(''.join(rows).encode()):08x}"
    lines = [f"{_HEADER}\t{MARK_COLUMN}", *(f"{row}\t{mark}" for row in rows)]
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n")
    writer.writerows(line.split("\t") for line in lines)
    return text.getvalue()


def is_as_written(path: Path) -> bool:
    """Whether it is from `as_table`, and nobody has changed it since."""
    with path.open(encoding="utf-8", errors="replace") as file:
        text = file.read(_MAX_BYTES)
    delimiter = "," if text.startswith("onset,") else "\t"
    try:
        rows = list(csv.reader(io.StringIO(text), delimiter=delimiter))
    except csv.Error:
        return False
    return text == _marked(["\t".join(row[:-1]) for row in rows[1:]], delimiter)


def is_marked(records: Records) -> bool:
    """Also after a spreadsheet has saved it in its own way."""
    cells = (cell for row in records.rows for cell in row.cells)
    return any(re.fullmatch(r"onsetwatch-\d+-[0-9a-f]{8}", cell.lower()) for cell in cells)


def _unmarked_rows(records: Records) -> list[str]:
    """Of a table with exactly the columns that releases 1 and 2 wrote, as SzCORE's own have."""
    lines = ["\t".join(row.cells) for row in records.rows]
    return lines[1:] if lines[:1] == [_HEADER] else []


def are_unmarked_alarms(records: Records, recording: Recording) -> bool:
    """Alarms begin on a tick and name the detectors' channels. People name electrodes, or none."""
    alarms = [_UNMARKED_ALARM.fullmatch(row) for row in _unmarked_rows(records)]
    named = {name for alarm in alarms if alarm for name in alarm[1].split(",")} - {"n/a"}
    if not (named and all(alarms)):
        return False
    watched = build_montage(recording.labels, prefer_bipolar=True).channels
    return all("-" in name or name in watched for name in named)


def may_be_no_alarm(records: Records) -> bool:
    """Unmarked, "no alarm" is the same as SzCORE's "no seizure", byte for byte."""
    rows = _unmarked_rows(records)
    return len(rows) == 1 and "\tbckg\tn/a\tn/a\t" in rows[0]
