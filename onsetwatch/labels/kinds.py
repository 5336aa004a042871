"""Decides which rows of a table of labels are seizures."""

from collections import Counter
from dataclasses import dataclass

from onsetwatch.labels.headings import Headings
from onsetwatch.labels.terms import Meaning, may_be_a_seizure, meaning_of
from onsetwatch.recordings.delimited import Row, is_missing

_YES, _NO = {"1", "y", "yes", "true", "x"}, {"0", "n", "no", "false"}
SEIZURES = (Meaning.SEIZURE, Meaning.START, Meaning.END)


@dataclass(frozen=True)
class Kind:
    text: str
    meaning: Meaning


def kinds_of(rows: list[Row], headings: Headings, *, lists_seizures: bool) -> list[Kind]:
    """`lists_seizures` is for a diary, as against a table of events of every kind."""
    if not lists_seizures and not headings.columns.keys() & {"kind", "description", "flag"}:
        _adopt_unnamed_column(rows, headings)
    kinds = [_kind(row.cells, headings, lists_seizures) for row in rows]
    if any(kind.meaning not in SEIZURES for kind in kinds) and not lists_seizures:
        # Among events of several kinds, one of no kind need not be a seizure.
        kinds = [kind if kind.text else Kind("n/a", Meaning.UNKNOWN) for kind in kinds]
    # A word that is not known is passed over only where the table shows what it would have said.
    shows_its_words = any(kind.meaning in SEIZURES for kind in kinds) or headings.is_bids
    for index, kind in enumerate(kinds):
        is_asked = lists_seizures or not shows_its_words or may_be_a_seizure(kind.text)
        if kind.meaning == Meaning.UNKNOWN and is_asked:
            kinds[index] = Kind(kind.text, Meaning.UNSURE)
    return kinds


def _adopt_unnamed_column(rows: list[Row], headings: Headings) -> None:
    """A column that says "seizure" or "eyes closed" says what happened, whatever its heading."""
    for index in range(max((len(row.cells) for row in rows), default=0)):
        meanings = {meaning_of("".join(row.cells[index : index + 1])) for row in rows}
        if index not in headings.columns.values() and meanings & {*SEIZURES, Meaning.OTHER}:
            headings.columns["kind"] = index
            return


def _kind(cells: list[str], headings: Headings, lists_seizures: bool) -> Kind:
    flag, kind, description, notes = (
        "" if is_missing(cell := headings.cell(cells, role)) else cell
        for role in ("flag", "kind", "description", "notes")
    )
    if flag.lower() in _NO:
        return Kind(f"seizure: {flag}", Meaning.DENIAL)
    if flag.lower() in _YES:
        return Kind(kind or "seizure", Meaning.SEIZURE)
    if lists_seizures:
        description, notes = "", f"{description}; {notes}".strip("; ")
    meaning = meaning_of(kind or description)
    if meaning == Meaning.UNKNOWN and kind and meaning_of(description) != Meaning.UNKNOWN:
        kind, meaning = description, meaning_of(description)  # "Comment", and then what it says
    if (kind or description) and meaning not in SEIZURES:
        return Kind(kind or description, meaning)
    return _by_notes(Kind(kind or description, meaning), notes)


def _by_notes(kind: Kind, notes: str) -> Kind:
    """A row is a seizure unless its notes take that back."""
    said = meaning_of(notes)
    if kind.text:
        return Kind(notes, Meaning.UNSURE) if said == Meaning.DENIAL else kind
    is_other = said == Meaning.OTHER and "ictal" not in notes.lower() and len(notes.split()) <= 2
    if said == Meaning.DENIAL or said in SEIZURES:
        return Kind(notes, said)
    if is_other or (said == Meaning.UNSURE and "seizure" in notes.lower()):
        return Kind(notes, Meaning.UNSURE)
    return Kind(notes, Meaning.SEIZURE)


def passed_over(kinds: list[Kind], *meanings: Meaning) -> str:
    """The rows with those meanings, in words. Empty if there are none."""
    counts = Counter(kind.text[:30] for kind in kinds if kind.meaning in meanings)
    listed = [f"{text!r} ({count})" for text, count in counts.most_common(8)]
    return ", ".join(listed + ["others"] * (len(counts) > len(listed)))
