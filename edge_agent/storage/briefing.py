"""The server's last briefing, kept for the times when it cannot be reached."""

import logging
import time
from contextlib import suppress

from google.protobuf.message import DecodeError

from edge_agent.clock import agent_boot_id
from edge_agent.config import Config
from onsetwatch.errors import OnsetwatchError
from onsetwatch.files import write_atomically
from onsetwatch.messaging.signing import verify_briefing
from onsetwatch.messaging.timing import BRIEFING_SECONDS
from onsetwatch.runtime.running import uptime
from onsetwatch.v1.device_pb2 import Briefing, SignedBriefing

log = logging.getLogger(__name__)
FILE_NAME = "briefing"
_HEAD = b"onsetwatch briefing 1\n"


class StoredBriefing:
    """`present` is replaced and never changed, so any thread may read it."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._path = config.folder / FILE_NAME
        self._boot_id = agent_boot_id(config.folder)
        self.present = self._read()

    @property
    def id(self) -> str:
        """For heartbeats. After a boot it is outdated, as it no longer gives the server's clock."""
        is_of_this_boot = self.present.boot_id == self._boot_id
        return self.present.id if is_of_this_boot or not self.present.id else "outdated"

    def take(self, signed: SignedBriefing) -> None:
        """If it is the server's, and answers a later heartbeat than the present one."""
        try:
            new = verify_briefing(signed, self._config.device_id, self._config.profile_key)
        except OnsetwatchError as error:
            log.warning("a briefing is ignored: %s", error)
            return
        last = self.present.uptime_seconds if self.present.boot_id == self._boot_id else -1
        if new.boot_id == self._boot_id and new.uptime_seconds > last:
            self._keep(new)

    def forget_phones(self) -> None:
        """A server that still knows this device will send them again."""
        if self.present.phones:
            rest = Briefing()
            rest.CopyFrom(self.present)
            rest.ClearField("phones")
            rest.ClearField("id")
            self._keep(rest)

    def now(self) -> float:
        """By the server's clock. A Pi that boots with no network may be behind by its time off."""
        briefing = self.present
        if briefing.boot_id == self._boot_id:
            return briefing.time + uptime() - briefing.uptime_seconds
        return max(time.time(), briefing.time + uptime())

    @property
    def is_expired(self) -> bool:
        return self.now() > self.present.time + BRIEFING_SECONDS

    @property
    def is_day(self) -> bool:
        """For the patient. After a boot that is unknown, as the device's clock may be wrong."""
        is_known, now = self.present.boot_id == self._boot_id, self.now()
        return is_known and any(day.start <= now < day.end for day in self.present.days)

    def away_until(self, seconds_ago: float = 0) -> float:
        """The end of the time away in which that moment lies, or 0."""
        at = self.now() - seconds_ago
        return max(
            (span.end for span in self.present.away if span.start <= at < span.end), default=0
        )

    def _keep(self, briefing: Briefing) -> None:
        self.present = briefing
        try:
            write_atomically(self._path, _HEAD + briefing.SerializeToString(), private=True)
        except OSError as error:
            log.error("cannot write %s: %s", self._path, error.strerror)
            with suppress(OSError):  # it may name a phone that must no longer be rung
                self._path.unlink()

    def _read(self) -> Briefing:
        """One that cannot be read is sent again."""
        with suppress(OSError, DecodeError):
            if (content := self._path.read_bytes()).startswith(_HEAD):
                return Briefing.FromString(content.removeprefix(_HEAD))
        return Briefing()
