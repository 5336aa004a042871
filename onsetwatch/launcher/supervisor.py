"""Starts the parts again when they die, when they freeze, and when the broker passes nothing on."""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from onsetwatch.errors import OnsetwatchError
from onsetwatch.launcher.awake import SleepWatch
from onsetwatch.launcher.broker import Broker
from onsetwatch.launcher.mending import mend_files
from onsetwatch.launcher.processes import Part
from onsetwatch.runtime import troubles
from onsetwatch.runtime.running import BROKER_FAILS
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.starting import STILL_STARTING
from onsetwatch.runtime.troubles import Trouble

log = logging.getLogger(__name__)
TEND_SECONDS = 0.9
_SILENT_SECONDS = 15
_STARTING_SECONDS = 120
_BROKER_FAILS_SECONDS = 8  # the service has waited before it says so
_MOST_BROKER_FAILS_SECONDS = 30
_FAILED_STARTS = 3
TUNING = "tuning service"


@dataclass
class _Watch:
    pid: int | None
    seconds_left: float = _STARTING_SECONDS
    status: str = ""


class Supervisor:
    """With `site`, it mends the server's files before a restart, and notes its troubles."""

    def __init__(
        self, services: Sequence[Part], broker: Broker | None = None, site: Site | None = None
    ) -> None:
        self._site = site
        self._sleep = SleepWatch(site.folder) if site else None
        self._failed_starts: Counter[Part] = Counter()
        self._watches = {part: _Watch(part.pid) for part in services}
        self._broker = broker
        self._broker_failing_seconds = 0.0
        self._broker_restarts = 0
        self._tended_at = time.monotonic()
        self._complaint = ""

    def tend(self) -> None:
        """Call it every `TEND_SECONDS`, from the main thread."""
        now = time.monotonic()
        # If the whole machine has stood still, no part is to blame.
        seconds, self._tended_at = min(now - self._tended_at, 1), now
        if self._sleep:
            self._sleep.look()
        for part in self._watches:
            self._end_if_frozen(part, seconds)
        if self._broker and self._broker.alive:
            self._end_broker_if_broken(self._broker, seconds)
        for part in filter(None, (self._broker, *self._watches)):
            try:
                if part.is_due:
                    self._prepare_restart(part)
                part.revive()
                if isinstance(part, Broker) and part.alive:
                    part.follow_credentials()
            except OSError as error:  # such as a full disk
                if str(error) != self._complaint:
                    log.error("cannot tend the %s: %s; trying again", part.name, error)
                self._complaint = str(error)

    def is_ready(self, part: Part) -> bool:
        return "READY=1" in self._watches[part].status

    def _prepare_restart(self, part: Part) -> None:
        self._failed_starts[part] += 1
        if not self._site:
            return
        if part.name == TUNING and self._failed_starts[part] >= _FAILED_STARTS:
            troubles.note(self._site.folder, Trouble.TUNING_DOWN)
        try:
            mend_files(self._site)
        except (OnsetwatchError, OSError) as error:  # the part may not need that file
            log.error("cannot mend the server's files: %s", error)

    def _end_if_frozen(self, part: Part, seconds: float) -> None:
        if self._watches[part].pid != part.pid or not part.alive:
            self._watches[part] = _Watch(part.pid)
        watch = self._watches[part]
        watch.seconds_left -= seconds
        if (said := part.hear()) and part.alive:
            was_ready = self.is_ready(part)
            watch.status = said
            watch.seconds_left = _STARTING_SECONDS if said == STILL_STARTING else _SILENT_SECONDS
            if self.is_ready(part) and not was_ready:
                self._failed_starts[part] = 0
                if self._site and part.name == TUNING:
                    troubles.clear(self._site.folder, Trouble.TUNING_DOWN)
        if watch.seconds_left < 0:
            log.error("the %s is frozen, and is killed", part.name)
            part.kill()

    def _end_broker_if_broken(self, broker: Broker, seconds: float) -> None:
        """After a full disk it takes connections, and no messages, until it is restarted."""
        statuses = [watch.status for watch in self._watches.values() if "STATUS=" in watch.status]
        if not any(BROKER_FAILS in status for status in statuses):
            self._broker_failing_seconds = 0
            if statuses:
                self._broker_restarts = 0
            return
        self._broker_failing_seconds += seconds
        patience = _BROKER_FAILS_SECONDS * (1 + self._broker_restarts)
        if self._broker_failing_seconds > min(patience, _MOST_BROKER_FAILS_SECONDS):
            log.error("%s, so it is killed", BROKER_FAILS)
            broker.kill()
            if self._broker_restarts:  # a restart has not helped, so its store may be damaged
                broker.give_up_store()
            self._broker_failing_seconds = 0
            self._broker_restarts += 1
