"""The last hours of EEG, as one clip file a minute.

Each file is written once, in order and without a sync, which is what an SD card wears least from.
"""

import logging
import math
import struct
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from edge_agent.clock import Stamp
from edge_agent.config import StorageConfig
from onsetwatch.blocks import Floats
from onsetwatch.errors import RecordingError
from onsetwatch.recordings.clip import ClipRecording, clip_header, pack, read_clip_header
from onsetwatch.v1.device_pb2 import Clip

log = logging.getLogger(__name__)
_SEGMENT_SECONDS = 60
_SEGMENT_BYTES = 2**22
_UNWRITTEN_BYTES = 2**23  # what memory holds while the disk takes nothing


@dataclass(frozen=True)
class Stream:
    id: str
    labels: tuple[str, ...]
    sampling_frequency: float

    @property
    def frame_bytes(self) -> int:
        return 4 * len(self.labels)


@dataclass(slots=True)
class _Segment:
    stream: Stream
    first: int
    count: int
    began: Stamp
    ended: Stamp
    data: bytearray | None = None
    path: Path | None = None

    @property
    def size(self) -> int:
        return self.count * self.stream.frame_bytes

    @property
    def seconds(self) -> float:
        return self.count / self.stream.sampling_frequency


class Ring:
    """`append` touches only memory. The other methods use the disk, and belong to one thread."""

    def __init__(self, folder: Path, config: StorageConfig) -> None:
        self._folder = folder
        self._config = config
        self._lock = threading.Lock()
        self._segments: deque[_Segment] = deque()
        self._open: _Segment | None = None
        self._number = 0
        self.problem = ""
        for path in sorted(folder.glob("[0-9]*.clip")):
            self._number = int(path.stem)
            try:
                self._segments.append(_stored_segment(path))
            except (RecordingError, OSError) as error:  # as a power loss leaves the last one
                log.warning("dropping part of the ring: %s", error)
                path.unlink(missing_ok=True)

    def append(self, stream: Stream, first: int, samples: Floats) -> None:
        now = Stamp.now()
        with self._lock:
            last = self._open
            if (
                last is None
                or last.data is None
                or (last.stream, last.first + last.count) != (stream, first)
                or last.seconds >= _SEGMENT_SECONDS
                or last.size >= _SEGMENT_BYTES
            ):
                last = self._open = _Segment(stream, first, 0, now, now, bytearray())
                self._segments.append(last)
            assert last.data is not None
            last.data += pack(samples)
            last.count += samples.shape[1]
            last.ended = now

    def write_out(self, *, everything: bool = False) -> None:
        with self._lock:
            if everything:
                self._open = None
            unwritten = [s for s in self._segments if s.data and s is not self._open]
        if not unwritten:
            return
        self._trim()
        try:
            for segment in unwritten:
                self._write(segment)
            self.problem = ""
        except OSError as error:
            self.problem = f"EEG cannot be stored on the device: {error.strerror}"
            with self._lock:
                held = 0
                for segment in reversed([s for s in self._segments if s.data]):
                    held += segment.size
                    if held > _UNWRITTEN_BYTES and segment is not self._open:
                        self._segments.remove(segment)

    def extent(self, stream_id: str) -> tuple[Stream, int, int] | None:
        """The stream, and its first and one past its last sample that are held."""
        held = self._of(stream_id)
        return (held[0].stream, held[0].first, held[-1].first + held[-1].count) if held else None

    def locate(self, seconds_ago: float, slack_seconds: float) -> tuple[str, float] | None:
        """The stream and stream seconds of a past moment, or of the EEG nearest to it."""
        with self._lock:
            segments = list(self._segments)
        best = None
        for segment in segments:
            began, ended = segment.began.age(), segment.ended.age()
            distance = max(seconds_ago - began, ended - seconds_ago, 0)
            if distance <= slack_seconds:
                slack_seconds = distance
                share = min(1, max(0, (began - seconds_ago) / max(began - ended, 1e-3)))
                sample = segment.first + share * segment.count
                best = segment.stream.id, sample / segment.stream.sampling_frequency
        return best

    def read(self, stream: Stream, first: int, stop: int) -> Iterator[bytes]:
        """Packed samples from `first` up to `stop`, with NaN where none are held."""
        frame = stream.frame_bytes
        for segment in self._of(stream.id):
            begin, end = max(first, segment.first), min(stop, segment.first + segment.count)
            if begin >= end:
                continue
            yield from _blank(stream, begin - first)
            offset, size = (begin - segment.first) * frame, (end - begin) * frame
            if segment.path:
                with segment.path.open("rb") as file:
                    read_clip_header(file)
                    file.seek(offset, 1)
                    yield file.read(size)
            elif segment.data:
                yield bytes(segment.data[offset : offset + size])
            first = end
        yield from _blank(stream, stop - first)

    def _of(self, stream_id: str) -> list[_Segment]:
        with self._lock:
            return [segment for segment in self._segments if segment.stream.id == stream_id]

    def _write(self, segment: _Segment) -> None:
        stream = segment.stream
        clip = Clip(
            stream_id=stream.id,
            start_seconds=segment.first / stream.sampling_frequency,
            channels=stream.labels,
            sampling_frequency=stream.sampling_frequency,
            sample_count=segment.count,
        )
        clip.started_at.FromMilliseconds(
            round(1000 * (Stamp.now().time_of_day - segment.began.age()))
        )
        path = self._folder / f"{self._number + 1:010}.clip"
        self._folder.mkdir(exist_ok=True)
        try:
            path.write_bytes(clip_header(clip) + (segment.data or b""))
        except OSError:
            path.unlink(missing_ok=True)
            raise
        self._number += 1
        segment.path, segment.data = path, None

    def _trim(self) -> None:
        """Bounded by the amount of signal and not by its date, which a clock's jump would upset."""
        with self._lock:
            seconds = sum(segment.seconds for segment in self._segments)
            size = sum(segment.size for segment in self._segments)
            dropped = []
            while self._segments[0].path and (
                seconds > self._config.ring_hours * 3600 or size > self._config.ring_megabytes * 1e6
            ):
                oldest = self._segments.popleft()
                seconds, size = seconds - oldest.seconds, size - oldest.size
                dropped.append(oldest.path)
        for path in filter(None, dropped):
            path.unlink(missing_ok=True)


def _stored_segment(path: Path) -> _Segment:
    recording = ClipRecording(path)
    clip, rate = recording.clip, recording.sampling_frequency
    began = clip.started_at.ToMilliseconds() / 1000
    return _Segment(
        Stream(clip.stream_id, tuple(clip.channels), rate),
        round(clip.start_seconds * rate),
        round(recording.duration * rate),
        Stamp("", 0, began),
        Stamp("", 0, began + recording.duration),
        path=path,
    )


def _blank(stream: Stream, count: int) -> Iterator[bytes]:
    frame = struct.pack("<f", math.nan) * len(stream.labels)
    for done in range(0, count, 1024):
        yield frame * min(1024, count - done)
