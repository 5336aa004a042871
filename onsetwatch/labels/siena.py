"""The Siena database's lists of seizures, which were typed by hand and give times of day."""

import re
from pathlib import Path

from onsetwatch.errors import RecordingError
from onsetwatch.files import read_text
from onsetwatch.interval import Interval
from onsetwatch.recordings import Recording

_DAY = 86400
_FIELD = re.compile(
    r"\s*(file\s+name|(?:registration\s+|seizure\s+)?(?:start|end)\s+time)\s*:(.*)", re.I
)
_TIME = re.compile(r"(\d ?\d|\d)[.:](\d\d)[.:](\d\d)(\s*\(?ELECTRIC)?", re.I)


def _key(file_name: str) -> str:
    """The lists have "PNO6-1.edf" with a letter for the zero, "PN11-.edf" and "PN01.edf"."""
    stem = file_name.strip().upper().removesuffix(".EDF").replace("O", "0").rstrip("-")
    return stem if "-" in stem else f"{stem}-1"


def _apart(first: float, second: float) -> float:
    return abs((first - second + _DAY / 2) % _DAY - _DAY / 2)


def read_list(path: Path, recording: Recording, file_name: str) -> list[Interval] | None:
    """None if the list says nothing of this file."""
    times: dict[str, list[int]] = {}
    listed = ours = False
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not (field := _FIELD.match(line)):
            continue
        name = " ".join(field[1].lower().split()).removeprefix("seizure ").removesuffix(" time")
        if name == "file name":
            ours = _key(field[2]) == _key(file_name)
            listed |= ours
        elif ours:
            if not (found := _TIME.findall(field[2])):
                raise RecordingError(
                    f"{path}, line {number}: {field[2].strip()[:40]!r} is no time of day"
                )
            # Of a clinical and an electric onset, the electric one is what the EEG shows.
            hour, minute, second, _ = max(found, key=lambda parts: bool(parts[3]))
            times.setdefault(name, []).append(
                int(hour.replace(" ", "")) * 3600 + int(minute) * 60 + int(second)
            )
    if not listed:
        return None
    starts, ends = times.get("start", []), times.get("end", [])
    if len(starts) != len(ends) or not starts:
        raise RecordingError(
            f"{path}: {recording.path.name} has {len(starts)} starts and {len(ends)} ends"
        )
    origin = _origin(path, recording, times)
    onsets = [(start - origin) % _DAY for start in starts]
    return [
        Interval(at, at + (end - start) % _DAY)
        for at, start, end in zip(onsets, starts, ends, strict=True)
    ]


def _origin(path: Path, recording: Recording, times: dict[str, list[int]]) -> int:
    """The list's start, unless the file's header and the list's own end both speak against it."""
    listed, start = times.get("registration start"), recording.start
    header = start.hour * 3600 + start.minute * 60 + start.second if start else None
    if header is None and not listed:
        raise RecordingError(f"{path} does not say when {recording.path.name} starts")
    if header is not None and (not listed or _apart(header, listed[0]) > 2):
        ends = times.get("registration end", [])
        if not listed or any(_apart(header + recording.duration, end) <= 2 for end in ends):
            return header
        recording.notes.append(
            f"{path.name} and the header give different starts; the list's is used"
        )
    assert listed
    return listed[0]
