"""Fetches a release's files in pieces so small that a receipt never waits long behind one."""

import math
import os
import random
import time
from collections.abc import Callable
from pathlib import Path

from onsetwatch.errors import OnsetwatchError
from onsetwatch.releases.contents import sha256_of
from onsetwatch.runtime.running import uptime
from onsetwatch.v1.upgrade_pb2 import Release, ReleasePiece, ReleaseRequest

_LEAST_BYTES, _MOST_BYTES = 1024, 65_536
_QUICK_SECONDS = 0.5
_LOST_SECONDS, _LONGEST_WAIT_SECONDS = 4, 60
_PAUSE_SECONDS = 0.05  # so that one device alone never makes the server busy


class Fetcher:
    """What has arrived is on the disk, so it goes on from there after any break."""

    def __init__(self, folder: Path, release: Release, ask: Callable[[ReleaseRequest], object]):
        self._folder, self._release, self._ask = folder, release, ask
        self._unchecked = list(release.files)
        self._spoilt: set[str] = set()
        self._size = _LEAST_BYTES
        self._patience: float = _LOST_SECONDS
        self._asked_at: float | None = None
        self._due_at = self._round_trip = -math.inf
        folder.mkdir(parents=True, exist_ok=True)

    @property
    def lacking_bytes(self) -> int:
        return sum(max(0, file.size_bytes - self._held(file)) for file in self._release.files)

    @property
    def percent(self) -> int:
        total = sum(file.size_bytes for file in self._release.files)
        return 100 * (total - self.lacking_bytes) // total

    def is_done(self) -> bool:
        """Raises `OnsetwatchError` for a file that has come out wrong twice."""
        while self._unchecked and self._held(file := self._unchecked[0]) >= file.size_bytes:
            if sha256_of(self._folder / file.sha256) == file.sha256:
                del self._unchecked[0]
                continue
            (self._folder / file.sha256).unlink()
            if file.sha256 in self._spoilt:  # once may be a power cut's doing
                raise OnsetwatchError(f"{file.name} is not the file that was signed")
            self._spoilt.add(file.sha256)
        return not self._unchecked

    def ask_if_due(self) -> None:
        if (now := uptime()) < self._due_at:
            return
        if self._asked_at is not None:
            self._size = _LEAST_BYTES
            self._patience = min(2 * self._patience, _LONGEST_WAIT_SECONDS)
        self._asked_at, self._due_at = now, now + self._patience
        file = self._unchecked[0]
        self._ask(
            ReleaseRequest(sha256=file.sha256, first_byte=self._held(file), most_bytes=self._size)
        )

    def take(self, piece: ReleasePiece, arrived_at: float) -> None:
        file = next(iter(self._unchecked), None)
        if not file or (piece.sha256, piece.first_byte) != (file.sha256, self._held(file)):
            return
        if piece.missing:
            raise OnsetwatchError(f"the server no longer has {file.name}")
        asked_at, self._asked_at = self._asked_at, None
        if not piece.data:
            self._due_at = uptime() + random.uniform(0, self._patience)
            self._patience = min(2 * self._patience, _LONGEST_WAIT_SECONDS)
            return
        with (self._folder / file.sha256).open("ab") as part:
            part.write(piece.data)
            part.flush()
            os.fsync(part.fileno())  # so that no heap of them holds up an event's own write
        time.sleep(_PAUSE_SECONDS)
        self._due_at, self._patience = -math.inf, _LOST_SECONDS
        if asked_at is not None:
            self._fit_size(max(0, arrived_at - asked_at))

    def _fit_size(self, seconds: float) -> None:
        """What the smallest piece takes is the link's delay, and says nothing of its rate."""
        if self._size == _LEAST_BYTES:
            self._round_trip = min(seconds, 2 * _QUICK_SECONDS)
        factor = min(2, _QUICK_SECONDS / max(seconds - self._round_trip, 1e-3))
        self._size = min(max(round(self._size * factor), _LEAST_BYTES), _MOST_BYTES)

    def _held(self, file: Release.File) -> int:
        try:
            return (self._folder / file.sha256).stat().st_size
        except FileNotFoundError:
            return 0
