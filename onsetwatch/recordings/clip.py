"""The samples of a clip file, which `clip_header` describes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from onsetwatch.blocks import Floats
from onsetwatch.clip_header import clip_header, is_compact, read_clip_header
from onsetwatch.errors import RecordingError
from onsetwatch.limits import check_signal
from onsetwatch.recordings import compact
from onsetwatch.recordings.recording import Channel, Recording
from onsetwatch.v1.device_pb2 import Clip

_PART_BYTES = 2**19


def pack(samples: Floats) -> bytes:
    """As little-endian float32, one sample of every channel after another."""
    with np.errstate(over="ignore"):
        return samples.T.astype("<f4").tobytes()


def unpack(data: bytes, channel_count: int) -> Floats:
    """The reverse of `pack`, shaped (channels, samples)."""
    with np.errstate(invalid="ignore"):  # damage can make a signalling NaN
        return np.frombuffer(data, "<f4").reshape(-1, channel_count).T.astype(np.float64)


def as_clip(recording: Recording) -> tuple[int, Iterator[bytes]]:
    """The size and the parts of a clip file that holds all its EEG, with NaN in the gaps."""
    rate, labels = recording.sampling_frequency, recording.labels
    count = round(recording.duration * rate)
    header = clip_header(Clip(channels=labels, sampling_frequency=rate, sample_count=count))
    size = _PART_BYTES // (4 * len(labels))

    def parts() -> Iterator[bytes]:
        yield header
        for first in range(0, count, size):
            yield pack(recording.read(first / rate, min(first + size, count) / rate))

    return len(header) + 4 * len(labels) * count, parts()


class ClipRecording(Recording):
    format = "Onsetwatch clip"

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self.clip = clip = read_clip_header(file)
            check_signal(len(clip.channels), clip.sampling_frequency)
            self._offset = file.tell()
            self._frame = 4 * len(clip.channels)
            self._count = (file.seek(0, 2) - self._offset) // self._frame
            self._is_compact = is_compact(file)
        if self._is_compact:
            self._count = clip.sample_count
        channels = [Channel(name, name, clip.sampling_frequency, "uV") for name in clip.channels]
        super().__init__(path, channels, self._count / clip.sampling_frequency)
        if clip.started_at.seconds > 0:
            self.start_timestamp = clip.started_at.seconds + clip.started_at.nanos / 1e9

    def _pieces(self, first: int, stop: int) -> Iterator[tuple[int, Floats]]:
        batch = _PART_BYTES // self._frame
        stop = min(stop, self._count)
        with self.path.open("rb") as file:
            if self._is_compact:
                file.seek(self._offset)
                yield first, self._expanded(file.read())[:, first:stop]
                return
            file.seek(self._offset + first * self._frame)
            for index in range(first, stop, batch):
                data = file.read(min(batch, stop - index) * self._frame)
                yield index, unpack(data, len(self.channels))

    def _expanded(self, data: bytes) -> Floats:
        try:
            return compact.expand(data, len(self.channels), self._count)
        except ValueError:
            raise RecordingError(f"{self.path} is a damaged clip") from None

    def packed(self, first: int, stop: int) -> bytes:
        """Those samples, as `pack` gives them."""
        return b"".join(pack(samples) for _, samples in self._pieces(first, stop))
