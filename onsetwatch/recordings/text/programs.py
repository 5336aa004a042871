"""The programs whose files are known. Each function gives a layout, or None for another's file.

How each is known:

- Mind Monitor: `TimeStamp` and `RAW_TP9`. Set its recording interval to Constant: its default is no
  EEG. Checked against headers and rows of users' files.
- muse-lsl: `timestamps,TP9,AF7,AF8,TP10`. Checked against a real file.
- Emotiv: `COUNTER` and `INTERPOLATED`, in a row of names or in the title line. Checked against the
  maker's manual and answers, and users' files.
- OpenBCI GUI: `%OpenBCI`. Where the channels are not counted, the first 4, 8 or 16 columns are EEG.
  Checked against its source, and real files of versions 4 and 6.
- Neurosity: No header: a counter, 8 channels, a marker and a stamp. The channels are named as a
  Crown's. Checked against a public dataset's description only.
- BrainFlow: No header, so Cyton, Daisy, Ganglion and Muse are known by their width. For another
  board, add a row of names. Checked against its source, and a file that it wrote.
- PhysioBank: Its first heading. Checked against a real file.
- OpenSignals, for BITalino and biosignalsplux: Its header, for one device or several. Only EEG
  sensors are used; if there is none, those marked `RAW`. Counts become microvolts by each channel's
  resolution and the maker's gain. Checked against the maker's sample and its library, and users'
  headers.
- Wearable Sensing: `Sample_Frequency_(Hz)`. Its date has the month first. Checked against users'
  headers.
"""

import re
from collections.abc import Callable
from dataclasses import replace

from onsetwatch.errors import RecordingError
from onsetwatch.recordings.delimited import parse_number
from onsetwatch.recordings.other_signals import other_signals
from onsetwatch.recordings.text.general import general
from onsetwatch.recordings.text.head import Head
from onsetwatch.recordings.text.layout import Layout, named_layout
from onsetwatch.recordings.text.opensignals import opensignals
from onsetwatch.recordings.text.stated_start import stated_start
from onsetwatch.recordings.timing.timeline import Expected
from onsetwatch.signal.montage import electrodes

_MUSE_ELECTRODES = ["TP9", "AF7", "AF8", "TP10"]
_MUSE_RATES = (256, 220, 500)  # the model of 2014 has the other two
_CROWN_ELECTRODES = ["CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4"]
# By the number of columns: how many EEG channels follow the counter, and on which board.
_BRAINFLOW_BOARDS = {
    7: (4, "Muse"),
    8: (4, "Muse"),
    15: (4, "Ganglion"),
    24: (8, "Cyton"),
    32: (16, "Cyton with Daisy"),
}


def _keep_only(layout: Layout, eeg: dict[int, str]) -> Layout:
    """`eeg` gives the electrode in each of the EEG's columns."""
    labels = [column.label for column in layout.columns]
    kinds = other_signals(labels, [""] * len(labels))
    for index, column in enumerate(layout.columns):
        column.electrode = eeg.get(index, "")
        if index not in eeg:
            column.left_out = column.left_out or kinds[index] or "another signal"
    return layout


def _numbered(head: Head, first: str, eeg_names: list[str]) -> Layout:
    """A counter or a time, the EEG, and then other things, with no row of names."""
    names = [first, *eeg_names, *(f"Other {n}" for n in range(head.width))][: head.width]
    for index in head.stamp_columns:
        names[index] = "Timestamp"
    return named_layout(names, [], head.width)


def _exg(count: int) -> list[str]:
    return [f"EXG Channel {number}" for number in range(count)]


def mind_monitor(head: Head) -> Layout | None:
    names = [name.upper().replace(" ", "_") for name in head.names]
    if not {"RAW_TP9", "DELTA_TP9"} & set(names):
        return None
    eeg = {index: name[4:] for index, name in enumerate(names) if name.startswith("RAW_")}
    if not eeg:
        raise RecordingError("it holds Mind Monitor's band powers but no RAW_ columns, so no EEG")
    layout = _keep_only(named_layout(head.names, head.units, head.width), eeg)
    layout.has_event_rows = True
    layout.expected = Expected(
        usual_rates=_MUSE_RATES,
        if_too_slow="which is no EEG; in Mind Monitor's settings, make the recording interval "
        "'Constant', and record again",
    )
    return layout


def muse_lsl(head: Head) -> Layout | None:
    if not {"TIMESTAMPS", *_MUSE_ELECTRODES} <= {name.upper() for name in head.names}:
        return None
    layout = general(head)
    layout.expected = Expected(usual_rates=_MUSE_RATES)
    return layout


def emotiv(head: Head) -> Layout | None:
    """EmotivPRO names its columns in a row. TestBench and the first EmotivPRO list them above."""
    listed = re.search(r"labels:\s*(COUNTER INTERPOLATED[\w ]*?)\s*(\w+:|$)", head.preamble, re.M)
    names = listed[1].split() if listed else head.names
    if not {"COUNTER", "INTERPOLATED"} <= {name.upper().removeprefix("EEG.") for name in names}:
        return None
    eeg = {index: name for index, name in enumerate(names) if electrodes(name)}
    layout = _keep_only(named_layout(names, [], head.width), eeg)
    if listed:
        layout.time_column = None  # its seconds and milliseconds are in two columns
    return layout


