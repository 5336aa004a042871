"""Opens EEG files by their content, whatever they are called."""

import re
from pathlib import Path

from onsetwatch.errors import OnsetwatchError, RecordingError
from onsetwatch.files import open_text
from onsetwatch.recordings import clip
from onsetwatch.recordings.edf import EdfRecording, is_edf
from onsetwatch.recordings.recording import ArrayRecording, Channel, Recording
from onsetwatch.recordings.text import TextRecording, read_head
from onsetwatch.recordings.text_layout import UnknownBoardError, find_layout

__all__ = ["ArrayRecording", "Channel", "Recording", "find_recordings", "open_recording"]

LABEL_ENDINGS = ("_events", "_seizures", "_labels", ".seizures", ".labels")
TEXT_SUFFIXES = (".tsv", ".csv", ".txt")
BINARY_SUFFIXES = (".edf", ".bdf", ".rec", ".clip")
_MIN_TEXT_LINES = 100  # a second of EEG; a shorter table is something else


def open_recording(path: str | Path, *, sampling_frequency: float | None = None) -> Recording:
    """`sampling_frequency` is for text files, and overrides what they say."""
    path = Path(path)
    recording: Recording
    try:
        with path.open("rb") as file:
            head = file.read(8)
        if not head:
            raise RecordingError(f"{path} is empty")
        if is_edf(head):
            recording = EdfRecording(path)
        elif head.startswith(clip.MAGIC):
            recording = clip.ClipRecording(path)
        else:
            recording = TextRecording(path, sampling_frequency)
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror}") from None
    recording.check_has_eeg()
    return recording


def find_recordings(path: Path) -> list[Path]:
    """`path` if it is a file, otherwise the recordings under it in natural order."""
    if not path.is_dir():
        return [path]
    found = [
        file
        for file in path.rglob("*")
        if not file.is_dir()
        and not any(part.startswith(".") for part in file.relative_to(path).parts)
        and (file.suffix.lower() in BINARY_SUFFIXES or looks_like_samples(file))
    ]
    if not found:
        raise RecordingError(f"there are no recordings under {path}")
    return sorted(found, key=_natural)


def looks_like_samples(path: Path) -> bool:
    """Whether a text file is meant as a recording, and is not labels or notes beside one."""
    if path.suffix.lower() not in TEXT_SUFFIXES or path.stem.lower().endswith(LABEL_ENDINGS):
        return False
    try:
        with open_text(path) as file:
            head = read_head(file)
        find_layout(head)
    except UnknownBoardError:
        return True
    except OnsetwatchError:
        return False
    return len(head) >= _MIN_TEXT_LINES


def _natural(path: Path) -> list[str]:
    """Sorts run-2 before run-10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), part) for part in path.parts]
