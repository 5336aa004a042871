"""Summaries or a shadow's reports, each kept in a file until the tuning service confirms it."""

import json
import logging
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import Generic, TypeVar

from google.protobuf.message import DecodeError

from edge_agent.clock import Stamp
from edge_agent.storage.repeats import Repeats
from onsetwatch.errors import OnsetwatchError
from onsetwatch.files import write_atomically
from onsetwatch.messaging.topics import Route
from onsetwatch.v1.device_pb2 import ShadowReport, Summary

log = logging.getLogger(__name__)
M = TypeVar("M", Summary, ShadowReport)
FORMAT_VERSION = 1
_MOST_FILES = 2000  # a week


class Spool(Generic[M]):
    """`put` and `confirm` touch only memory. `step` uses the disk, and belongs to one thread.

    A file is one line of JSON, with the version and a `Stamp` of its start, and then the message.
    """

    def __init__(self, folder: Path, route: Route[M], send: Callable[[M], bool]) -> None:
        self._folder = folder
        self._route: Route[M] = route
        self._kind = route.suffix.removeprefix("up/")
        self._send: Callable[[M], bool] = send
        self._unwritten: deque[tuple[Stamp, M]] = deque(maxlen=200)
        self._confirmed: deque[str] = deque(maxlen=100)
        self._waiting = deque(sorted(folder.glob(f"[0-9]*.{self._kind}")))
        self._sent_id, self._repeats = "", Repeats()

    def __len__(self) -> int:
        return len(self._waiting) + len(self._unwritten)

    def put(self, began: Stamp, message: M) -> None:
        message.message_id = uuid.uuid4().hex
        self._unwritten.append((began, message))

    def confirm(self, message_id: str) -> None:
        self._confirmed.append(message_id)

    def hurry(self) -> None:
        self._repeats.hurry()

    def step(self, *, may_send: bool = True) -> None:
        with suppress(OSError):  # the ring reports a full disk
            while self._unwritten:
                self._write(*self._unwritten[0])
                self._unwritten.popleft()
        if self._sent_id in self._confirmed:
            self._drop_oldest()
        while len(self._waiting) > _MOST_FILES:
            log.warning("over %d files wait in %s; dropping the oldest", _MOST_FILES, self._folder)
            self._drop_oldest()
        if may_send and self._waiting and self._repeats.is_due and (message := self._read_oldest()):
            self._send(message)
            self._sent_id = message.message_id
            self._repeats.note_sent()

    def _write(self, began: Stamp, message: M) -> None:
        number = int(self._waiting[-1].stem) + 1 if self._waiting else 0
        head = json.dumps({"format_version": FORMAT_VERSION, "began": astuple(began)})
        path = self._folder / f"{number:010}.{self._kind}"
        # A power cut loses the summary under way, so the last one is not worth a sync either.
        is_durable = not isinstance(message, Summary)
        write_atomically(
            path, f"{head}\n".encode() + message.SerializeToString(), durable=is_durable
        )
        self._waiting.append(path)

    def _read_oldest(self) -> M | None:
        try:
            head, _, data = self._waiting[0].read_bytes().partition(b"\n")
            fields = json.loads(head)
            if fields["format_version"] > FORMAT_VERSION:
                raise OnsetwatchError(
                    f"its format {fields['format_version']} is of a later release"
                )
            message = self._route.message.FromString(data)
            message.age_seconds = Stamp(*fields["began"]).age()
            return self._route.parse(message.SerializeToString())
        except (OSError, ValueError, KeyError, TypeError, DecodeError, OnsetwatchError) as error:
            log.warning("dropping %s, which cannot be read: %s", self._waiting[0], error)
            self._drop_oldest()
            return None

    def _drop_oldest(self) -> None:
        self._waiting.popleft().unlink(missing_ok=True)
        self._sent_id, self._repeats = "", Repeats()
