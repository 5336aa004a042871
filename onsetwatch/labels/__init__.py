"""Finds and reads the seizure labels that belong to a recording."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from onsetwatch.errors import OnsetwatchError, RecordingError
from onsetwatch.interval import Interval
from onsetwatch.labels import chbmit, siena
from onsetwatch.labels.annotations import read_annotations
from onsetwatch.labels.szcore import events_name, write_events
from onsetwatch.labels.table import SEIZURE_WORDS, read_table
from onsetwatch.recordings import (
    LABEL_ENDINGS,
    TEXT_SUFFIXES,
    Recording,
    find_recordings,
    looks_like_samples,
    open_recording,
)
from onsetwatch.recordings.edf import EdfRecording

__all__ = [
    "Interval",
    "check_inside",
    "events_name",
    "read_labelled",
    "read_seizures",
    "write_events",
]

_ROUNDING_SECONDS = 1.0  # labels are often whole seconds, and records need not be


def read_seizures(recording: Recording) -> list[Interval] | None:
    """The seizures in the labels beside or inside `recording`; None if it has no labels at all."""
    for source, read in _sources(recording):
        if (seizures := read()) is not None:
            return check_inside(seizures, recording, source)
    return None


def _sources(recording: Recording) -> Iterator[tuple[Path, Callable[[], list[Interval] | None]]]:
    """In order of precedence, so that a table can correct a database's own labels."""
    path = recording.path
    if not path.is_file():
        return
    beside = {file.name.lower(): file for file in sorted(path.parent.iterdir()) if file != path}
    stem = re.sub("_eeg$", "", path.stem.lower())
    for ending, suffix in itertools.product([*LABEL_ENDINGS, ""], TEXT_SUFFIXES):
        table = beside.get(f"{stem}{ending}{suffix}")
        if table and (ending or (suffix != ".txt" and not looks_like_samples(table))):
            yield table, partial(read_table, table)
    if marks := beside.get(f"{path.name.lower()}.seizures"):
        yield marks, partial(chbmit.read_annotation_file, marks, recording.sampling_frequency)
    for name, file in beside.items():
        if name.endswith("summary.txt") and not name.startswith("."):
            yield file, partial(chbmit.read_summary, file, path.name)
        elif name.startswith("seizures-list") and name.endswith(".txt"):
            yield file, partial(siena.read_list, file, recording)
    if isinstance(recording, EdfRecording):
        yield path, lambda: read_annotations(recording) or None


def read_labelled(
    paths: Iterable[Path],
    sampling_frequency: float | None = None,
    skip: Callable[[str], object] | None = None,
) -> list[tuple[Recording, list[Interval]]]:
    """The recordings under `paths`, each with its seizures.

    One that cannot be read, or has no labels, is an error; with `skip`, that is told instead and
    the recording left out. It is never taken as free of seizures, unless it is an EDF+ file among
    others whose annotations have them.
    """
    files = {file.resolve(): file for path in paths for file in find_recordings(path)}
    opened, problems = [], []
    for file in files.values():
        try:
            recording = open_recording(file, sampling_frequency=sampling_frequency)
            opened.append((recording, read_seizures(recording)))
        except OnsetwatchError as error:
            problems.append(str(error))
    plus = [(r, s) for r, s in opened if isinstance(r, EdfRecording) and r.has_annotations]
    annotated = any(s and any(SEIZURE_WORDS.search(a[2]) for a in r.annotations()) for r, s in plus)
    labelled = []
    for recording, seizures in opened:
        if seizures is not None or (annotated and (recording, None) in plus):
            labelled.append((recording, seizures or []))
        else:
            problems.append(
                f"{recording.path} has no labels; put its seizures beside it in "
                f"{events_name(recording.path)}, under the headings 'start' and 'end', "
                "with no rows if it has none"
            )
    if problems and not (skip and labelled):
        raise RecordingError(problems[0])
    for problem in problems:
        assert skip
        skip(f"left out: {problem}")
    return labelled


def check_inside(
    seizures: list[Interval], recording: Recording, source: Path | str
) -> list[Interval]:
    """The seizures in order, with overlaps joined. One that does not fit is an error."""
    joined: list[Interval] = []
    for seizure in sorted(seizures):
        where = f"{source}: the seizure from {seizure.start:g} s to {seizure.end:g} s"
        if not seizure.end > seizure.start:
            raise RecordingError(f"{where} does not end after it starts")
        inside = 0 <= seizure.start < recording.duration
        if not inside or seizure.end > recording.duration + _ROUNDING_SECONDS:
            raise RecordingError(
                f"{where} lies outside {recording.path.name}, which lasts "
                f"{recording.duration:g} s; correct the label"
            )
        if joined and seizure.start <= joined[-1].end:
            earlier = joined.pop()
            seizure = Interval(earlier.start, max(earlier.end, seizure.end))
        joined.append(Interval(seizure.start, min(seizure.end, recording.duration)))
    return joined
