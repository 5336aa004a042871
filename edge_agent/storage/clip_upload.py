"""One clip on its way to the tuning service, a piece at a time.

Each receipt says how much the server holds, so neither side's restart loses or repeats any of it.
"""

import uuid
from collections.abc import Callable
from pathlib import Path

from edge_agent.storage.repeats import Repeats
from onsetwatch.clip_header import read_clip_header
from onsetwatch.errors import RecordingError
from onsetwatch.v1.device_pb2 import ClipPiece

PIECE_BYTES = 16_384
"""At most. A slow link gets smaller ones."""
_LEAST_BYTES = 256
_WRAPPING_BYTES = 250
_REMEMBERED = 20


class ClipUpload:
    """It raises `RecordingError` or `FileNotFoundError` if the file is damaged or gone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self._clip = read_clip_header(file)
            self._offset = file.tell()
        self._frame = 4 * len(self._clip.channels)
        self._held = 0
        self._ends: dict[str, int] = {}
        """Of the pieces that have no receipt, by their message ids."""
        self.repeats = Repeats()

    @property
    def is_done(self) -> bool:
        return self._held >= self._clip.sample_count

    @property
    def sent_bytes(self) -> int:
        return self._held * self._frame

    def confirm(self, message_id: str, held_samples: int | None) -> None:
        if message_id in self._ends:
            self._held = self._ends[message_id] if held_samples is None else held_samples
            self._ends.clear()
            self.repeats = Repeats()

    def send_due(self, send: Callable[[ClipPiece], bool], room_bytes: int) -> None:
        if not self.repeats.is_due or room_bytes < _LEAST_BYTES + _WRAPPING_BYTES:
            return
        # A repeat is small, as the server may be away for days.
        size = 0 if self._ends else room_bytes - _WRAPPING_BYTES - self._clip.ByteSize()
        samples = self._read(min(max(size, _LEAST_BYTES), PIECE_BYTES))
        piece = ClipPiece(
            message_id=uuid.uuid4().hex,
            clip=self._clip,
            first_sample=self._held,
            samples=samples,
            resumes=True,
        )
        if send(piece):
            self._ends = dict(list(self._ends.items())[-_REMEMBERED:])
            self._ends[piece.message_id] = self._held + len(samples) // self._frame
            self.repeats.note_sent()

    def _read(self, most_bytes: int) -> bytes:
        frame = max(self._frame, 1)
        count = min(max(most_bytes // frame, 1), self._clip.sample_count - self._held)
        with self.path.open("rb") as file:
            file.seek(self._offset + self.sent_bytes)
            samples = file.read(count * self._frame)
        if not samples or len(samples) % frame:
            raise RecordingError(f"{self.path} is cut short")
        return samples
