"""Seizures among the annotations of an EDF+ or BDF+ file."""

import re

from onsetwatch.errors import RecordingError
from onsetwatch.interval import Interval
from onsetwatch.labels.table import SEIZURE_WORDS
from onsetwatch.recordings.edf import EdfRecording

_END_WORDS = re.compile(r"(?<![a-z])(end(s|ed)?|off(set)?|stop(s|ped)?)(?![a-z])", re.IGNORECASE)


def read_annotations(recording: EdfRecording) -> list[Interval]:
    """A seizure is one annotation with a duration, or one for its start and one for its end."""
    seizures: list[Interval] = []
    began = None
    marks = [mark for mark in recording.annotations() if SEIZURE_WORDS.search(mark[2])]
    for onset, duration, text in sorted(marks, key=lambda mark: mark[0]):
        if _END_WORDS.search(text):
            if began is None and not any(s.start < onset <= s.end + 1 for s in seizures):
                raise RecordingError(f"{recording.path}: {text[:40]!r} at {onset:g} s has no start")
            if began is not None:
                seizures.append(Interval(began, onset))
            began = None
        elif duration:
            seizures.append(Interval(onset, onset + duration))
        elif began is None:
            began = onset
        else:
            break
    if began is not None:
        raise RecordingError(f"{recording.path}: the seizure annotated at {began:g} s has no end")
    return seizures
