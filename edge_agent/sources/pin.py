"""Which headset is this device's own, where its file names none: the first that it reached.

Any other may be on someone else's head.

The pin is the file `headset` in the device's folder, and lapses if `board` changes.
"""

import json
import logging
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from edge_agent.sources.items import SourceError
from onsetwatch.files import write_atomically
from onsetwatch.messaging.causes import cause

log = logging.getLogger(__name__)
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Headset:
    kind: str
    """BrainFlow's board, or "lsl"."""
    address: str
    """In Bluetooth; or the name of the computer that an LSL stream comes from."""
    name: str


class Pin:
    """It is kept in `folder`. With `afresh`, the next headset takes the place of the one there."""

    def __init__(self, folder: Path | None = None, *, afresh: bool = False) -> None:
        self._file = folder / "headset" if folder else None
        self._is_stored = not afresh
        self._held: Headset | None = None

    def read(self, kind: str) -> Headset | None:
        """None also if the device's file now names another kind."""
        headset = self._load() if self._is_stored else self._held
        return headset if headset and headset.kind == kind else None

    def keep(self, headset: Headset) -> None:
        """A full disk must not stop the watching, so it is then held until the next attempt."""
        if self._is_stored and self._load() == headset:
            return
        log.info("keeping to %s at %s", headset.name, headset.address)
        self._held, self._is_stored = headset, False
        if self._file:
            try:
                stored = {"format_version": FORMAT_VERSION} | asdict(headset)
                for path in (self._file.with_suffix(".spare"), self._file):
                    write_atomically(path, json.dumps(stored))
                self._is_stored = True
            except OSError as error:
                log.error("that cannot be stored: %s", error)

    def _load(self) -> Headset | None:
        if not (self._file and self._file.exists()):
            return None
        detail = "it is damaged"
        for path in (self._file, self._file.with_suffix(".spare")):
            with suppress(OSError, ValueError, KeyError, TypeError):
                stored = json.loads(path.read_bytes())
                if (version := stored["format_version"]) == FORMAT_VERSION:
                    return Headset(*(str(stored[key]) for key in ("kind", "address", "name")))
                detail = f"it has version {version}, from a later Onsetwatch"
                break
        raise SourceError(cause("headset-forgotten", detail=detail))
