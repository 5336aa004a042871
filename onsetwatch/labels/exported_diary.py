"""The diary that Onsetwatch exports. It lists every event and fault, and only verdicts count.

Reported seizures count too. Faults, clusters and false alarms do not. Nor does an alarm that nobody
has judged: a note gives its time.

Its times are in the zone of the person who exported it, and a recording's start is taken to be in
that zone too.
"""

import re
from collections.abc import Sequence

from onsetwatch.labels.headings import Headings
from onsetwatch.labels.kinds import NO, SEIZURES, YES, RowKind
from onsetwatch.labels.mark import Mark
from onsetwatch.labels.terms import Meaning, meaning_of
from onsetwatch.recordings.delimited import Row, is_missing
from onsetwatch.text.numbers import in_digits

FILE_NAME = re.compile(r".+-diary( ?\(\d+\)| \d+|-\d+)?\.(csv|tsv|xlsx)")
"""With what a browser adds to a second download."""
_UNJUDGED = "no verdict"


def kind_of(row: Row, headings: Headings) -> RowKind:
    kind, level, verdict = (headings.cell(row.cells, role) for role in ("kind", "level", "verdict"))
    if is_missing(verdict):
        is_alarm = kind.lower() in ("seizure", "") and level.lower() != "warning"
        return RowKind(_UNJUDGED if is_alarm else kind, Meaning.OTHER)
    if YES.fullmatch(verdict) or meaning_of(verdict) in SEIZURES:
        return RowKind("seizure", Meaning.SEIZURE)
    is_denied = NO.fullmatch(verdict) or meaning_of(verdict) == Meaning.DENIAL
    return RowKind(f"verdict: {verdict}", Meaning.DENIAL if is_denied else Meaning.UNSURE)


def unjudged(marks: Sequence[Mark]) -> str:
    """When the alarms were that nobody has judged. Empty if there are none."""
    times = [f"{in_digits(mark.onset)} s" for mark in marks if mark.text == _UNJUDGED]
    return ", ".join([*times[:8], "and more"] if len(times) > 8 else times)
