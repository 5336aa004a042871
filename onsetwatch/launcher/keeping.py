"""Runs the `Keeper` when it may have work, in a process that takes its memory with it."""

import math
import sys
import time
from contextlib import suppress

from onsetwatch.launcher.processes import Part
from onsetwatch.runtime import ledger
from onsetwatch.runtime.site import Site

_LOOK_SECONDS = 3600  # whether a day has passed
_RETRY_SECONDS = 60


class Keeping:
    def __init__(self, site: Site) -> None:
        self._site = site
        command = [sys.executable, "-P", "-m", "onsetwatch.launcher.keeper", str(site.folder)]
        self._part = Part("keeper of backups", command)
        self._started_at, self._change = -math.inf, ""

    def tend(self) -> None:
        """From the main thread, once the alert service has checked and migrated its store."""
        if self._part.alive:
            return
        rest = _RETRY_SECONDS if self._part.has_failed else _LOOK_SECONDS
        with suppress(OSError):
            change = ledger.last_change(self._site)
            if change != self._change or time.monotonic() - self._started_at > rest:
                self._part.start()
                self._started_at, self._change = time.monotonic(), change

    def stop(self) -> None:
        self._part.stop()
