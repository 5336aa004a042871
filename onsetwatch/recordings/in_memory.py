"""Takes EEG in whatever form a program holds it.

Of a Raw, bad channels and those that are not EEG are left out. Times count from its first sample,
as `raw.times` does. Its seizures are its annotations, or else the labels beside its file.
`BAD_ACQ_SKIP` is a gap. Other bad spans are watched, as a device would watch them: a seizure looks
like an artefact.

Data that can only be volts is refused, and so is a Raw that was built from microvolts. Millivolts
cannot be told from a flat signal; the result then says that there was no usable signal.
"""

import os
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from onsetwatch.errors import RecordingError
from onsetwatch.interval import Interval
from onsetwatch.limits import check_signal
from onsetwatch.recordings.channels import classify
from onsetwatch.recordings.opening import open_recording
from onsetwatch.recordings.recording import ArrayRecording, Recording
from onsetwatch.recordings.through_mne import RawRecording

Source = Any
"""A path, a `Recording` or an MNE Raw."""


def is_source(value: object) -> bool:
    """MNE is not imported: whoever holds a Raw has done that."""
    mne = sys.modules.get("mne")
    is_raw = bool(mne and isinstance(value, mne.io.BaseRaw))
    return is_raw or isinstance(value, str | os.PathLike | Recording)


def as_recording(source: Source, sampling_frequency: float | None = None) -> Recording:
    """Checked to be EEG in microvolts. `sampling_frequency` is for text files."""
    if not is_source(source):
        raise RecordingError(
            f"a {type(source).__name__} is no recording; give a path, an MNE Raw, "
            "or onsetwatch.from_array(microvolts, labels, sampling_frequency)"
        )
    if isinstance(source, str | os.PathLike):
        source = open_recording(os.fspath(source), sampling_frequency=sampling_frequency)
    recording = source if isinstance(source, Recording) else RawRecording(source)
    recording.check_has_eeg()
    recording.check_unit()
    return recording


def from_array(
    microvolts: ArrayLike,
    labels: Sequence[str],
    sampling_frequency: float,
    *,
    seizures: Iterable[Interval | tuple[float, float]] | None = None,
    start: datetime | None = None,
    name: str = "array",
) -> Recording:
    """Samples shaped (channels, samples), with NaN for what is missing. They are not copied.

    Channels that are not EEG are left out by their labels, as in a file. `seizures` are starts and
    ends in seconds, for `tune` and `evaluate`; an empty list says that there is none.
    """
    labels = [labels] if isinstance(labels, str) else [str(label) for label in labels]
    samples = as_samples(microvolts, len(labels))
    if not samples.size:
        raise RecordingError("the array holds no samples")
    check_signal(1, sampling_frequency := float(sampling_frequency))
    channels = classify((label, "uV", sampling_frequency) for label in labels)
    recording = ArrayRecording(samples, channels, sampling_frequency, name, start)
    if seizures is not None:
        recording.given_seizures = [
            each if isinstance(each, Interval) else Interval(*map(float, each)) for each in seizures
        ]
    return as_recording(recording)


def as_samples(microvolts: ArrayLike, rows: int) -> Any:
    """As an array of floats with that many rows, or else an error that says how it is shaped."""
    try:
        if np.iscomplexobj(microvolts):
            raise ValueError
        filled = (
            np.ma.filled(microvolts.astype(float), np.nan)
            if np.ma.isMaskedArray(microvolts)
            else microvolts
        )
        samples = np.asarray(filled)
        samples = samples if samples.dtype in (np.float32, np.float64) else samples.astype(float)
    except (TypeError, ValueError):
        raise ShapeError("the samples must be real numbers, as many for each channel") from None
    samples = samples[None] if samples.ndim == 1 and rows == 1 else samples
    if samples.ndim != 2 or len(samples) != rows:
        hint = "; transpose it" if samples.ndim == 2 and samples.shape[1] == rows else ""
        raise ShapeError(
            f"the samples are shaped {samples.shape}; expected ({rows}, n), a row a label{hint}"
        )
    return samples


class ShapeError(RecordingError, ValueError):
    """An array is not what its labels say."""
