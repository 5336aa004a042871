"""Makes seizures of marks: one with a length, or one for the start and one for the end."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from onsetwatch.errors import RecordingError
from onsetwatch.interval import Interval
from onsetwatch.labels.terms import Meaning, is_bare_seizure, meaning_of, plain
from onsetwatch.recordings import Recording

_SAME_SEIZURE_SECONDS = 120  # between its start or end on the EEG, and as seen at the bedside
_SIDE = re.compile(r"\b(clin\w*|eeg|electrographic|ueo|eec)\b")
_WITHIN_SECONDS = 1


@dataclass(frozen=True)
class Mark:
    onset: float
    duration: float | None
    text: str
    meaning: Meaning
    where: str
    """The file, and the line if it has lines."""

    def error(self, cause: str) -> RecordingError:
        return RecordingError(f"{self.where}: {self.text[:40]!r} at {self.onset:g} s {cause}")


def read_annotations(recording: Recording) -> list[Interval] | None:
    """None if they hold no seizure, as then they may not have been meant as labels."""
    marks = (
        Mark(onset, duration, text, meaning_of(text), str(recording.path))
        for onset, duration, text in recording.annotations()
    )
    return seizures_of(marks) or None


def seizures_of(marks: Iterable[Mark]) -> list[Interval]:
    ordered = sorted(marks, key=lambda mark: (mark.onset, mark.meaning != Meaning.END))
    last_end = max((mark.onset for mark in ordered if mark.meaning == Meaning.END), default=-1)
    whole = [mark for mark in ordered if _is_whole(mark, last_end)]
    seizures = [Interval(mark.onset, mark.onset + (mark.duration or 0)) for mark in whole]
    seizures += _paired([mark for mark in ordered if not _is_whole(mark, last_end)], seizures)
    has_bare_end = any(mark.meaning == Meaning.BARE_END for mark in ordered)
    for mark in ordered:
        is_unnamed_onset = mark.meaning == Meaning.BARE_START and "onset" in plain(mark.text)
        is_unnamed_span = is_unnamed_onset and (has_bare_end or mark.duration)
        is_open_question = mark.meaning == Meaning.UNSURE or (is_unnamed_span and not seizures)
        if is_open_question and not _lies_in(mark, seizures):
            raise RecordingError(
                f"{mark.where}: is {mark.text[:40]!r} a seizure, at {mark.onset:g} s? "
                "Say 'sz' or 'bckg' in a table of labels"
            )
    return seizures


def _is_whole(mark: Mark, last_end: float) -> bool:
    """Some programs give every mark a token length, so a start that has an end is no whole."""
    if mark.meaning not in (Meaning.SEIZURE, Meaning.START) or not mark.duration:
        return False
    return not (0 < mark.duration <= _WITHIN_SECONDS and mark.onset < last_end)


def _lies_in(mark: Mark, seizures: list[Interval]) -> bool:
    return any(s.start - _WITHIN_SECONDS <= mark.onset <= s.end + _WITHIN_SECONDS for s in seizures)


def _paired(marks: list[Mark], wholes: list[Interval]) -> list[Interval]:
    seizures: list[Interval] = []
    began: Mark | None = None
    ended: Mark | None = None
    for mark in marks:
        if mark.meaning in (Meaning.START, Meaning.SEIZURE):
            is_start = mark.meaning == Meaning.START or is_bare_seizure(mark.text)
            if began and is_start and not _is_other_side(began, mark):
                break
            if not began and (is_start or not _lies_in(mark, seizures)):
                began = None if _lies_in(mark, wholes) else mark
        elif mark.meaning in (Meaning.END, Meaning.BARE_END) and began:
            seizures.append(Interval(began.onset, mark.onset))
            began, ended = None, mark
        elif mark.meaning == Meaning.END and not _lies_in(mark, wholes + seizures):
            if not (ended and _is_other_side(ended, mark)):
                raise mark.error("has no start")
            if "clin" not in plain(mark.text):
                seizures[-1] = Interval(seizures[-1].start, mark.onset)
    if began:
        raise began.error("has no end")
    return seizures


def _is_other_side(first: Mark, second: Mark) -> bool:
    """Whether they are one moment of one seizure, on the EEG and at the bedside."""
    one, other = (_SIDE.findall(plain(mark.text)) for mark in (first, second))
    apart = second.onset - first.onset
    return apart <= _WITHIN_SECONDS or (one != other and apart <= _SAME_SEIZURE_SECONDS)
