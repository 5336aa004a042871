"""When a text recording starts: by its first row's stamp, by its header, or by both.

A header gives it as `Date` and `Time`, `Start time`, `Recorded` and their like. Of a date such as
`03/04/2024`, whose order nothing shows, only the time of day is kept. A date with dots has the day
first. A header's time in UTC gives no local start.
"""

import re
from datetime import UTC, datetime, time, timedelta

from onsetwatch.recordings.delimited import parse_number
from onsetwatch.recordings.text.head import Head
from onsetwatch.recordings.text.layout import Layout
from onsetwatch.recordings.text.stamps import first_moment
from onsetwatch.recordings.text.stated_start import Start, stated_start
from onsetwatch.text.dates import OFFSET, offset_seconds

_DAY = timedelta(days=1)
_TWO_WAYS = "its date can be read in two ways, so only its time of day is used"


def start_of(head: Head, layout: Layout) -> Start:
    stated = layout.start or stated_start(head.preamble)
    row = head.data[layout.skipped_lines]
    stamped, timestamp = _stamped(row, layout)
    timestamp = timestamp or _since_1970(row, layout) or stated.timestamp
    # A clock that starts at nought counts from the header's time.
    if stamped is None or (stated.local and isinstance(stamped, time) and stamped < time(0, 0, 1)):
        return Start(stated.local, timestamp, stated.doubt)
    if isinstance(stamped, time) and isinstance(stated.local, datetime):
        same_day = datetime.combine(stated.local, stamped)
        stamped = same_day + _DAY * round((stated.local - same_day) / _DAY)
    elif isinstance(stamped, time) and stated.day:
        stamped = datetime.combine(stated.day, stamped)
    is_unplaced = isinstance(stamped, time) and any(re.search(r"\d/\d+/\d", cell) for cell in row)
    return Start(stamped, timestamp, _TWO_WAYS if is_unplaced else "")


def _stamped(row: list[str], layout: Layout) -> tuple[datetime | time | None, float | None]:
    """From a stamp in local time; and in seconds since 1970, if that has an offset from UTC."""
    for index, cell in enumerate(row):
        if first_moment(cell) and "elapsed" not in layout.columns[index].label.lower():
            before = "".join(row[index - 1 : index])
            date = before if re.fullmatch(r"\d+([-/.])\d+\1\d+", before) else ""
            moment = first_moment(f"{date} {cell}", day_first=layout.day_first)
            zone = re.search(rf"(?:{OFFSET}|Z)$", cell)
            if not (zone and isinstance(moment, datetime)):
                return moment, None
            offset = offset_seconds(zone) if zone["sign"] else 0
            return moment, moment.replace(tzinfo=UTC).timestamp() - offset
    return None, None


def _since_1970(row: list[str], layout: Layout) -> float | None:
    """In seconds, or in thousandths, millionths or billionths of one."""
    if layout.time_column is None:
        return None
    stamp = parse_number("".join(row[layout.time_column :][:1])) or 0
    return next((stamp / per for per in (1, 1e3, 1e6, 1e9) if 1e9 < stamp / per < 4e9), None)
