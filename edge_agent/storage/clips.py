"""Cuts clips from the ring, and uploads them one small piece at a time."""

import logging
import os
import time
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from edge_agent.storage.clip_upload import PIECE_BYTES, ClipUpload
from edge_agent.storage.ring import Ring, Stream
from onsetwatch.clip_header import clip_header
from onsetwatch.errors import RecordingError
from onsetwatch.files import sync_folder
from onsetwatch.messaging.causes import cause
from onsetwatch.runtime import disk
from onsetwatch.v1.device_pb2 import Cause, Clip, ClipPiece, ClipRequest

log = logging.getLogger(__name__)
_BEYOND_ROOM_BYTES = 2**24  # the ring gives way first
_MAX_CLIP_BYTES = 2**26
_MAX_CLIP_SECONDS = 1200
_PRIORITIES = {Clip.REASON_BACKGROUND: 2, Clip.REASON_SHADOW: 3}  # after alarms and warnings


@dataclass(frozen=True)
class Cut:
    """An order for a clip, in stream seconds."""

    reason: Clip.Reason.ValueType
    stream_id: str
    start: float
    stop: float
    event_id: str = ""
    event_start: float = 0
    event_seconds: float = 0
    alarmed: bool = False


class Clips:
    """`order`, `request` and `confirm` return at once; `step` does the work, on another thread."""

    def __init__(
        self,
        folder: Path,
        ring: Ring,
        limit_megabytes: float,
        send: Callable[[ClipPiece], bool],
        room: Callable[[], int] = lambda: 2 * PIECE_BYTES,
    ) -> None:
        """`room` gives the bytes that may be sent now."""
        self._folder = folder
        self._ring = ring
        self._limit_bytes = limit_megabytes * 1e6
        self._send, self._room = send, room
        self._cuts: deque[Cut] = deque(maxlen=1000)
        self._requests: deque[ClipRequest] = deque(maxlen=100)
        self._confirmed: deque[tuple[str, int | None]] = deque(maxlen=100)
        # Named by priority and then by number, so that sorting gives the order of upload.
        self._waiting = sorted(folder.glob("[0-9]-*.clip"))
        self._number = max((int(path.stem.split("-")[1]) for path in self._waiting), default=0)
        self._sizes = {path: path.stat().st_size for path in self._waiting if path.exists()}
        self._under_way: ClipUpload | None = None
        self.problem: Cause | None = None

    def __len__(self) -> int:
        return len(self._waiting) + len(self._cuts)

    @property
    def waiting_bytes(self) -> int:
        under_way = self._under_way
        return max(0, sum(self._sizes.copy().values()) - (under_way.sent_bytes if under_way else 0))

    def order(self, cut: Cut) -> None:
        self._cuts.append(cut)

    def request(self, request: ClipRequest) -> None:
        self._requests.append(request)

    def confirm(self, message_id: str, held_samples: int | None = None) -> None:
        self._confirmed.append((message_id, held_samples))

    def hurry(self) -> None:
        if under_way := self._under_way:
            under_way.repeats.hurry()

    def step(self) -> None:
        self._ring.write_out()
        while self._requests:
            self._look_up(self._requests.popleft())
        try:
            while self._cuts:
                self._store(self._cuts[0])
                self._cuts.popleft()
            self.problem = None
        except OSError as error:
            self.problem = cause("clips-unstored", detail=error.strerror)
        self._upload()

    def _look_up(self, request: ClipRequest) -> None:
        name = request.request_id
        if any(path.stem.endswith(f"-{name}") for path in self._waiting):
            return
        found = self._ring.locate(request.seconds_ago, slack_seconds=5)
        if found is None:
            reason = "the device holds no EEG from that time"
            clip = Clip(
                clip_id=name, event_id=name, reason=Clip.REASON_REQUESTED, unavailable=reason
            )
            self._send(ClipPiece(message_id=name, clip=clip))
            return
        stream_id, at = found
        start, stop = at - request.before_seconds, at + request.after_seconds
        self.order(Cut(Clip.REASON_REQUESTED, stream_id, start, stop, name, at))

    def _store(self, cut: Cut) -> None:
        if not (extent := self._ring.extent(cut.stream_id)):
            return
        stream, held_first, held_stop = extent
        rate = stream.sampling_frequency
        longest = min(_MAX_CLIP_BYTES // stream.frame_bytes, round(_MAX_CLIP_SECONDS * rate))
        first = max(
            held_first, round(cut.start * rate), round(cut.event_start * rate) - longest // 2
        )
        stop = min(held_stop, round(cut.stop * rate), first + longest)
        if stop <= first:
            return
        clip = _describe(cut, stream, first, stop)
        clip.started_at.FromMilliseconds(round(1000 * (time.time() - (held_stop - first) / rate)))
        self._number += 1
        is_warning = cut.reason == Clip.REASON_EVENT and cut.event_seconds and not cut.alarmed
        priority = _PRIORITIES.get(cut.reason, 1 if is_warning else 0)
        path = self._folder / f"{priority}-{self._number:010}-{clip.clip_id}.clip"
        # Background is mostly sent and deleted before the system would write it to the card.
        draft, is_durable = self._folder / "draft", cut.reason != Clip.REASON_BACKGROUND
        self._folder.mkdir(exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(clip_header(clip))
                file.writelines(self._ring.read(stream, first, stop))
                if is_durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
        except (FileNotFoundError, RecordingError) as error:
            log.error("a clip is lost, as the ring is damaged: %s", error)
            return
        finally:
            draft.unlink(missing_ok=True)
        if is_durable:
            sync_folder(self._folder)
        self._waiting = sorted([*self._waiting, path])
        self._make_room()

    def _make_room(self) -> None:
        """A shadow's go first, then background, warnings, and alarms last; of each the oldest."""
        sizes = self._sizes = {p: p.stat().st_size for p in self._waiting if p.exists()}
        fitting = sum(sizes.values()) + disk.room_for_eeg(self._folder) + _BEYOND_ROOM_BYTES
        for path in sorted(sizes, key=lambda path: (-int(path.name[0]), path.name))[:-1]:
            if sum(sizes.values()) <= min(self._limit_bytes, fitting):
                break
            log.warning("the disk or storage.clip_megabytes is full; dropping %s unsent", path.name)
            self._drop(path)

    def _drop(self, path: Path) -> None:
        self._waiting.remove(path)
        self._sizes.pop(path, None)
        path.unlink(missing_ok=True)
        if self._under_way and self._under_way.path == path:
            self._under_way = None

    def _upload(self) -> None:
        """A more urgent clip goes first at once, as the other one will resume."""
        while self._confirmed:
            receipt = self._confirmed.popleft()
            if self._under_way:
                self._under_way.confirm(*receipt)
        if self._under_way and self._under_way.is_done:
            self._drop(self._under_way.path)
        while self._waiting:
            try:
                if not self._under_way or self._under_way.path != self._waiting[0]:
                    self._under_way = ClipUpload(self._waiting[0])
                self._under_way.send_due(self._send, self._room())
                return
            except (RecordingError, FileNotFoundError) as error:
                log.error("dropping a clip: %s", error)
                self._drop(self._waiting[0])


def _describe(cut: Cut, stream: Stream, first: int, stop: int) -> Clip:
    start = first / stream.sampling_frequency
    return Clip(
        clip_id=cut.event_id or uuid.uuid4().hex,
        reason=cut.reason,
        event_id=cut.event_id,
        event_offset_seconds=max(0, cut.event_start - start),
        event_seconds=cut.event_seconds,
        alarmed=cut.alarmed,
        stream_id=stream.id,
        start_seconds=start,
        channels=stream.labels,
        sampling_frequency=stream.sampling_frequency,
        sample_count=stop - first,
        artificial=stream.artificial,
    )
