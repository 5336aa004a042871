"""The last hours of EEG, as one clip file a minute.

Each file is compact, and written once, in order and without a sync, which is what an SD card wears
least from. The last minutes also stay in memory as they came, so that an event's clip is exact.
"""

import itertools
import logging
import math
import struct
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from edge_agent.clock import Stamp
from edge_agent.config import StorageConfig
from onsetwatch.blocks import Floats
from onsetwatch.clip_header import clip_header
from onsetwatch.errors import RecordingError
from onsetwatch.messaging.causes import cause
from onsetwatch.recordings import compact
from onsetwatch.recordings.clip import ClipRecording, pack, unpack
from onsetwatch.runtime import disk
from onsetwatch.v1.device_pb2 import Cause, Clip

log = logging.getLogger(__name__)
_FILE_SECONDS = 60
_FILE_BYTES = 2**22
_LEAST_SECONDS = 900  # however full the disk; an event's clip is cut from these
_LATEST_SECONDS = 600
_LATEST_WITHIN_SECONDS = 1200  # older EEG may be from another placing of the electrodes
_LATEST_BYTES = 2**24  # so that warming up takes seconds even on a wide, fast source
_EXACT_BYTES = 2**22
_UNWRITTEN_BYTES = 2**23  # what memory holds while the disk takes nothing


@dataclass(frozen=True)
class Stream:
    id: str
    labels: tuple[str, ...]
    sampling_frequency: float
    artificial: bool = False

    @property
    def frame_bytes(self) -> int:
        return 4 * len(self.labels)


