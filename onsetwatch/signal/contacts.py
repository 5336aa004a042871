"""Tells contacts that are numbered along a shaft or a grid from electrodes on the scalp.

Only its neighbours show what "C3" is. Beside Cz it lies on the scalp. Among A1 to A8 and C1 to C8
it is the third contact of shaft C, or the third wire of a cap's bundle.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

_CONTACT = re.compile(r"(?:(?:S?EEG|ECOG|POL)[ _.]*)?([A-Z]+'?)[ _]?(\d{1,3})(?:\W.*)?")
_MIDLINE = re.compile(r"(?:(?:EEG|POL)[ _.]*)?(FP|AF|F|FC|C|CP|P|PO|O)Z(?:\W.*)?")
_SPARE_INPUTS = re.compile(r"X|EXG?|BI?P|IN|INPUT|CH|CHAN|CHANNEL|EEG|MISC|EXT|SENSOR")
_SHORTEST_SHAFT = 4
# The numbers that each row of the 10-10 system has, with the older names. T is left to `_is_row`.
_ROWS = {
    **dict.fromkeys(["F", "P", "AF", "PO", "T"], range(1, 11)),
    **dict.fromkeys(["C", "FC", "CP"], range(1, 7)),
    **dict.fromkeys(["FT", "TP"], range(7, 11)),
}


def _is_row(letters: str, numbers: set[int]) -> bool:
    has_both_names = letters == "T" and {3, 7} <= numbers  # T3 is the older name of T7
    return numbers <= set(_ROWS.get(letters, ())) and not has_both_names


def _is_run(numbers: set[int]) -> bool:
    return any(numbers >= set(range(first, first + _SHORTEST_SHAFT)) for first in numbers)


def find_contacts(labels: Sequence[str]) -> set[str]:
    """The labels that name contacts. None do, unless most of the labels lie along shafts."""
    members: dict[str, list[str]] = defaultdict(list)
    numbers: dict[str, set[int]] = defaultdict(set)
    for label in labels:
        found = _CONTACT.fullmatch(label.strip().upper())
        if found and not _SPARE_INPUTS.fullmatch(found[1]):
            members[found[1]].append(label)
            numbers[found[1]].add(int(found[2]))
    runs = [letters for letters in members if _is_run(numbers[letters])]
    certain = [letters for letters in runs if not _is_row(letters, numbers[letters])]
    has_scalp = any(_MIDLINE.fullmatch(label.strip().upper()) for label in labels)
    along_shafts = sum(len(members[letters]) for letters in (certain if has_scalp else runs))
    if not certain or 2 * along_shafts <= len(labels):
        return set()
    return {label for letters in (certain if has_scalp else members) for label in members[letters]}
