"""The layout of a table from a program that is not known.

It is read by its headings. Without those, every column is EEG but times, counters, flags and text.
It may be UTF-8, UTF-16 or Windows-1252, with commas, semicolons, tabs or spaces, decimal commas,
and title, unit and empty rows. An empty cell is a missing sample. Values are microvolts unless a
heading says otherwise, as in `C3 (mV)`.
"""

from onsetwatch.recordings.delimited import is_missing, parse_number
from onsetwatch.recordings.text.head import Head
from onsetwatch.recordings.text.layout import Column, Layout, named_layout
from onsetwatch.recordings.text.stamps import CLOCK
from onsetwatch.signal.montage import electrodes


def general(head: Head) -> Layout:
    layout = _with_names(head) if head.names else _without_names(head)
    first = layout.columns[0]
    if layout.time_column is None and _is_time_by_content(head, first):
        first.left_out, layout.time_column = "time or counter", 0
        layout.assumptions.append(f"{first.label!r} rises evenly, so it is the time")
    for index, column in enumerate(layout.columns):
        column.unit = column.unit or ("" if column.left_out else head.stated_unit)
        if not column.left_out and not electrodes(column.label):
            column.left_out = _by_content(head, index)
            if index in head.stamp_columns and layout.time_column is None:
                layout.time_column = index
            elif head.counts(index) and layout.counter_column is None:
                layout.counter_column = index
    return layout


def _is_time_by_content(head: Head, first: Column) -> bool:
    if first.left_out or electrodes(first.label) or head.width == 1:
        return False
    return len(head.data) > 50 and head.rises(0) and not head.counts(0)


def _with_names(head: Head) -> Layout:
    lacking = head.width - len(head.names)
    if lacking > 0 and head.stamp_columns[:1] == [1] and not head.numbers(0):
        names = ["Date", *head.names]  # a space parts the date from the time
    elif head.rises(0):
        names = [""] * lacking + head.names  # as R and pandas write an index
    else:
        names = head.names
    return named_layout(names, head.units, head.width)


def _without_names(head: Head) -> Layout:
    stamps = head.stamp_columns
    names = [f"Channel {number}" for number in range(1, head.width + 1)]
    first = head.numbers(0)
    # Steps of two that never wrap are more likely milliseconds.
    if (
        head.width > 1
        and head.counts(0)
        and 0 not in stamps
        and (stamps or first[-1] - first[0] < 1.5 * len(first))
    ):
        names = ["Counter", *names[:-1]]
    elif head.width > 1 and (0 in stamps or head.rises(0)):
        names = ["Time", *names[:-1]]
    for index in stamps:
        names[index] = "Timestamp"
    layout = named_layout(names, [], head.width)
    layout.assumptions.append(
        "no row names the columns, so all are EEG but times, counters, flags and text"
    )
    return layout


def _by_content(head: Head, column: int) -> str:
    """Why the first rows show that it is no EEG, if they do."""
    cells = [row[column] for row in head.data if column < len(row) and not is_missing(row[column])]
    if not cells:
        is_blank = not any("".join(row[column : column + 1]) for row in head.data)
        return (
            "empty in the first rows"
            if is_blank and (not head.names or column >= head.width)
            else ""
        )
    if column in head.stamp_columns or head.counts(column):
        return "time or counter"
    if all(parse_number(cell) is None and not CLOCK.search(cell) for cell in cells):
        return "text"
    return "status" if len(cells) >= 20 and set(head.numbers(column)) == {0, 1} else ""
