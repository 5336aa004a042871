"""Finds and reads the seizure labels that belong to a recording."""

from pathlib import Path

from onsetwatch.errors import RecordingError
from onsetwatch.labels.interval import Interval
from onsetwatch.labels.szcore import events_name, write_events
from onsetwatch.labels.table import read_table
from onsetwatch.recordings import Recording

__all__ = ["Interval", "check_inside", "events_name", "read_seizures", "write_events"]

_ROUNDING_SECONDS = 1.0  # labels are often whole seconds, and records need not be


def read_seizures(recording: Recording) -> list[Interval] | None:
    """The seizures in the labels beside `recording`; None if it has no labels at all."""
    source = recording.path.with_name(events_name(recording.path))
    if not source.is_file():
        return None
    return check_inside(read_table(source), recording, source)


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