@dataclass(slots=True)
class _RingFile:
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
        self._ring_files: deque[_RingFile] = deque()
        self._open: _RingFile | None = None
        self._number = 0
        self._first_id = ""
        """Of the first stream since the agent started."""
        self.problem: Cause | None = None
        for path in sorted(folder.glob("[0-9]*.clip")):
            self._number = int(path.stem)
            try:
                self._ring_files.append(_stored_file(path))
            except (RecordingError, OSError) as error:  # as a power loss leaves the last one
                log.warning("dropping part of the ring: %s", error)
                path.unlink(missing_ok=True)

    def append(self, stream: Stream, first: int, samples: Floats) -> None:
        now = Stamp.now()
        with self._lock:
            self._first_id = self._first_id or stream.id
            last = self._open
            if (
                last is None
                or last.data is None
                or (last.stream, last.first + last.count) != (stream, first)
                or last.seconds >= _FILE_SECONDS
                or last.size >= _FILE_BYTES
            ):
                last = self._open = _RingFile(stream, first, 0, now, now, bytearray())
                self._ring_files.append(last)
            assert last.data is not None
            last.data += pack(samples)
            last.count += samples.shape[1]
            last.ended = now

    def write_out(self, *, everything: bool = False) -> None:
        with self._lock:
            if everything:
                self._open = None
            unwritten = [s for s in self._ring_files if not s.path and s is not self._open]
        if not unwritten:
            return
        self._trim()
        try:
            for ring_file in unwritten:
                self._write(ring_file)
            self._free_memory()
            is_short = disk.room_for_eeg(self._folder) < -2 * _FILE_BYTES
            self.problem = cause("disk-nearly-full") if is_short else None
        except OSError as error:
            self.problem = cause("eeg-unstored", detail=error.strerror)
            with self._lock:
                held = 0
                for ring_file in reversed([s for s in self._ring_files if not s.path]):
                    held += ring_file.size
                    if held > _UNWRITTEN_BYTES and ring_file is not self._open:
                        self._ring_files.remove(ring_file)

    def extent(self, stream_id: str) -> tuple[Stream, int, int] | None:
        """The stream, and its first and one past its last sample that are held."""
        held = self._of(stream_id)
        return (held[0].stream, held[0].first, held[-1].first + held[-1].count) if held else None

    def locate(self, seconds_ago: float, slack_seconds: float) -> tuple[str, float] | None:
        """The stream and stream seconds of a past moment, or of the EEG nearest to it."""
        with self._lock:
            ring_files = list(self._ring_files)
        best = None
        for ring_file in ring_files:
            began, ended = ring_file.began.age(), ring_file.ended.age()
            distance = max(seconds_ago - began, ended - seconds_ago, 0)
            if distance <= slack_seconds:
                slack_seconds = distance
                share = min(1, max(0, (began - seconds_ago) / max(began - ended, 1e-3)))
                sample = ring_file.first + share * ring_file.count
                best = ring_file.stream.id, sample / ring_file.stream.sampling_frequency
        return best

    def latest(self, like: Stream, until_seconds: float) -> Iterator[tuple[Floats, float]]:
        """The EEG to warm up on, before that point of the stream. Any thread may call this.

        Each part comes with the length of the gap after it. The agent's first stream goes on from
        the EEG of that kind from before the restart.
        """
        rate, until = like.sampling_frequency, round(until_seconds * like.sampling_frequency)
        with self._lock:
            is_first = self._first_id in ("", like.id)
            stored = [f for f in self._ring_files if is_first and not f.began.boot]
        own = [ring_file for ring_file in self._of(like.id) if ring_file.first < until]
        chosen: list[_RingFile] = []
        for ring_file in reversed(stored + own):
            fits = replace(ring_file.stream, id=like.id) == like
            enough = sum(part.seconds for part in chosen) >= _LATEST_SECONDS
            too_large = sum(part.size for part in chosen) >= _LATEST_BYTES
            if not fits or enough or too_large or ring_file.ended.age() > _LATEST_WITHIN_SECONDS:
                break
            chosen.insert(0, ring_file)
        for ring_file, following in itertools.zip_longest(chosen, chosen[1:]):
            stop = ring_file.first + ring_file.count
            if ring_file.stream == like:
                stop = min(stop, until)
                gap = ((following.first if following else until) - stop) / rate
            elif following and (following.stream, following.first) == (ring_file.stream, stop):
                gap = 0.0
            else:
                gap = max(ring_file.ended.age() - (following.began.age() if following else 0), 0.25)
            try:
                data = b"".join(self.read(ring_file.stream, ring_file.first, stop))
            except (RecordingError, OSError) as error:
                log.warning("passing over part of the ring: %s", error)
                continue
            yield unpack(data, len(like.labels)), gap

    def read(self, stream: Stream, first: int, stop: int) -> Iterator[bytes]:
        """Packed samples from `first` up to `stop`, with NaN where none are held."""
        for ring_file in self._of(stream.id):
            begin, end = max(first, ring_file.first), min(stop, ring_file.first + ring_file.count)
            if begin >= end:
                continue
            yield from _blank(stream, begin - first)
            yield _samples_of(ring_file, begin - ring_file.first, end - ring_file.first)
            first = end
        yield from _blank(stream, stop - first)

    def _of(self, stream_id: str) -> list[_RingFile]:
        with self._lock:
            return [ring_file for ring_file in self._ring_files if ring_file.stream.id == stream_id]

    def _write(self, ring_file: _RingFile) -> None:
        stream = ring_file.stream
        clip = Clip(
            stream_id=stream.id,
            start_seconds=ring_file.first / stream.sampling_frequency,
            channels=stream.labels,
            sampling_frequency=stream.sampling_frequency,
            sample_count=ring_file.count,
            artificial=stream.artificial,
        )
        clip.started_at.FromMilliseconds(
            round(1000 * (Stamp.now().time_of_day - ring_file.began.age()))
        )
        path = self._folder / f"{self._number + 1:010}.clip"
        self._folder.mkdir(exist_ok=True)
        data = bytes(ring_file.data or b"")
        if is_compact := 0 < ring_file.count * len(stream.labels) <= compact.MOST_VALUES:
            data = compact.squeeze(unpack(data, len(stream.labels)))
        try:
            path.write_bytes(clip_header(clip, compact=is_compact) + data)
        except OSError:
            path.unlink(missing_ok=True)
            raise
        self._number += 1
        ring_file.path = path

    def _free_memory(self) -> None:
        with self._lock:
            held = 0
            for ring_file in reversed([each for each in self._ring_files if each.data]):
                held += ring_file.size
                if held > _EXACT_BYTES and ring_file.path:
                    ring_file.data = None

    def _trim(self) -> None:
        """Bounded by the amount of signal and not by its date, which a clock's jump would upset."""
        room = disk.room_for_eeg(self._folder.parent)
        with self._lock:
            seconds = sum(ring_file.seconds for ring_file in self._ring_files)
            size = sum(ring_file.size for ring_file in self._ring_files)
            dropped, fitting = [], size + room
            while self._ring_files[0].path and (
                seconds > self._config.ring_hours * 3600
                or size > self._config.ring_megabytes * 1e6
                or (size > fitting and seconds > _LEAST_SECONDS)
            ):
                oldest = self._ring_files.popleft()
                seconds, size = seconds - oldest.seconds, size - oldest.size
                dropped.append(oldest.path)
        for path in filter(None, dropped):
            path.unlink(missing_ok=True)


def _samples_of(ring_file: _RingFile, first: int, stop: int) -> bytes:
    """Those of a file that a power cut has left unfinished are missing."""
    frame = ring_file.stream.frame_bytes
    if (data := ring_file.data) is not None:
        return bytes(data[first * frame : stop * frame])
    assert ring_file.path
    recording = ClipRecording(ring_file.path)
    try:
        return recording.packed(first, stop)
    except RecordingError as error:
        log.warning("passing over part of the ring: %s", error)
        return b"".join(_blank(ring_file.stream, stop - first))


def _stored_file(path: Path) -> _RingFile:
    recording = ClipRecording(path)
    clip, rate = recording.clip, recording.sampling_frequency
    began = clip.started_at.ToMilliseconds() / 1000
    return _RingFile(
        Stream(clip.stream_id, tuple(clip.channels), rate, clip.artificial),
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
