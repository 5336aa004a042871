"""Opens EEG files by their content, whatever they are called."""

import re
from pathlib import Path

from onsetwatch.errors import RecordingError
from onsetwatch.recordings.edf import EdfRecording, is_edf
from onsetwatch.recordings.recording import ArrayRecording, Channel, Recording

__all__ = ["ArrayRecording", "Channel", "Recording", "find_recordings", "open_recording"]


def open_recording(path: str | Path, *, sampling_frequency: float | None = None) -> Recording:
    """`sampling_frequency` is for text files, and overrides what they say."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            head = file.read(8)
        if not head:
            raise RecordingError(f"{path} is empty")
        if not is_edf(head):
            raise RecordingError(f"{path} is not an EDF or BDF file")
        recording = EdfRecording(path)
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
        if file.is_file()
        and not any(part.startswith(".") for part in file.relative_to(path).parts)
        and file.suffix.lower() in (".edf", ".bdf")
    ]
    if not found:
        raise RecordingError(f"there are no recordings under {path}")
    return sorted(found, key=_natural)


def _natural(path: Path) -> list[str]:
    """Sorts run-2 before run-10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), part) for part in path.parts]
