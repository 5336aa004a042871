"""The formats that MNE reads. It reads a stretch at a time, but for EEGLAB's single file.

- MNE refuses a Persyst file with an empty birth date.
- An EEGLAB file with no `.fdt` is loaded whole, and so is a Curry file, which must be multiplexed.
- Nicolet's samples must have 2 bytes, and its `.e` is not read.
- Neuroscan's samples show whether they have 16 or 32 bits. Its date has the month first.
- An EGI net's reference channel is left out.
- FieldTrip's and eXimia's values are microvolts. FieldTrip's variable must be called `data`.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from datetime import datetime
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from onsetwatch.blocks import Floats
from onsetwatch.errors import RecordingError, cause_of
from onsetwatch.limits import MAX_RECORDING_SECONDS
from onsetwatch.recordings import mne_readers
from onsetwatch.recordings.channels import Declarations, Declared, classify
from onsetwatch.recordings.recording import MISSING_SAMPLES, Annotation, Recording, blank
from onsetwatch.signal.montage import electrodes

_READ_VALUES = 2**19
_BREAKS = ("New Segment", "boundary", "BAD boundary")
_NOT_RECORDED = ("BAD_ACQ_SKIP", MISSING_SAMPLES)  # filled with zeros
_EGI_NETS = (32, 64, 128, 256)
_LARGEST_RANGE_UV = 5e5


class MneRecording(Recording):
    stands_alone = False
    has_annotations = True
    _source = "the file"

    def __init__(self, path: Path, format_name: str, declarations: Declarations) -> None:
        self.path, self.format = path, f"{format_name}, read by MNE"
        self._format_name = format_name
        self._opened: Any = None
        self._warnings: list[str] = []
        self._notes: list[str] = []
        with self._reading() as raw:
            names = _as_in_the_file(raw.ch_names)
            rate, types = float(raw.info["sfreq"]), raw.get_channel_types()
            bad = raw.info["bads"]
            # MNE calls a channel EEG when the file does not say, so only other types count.
            declared = {
                name: Declared("" if kind == "eeg" else kind.upper(), self._source, its in bad)
                for name, its, kind in reversed(list(zip(names, raw.ch_names, types, strict=True)))
            }
            declared |= dict.fromkeys(_net_reference(names, types), Declared("REF", "its net"))
            channels = classify([(name, "V", rate) for name in names], {**declared, **declarations})
            self.first_time = float(raw.first_time)
            self._count = int(raw.n_times)
            if not 0 < self._count / rate <= MAX_RECORDING_SECONDS:
                raise ValueError("it holds no samples, or more than a year of them")
            start = mne_readers.start_of(raw)
            self._annotations = [
                # A marker at one moment is given the length of a sample.
                Annotation(float(onset - raw.first_time), _length(seconds, rate), _bare(text))
                for onset, seconds, text in zip(
                    raw.annotations.onset,
                    raw.annotations.duration,
                    raw.annotations.description,
                    strict=True,
                )
            ]
        breaks = sum(a.onset > 1 / rate and a.text.startswith(_BREAKS) for a in self._annotations)
        notes = list(self._notes)
        if breaks:
            notes.append(f"it was paused or cut {breaks} time(s), and its parts are joined")
        if any("outside" in warning for warning in self._warnings):
            notes.append("some of its annotations lie outside it; it may have been cut short")
        assumptions = ["its start is in local time"] if start.local and not start.timestamp else []
        super().__init__(path, channels, self._count / rate, None, notes, assumptions)
        start.give_to(self)
        self._opened = None  # a folder may hold many, and some formats are loaded whole

    def check_unit(self) -> None:
        """MNE takes any number for volts, so microvolts that it was given come out too large."""
        second = self.read(0, 1)
        ranges = np.fmax.reduce(second, axis=1) - np.fmin.reduce(second, axis=1)
        if np.median(np.nan_to_num(ranges)) > _LARGEST_RANGE_UV:
            raise RecordingError(
                f"{self.path}: its EEG varies by {np.nanmedian(ranges) / 1e6:.0f} volts, so it is "
                "not in the volts that MNE expects; if it is microvolts, divide it by 1e6"
            )
        super().check_unit()
        self._opened = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_opened": None}

    @contextmanager
    def _reading(self) -> Iterator[Any]:
        import mne

        try:
            with (
                warnings.catch_warnings(record=True) as caught,
                mne.use_log_level("warning"),
                redirect_stdout(StringIO()),
            ):
                warnings.simplefilter("always")
                if self._opened is None:
                    self._opened = self._open()
                    self._warnings = [str(warning.message) for warning in caught]
                    self._notes = [
                        str(each.message)
                        for each in caught
                        if each.category is mne_readers.NoteWarning
                    ]
                yield self._opened
        except Exception as error:  # MNE's readers raise every kind
            raise RecordingError(
                f"{self.path} cannot be read as {self._format_name}: {cause_of(error)}"
            ) from None

    def _open(self) -> Any:
        return mne_readers.read_raw(self.path, self._format_name)

    def _pieces(self, first: int, stop: int) -> Iterator[tuple[int, Floats]]:
        picks = [index for index, channel in enumerate(self.channels) if channel.used]
        size, stop = max(1, _READ_VALUES // len(self.channels)), min(stop, self._count)
        scale = 1 if self._format_name in mne_readers.IN_MICROVOLTS else 1e6
        gaps = [each for each in self._annotations if each.text in _NOT_RECORDED]
        for index in range(first, stop, size):
            with self._reading() as raw:
                microvolts = raw.get_data(picks, index, min(index + size, stop)) * scale
            yield index, blank(microvolts, index, self.sampling_frequency, gaps)


class RawRecording(MneRecording):
    """A Raw that the user holds. Its times count from its first sample, as in `raw.times`."""

    is_a_file = False
    _source = "the Raw"

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self.measured_at: datetime | None = raw.info["meas_date"]
        files = [Path(file) for file in raw.filenames if file]
        self._file = files[0] if len(files) == 1 else None
        super().__init__(Path(files[0].name if files else "Raw"), "an MNE Raw", {})
        self.format = "an MNE Raw"

    @property
    def file_part(self) -> tuple[Path, float] | None:
        return (self._file, self.first_time) if self._file and self._file.exists() else None

    def _open(self) -> Any:
        return self._raw


def _as_in_the_file(names: Sequence[str]) -> list[str]:
    """MNE numbers labels that repeat, as CHB-MIT's "T8-P8" does."""
    stems = [re.sub(r"-\d$", "", name) for name in names]
    return [
        stem if stems.count(stem) > 1 and (electrodes(stem) or not stem.strip("-.")) else name
        for name, stem in zip(names, stems, strict=True)
    ]


def _net_reference(names: Sequence[str], types: Sequence[str]) -> list[str]:
    """An EGI net's last channel is its reference, and is flat. With it, the largest has 257."""
    eeg = [name for name, kind in zip(names, types, strict=True) if kind == "eeg"]
    is_net = len(eeg) - 1 in _EGI_NETS and eeg[:-1] == [f"E{n}" for n in range(1, len(eeg))]
    return eeg[-1:] if is_net else []


def _bare(text: str) -> str:
    """MNE puts the type of BrainVision's marker before its text."""
    return str(text).removeprefix("Comment/")


def _length(seconds: float, rate: float) -> float | None:
    return float(seconds) if seconds * rate > 1.5 else None
