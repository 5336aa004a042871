"""Splits delimited text into cells and reads its numbers, as programs and spreadsheets save it."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

_MINUS = str.maketrans({"\u2212": "-", "\u2013": "-"})
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    """A space stands for any run of white space."""

    def split(self, line: str) -> list[str]:
        if self.delimiter == " ":
            cells = line.split()
        elif '"' in line:
            cells = next(
                csv.reader(
                    [line.strip("\r\n").replace("\0", "")],
                    delimiter=self.delimiter,
                    skipinitialspace=True,
                ),
                [],
            )
        else:
            cells = line.split(self.delimiter)
        return [cell.strip().strip("'\ufeff\u200b\x1a").strip() for cell in cells]


def sniff(lines: Sequence[str]) -> Dialect:
    """The delimiter that most lines hold. The comma comes last, as it may be the decimal mark."""
    lines = [re.sub(r'"[^"]*"', "x", line) for line in lines if line.strip()]
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in line for line in lines) >= len(lines):
            return Dialect(delimiter)
    return Dialect(" ")


def is_comment(cells: Sequence[str]) -> bool:
    """A spreadsheet's "#VALUE!" is none: passing over its row would lose it without a word."""
    return cells[0].startswith(("%", "#")) and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/?[AV]", cells[0])


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def parse_number(cell: str) -> float | None:
    """A number with a decimal point or comma, perhaps grouped in thousands; otherwise None.

    A single comma is the decimal mark.
    """
    text = re.sub(r"(?<=\d)[ \u00a0\u202f'\u2019](?=\d{3})", "", cell.translate(_MINUS))
    if re.fullmatch(r"[+-]?\d{1,3}((,\d{3})+\.\d*|(,\d{3}){2,})", text):
        text = text.replace(",", "")
    elif re.fullmatch(r"[+-]?\d{1,3}((\.\d{3})+,\d*|(\.\d{3}){2,})", text):
        text = text.replace(".", "")
    text = text.replace(",", ".")
    return float(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) else None


def parse_clock(cell: str) -> float | None:
    """Seconds in "m:ss" or "h:mm:ss", perhaps with a fraction; otherwise None."""
    match = re.fullmatch(r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:[.,]\d+)?)", cell)
    if not match:
        return None
    return int(match[1] or 0) * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))