def openbci(head: Head) -> Layout | None:
    """The GUI has named its columns since version 5, and counted its channels since version 3."""
    stated = re.search(r"number of channels\W*(\d{1,4})", head.preamble, re.I)
    if not re.search(r"^%\s*O(pen)?BCI", head.preamble, re.I | re.M) and (head.names or not stated):
        return None
    if head.names:
        return general(head)
    first = (
        "Time" if re.search(r"first column\W*(unix|time)", head.preamble, re.I) else "Sample Index"
    )
    if stated:
        layout = _numbered(head, first, _exg(int(stated[1])))
    else:
        values = head.width - 1 - len(set(head.stamp_columns) - {0})
        count = next((size for size in (16, 8, 4) if 0 <= values - size <= 5), values)
        layout = _numbered(head, first, [f"Channel {n}" for n in range(1, count + 1)])
        layout.assumptions.append(f"of its {values} columns of values, the first {count} are EEG")
    return layout


def openbci_with_zeros(head: Head) -> Layout | None:
    """Some builds of version 5 write a row of zeros where the names belong."""
    if any(parse_number(cell) != 0 for cell in head.data[0]):
        return None
    if len(head.data) < 2 or "OpenBCI" not in head.preamble:
        return None
    layout = openbci(replace(head, data=head.data[1:]))
    if layout:
        layout.skipped_lines = 1
        layout.assumptions.append("its first row, all zeros, stands for the names")
    return layout


def wearable_sensing(head: Head) -> Layout | None:
    """DSI-Streamer."""
    if "Sample_Frequency_(Hz)" not in head.preamble:
        return None
    layout = general(head)
    layout.start = stated_start(head.preamble, month_first=True)
    return layout


def neurosity(head: Head) -> Layout | None:
    """A counter, eight channels, a marker that is mostly empty, and milliseconds since 1970."""
    if head.names or head.width != 11 or head.stamp_columns != [10] or not head.counts(0):
        return None
    if 2 * len(head.numbers(9)) > len(head.data):
        return None
    names = ["Counter", *_CROWN_ELECTRODES, "Marker", "Timestamp"]
    layout = named_layout(names, [], head.width)
    layout.assumptions.append(f"its channels are a Crown's: {', '.join(_CROWN_ELECTRODES)}")
    return layout


def brainflow(head: Head) -> Layout | None:
    """No header. A counter comes first, and a stamp and a marker last."""
    if head.names or head.width < 4 or head.stamp_columns != [head.width - 2]:
        return None
    if (width := head.width - head.has_index) not in _BRAINFLOW_BOARDS:
        raise RecordingError(
            f"a BrainFlow file of {width} columns is from a board that is not known here; "
            "add a first row that names the columns"
        )
    count, board = _BRAINFLOW_BOARDS[width]
    names = ["Sample Index", *_exg(count)] if head.has_index else _exg(count)
    layout = _numbered(head, "Sample Index", names)
    layout.counter_column = int(head.has_index)
    layout.assumptions.append(f"its {width} columns are a {board}'s, with {count} of EEG")
    return layout


def physiobank(head: Head) -> Layout | None:
    """WFDB's `rdsamp -c -v`, which PhysioBank's ATM runs."""
    first = "".join(head.names[:1]).lower()
    if first not in ("time and date", "elapsed time", "sample interval", "sample #"):
        return None
    layout = general(head)
    layout.day_first = True
    if first == "sample interval" and (interval := _sample_interval(head)):
        layout.expected = Expected(round(1 / interval, 2))
    if first == "sample #":
        layout.assumptions.append(
            "'sample #' goes with a converter's raw units, which have no scale"
        )
    return layout


def _sample_interval(head: Head) -> float | None:
    """It stands where the first column's unit would, as "0.004 sec"."""
    return parse_number("".join(head.units[:1]).removesuffix("sec").strip())


PROGRAMS: list[tuple[str, Callable[[Head], Layout | None]]] = [
    ("OpenSignals", opensignals),
    ("Wearable Sensing", wearable_sensing),
    ("Mind Monitor", mind_monitor),
    ("muse-lsl", muse_lsl),
    ("Emotiv", emotiv),
    ("OpenBCI GUI", openbci_with_zeros),
    ("OpenBCI GUI", openbci),
    ("Neurosity", neurosity),
    ("BrainFlow", brainflow),
    ("PhysioBank", physiobank),
]


def find_layout(head: Head) -> tuple[str, Layout]:
    """What the file is taken for, and its layout."""
    for name, recognise in PROGRAMS:
        if layout := recognise(head):
            return f"{name} text", layout
    return "a table of samples, from no known program", general(head)
