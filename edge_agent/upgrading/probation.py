"""A new release's first minutes, after which it is kept or gives way to the earlier one."""

import logging
import os
import signal
from contextlib import suppress
from dataclasses import replace

from edge_agent.upgrading import place
from edge_agent.upgrading.condition import Condition
from edge_agent.upgrading.place import Note, Place, read_note, write_note
from onsetwatch.runtime.running import uptime
from onsetwatch.v1.device_pb2 import Status

log = logging.getLogger(__name__)


class Probation:
    def __init__(self, here: Place, note: Note, began_at: float) -> None:
        self._place, self.note = here, note
        self._ends_at = began_at + note.seconds
        self._has_monitored = False
        self.is_withdrawn = self.is_over = False

    def must_go_back(self, now: Condition) -> bool:
        """Call it at each turn of the agent's loop."""
        self._has_monitored |= now.is_monitoring
        if self.is_over or (uptime() < self._ends_at and not self.is_withdrawn):
            return False
        if not (failure := self._failure(now)):
            try:
                self._place.keep(self.note.release_id)
            except OSError as error:
                failure = place.INTERRUPTED, f"the disk failed: {error.strerror}"
            else:
                log.info("this release has monitored, and is kept")
                signal.alarm(0)
                self.is_over = True
                return False
        # An alarm that the server has not heard, the earlier release sounds and sends again.
        if now.in_event or (now.is_alarming and now.is_heard):
            signal.alarm(place.SPARE_SECONDS)
            return False
        self.end(*failure)
        return True

    def end(self, ending: str, why: str) -> None:
        """Unless it is over. The agent must then stop."""
        if not self.is_over:
            log.error("going back to the earlier release: %s", why)
            self.is_over = True
            with suppress(OSError):  # it goes back all the same
                write_note(self._place.begun, replace(self.note, ending=ending, why=why))

    def _failure(self, now: Condition) -> tuple[str, str] | None:
        """A headset that was taken off after the release had monitored is none."""
        if self.is_withdrawn:
            return place.INTERRUPTED, "it was withdrawn"
        if new := [fault for fault in now.own_faults if fault.kind not in self.note.faults]:
            return place.FAILED, f"it had a fault: {new[0].cause}"
        if not self._has_monitored or now.state in (Status.STATE_NO_SAMPLES, Status.STATE_FINISHED):
            why = "".join(f": {fault.cause}" for fault in now.faults[:1])
            return place.DOUBTFUL, f"it was not monitoring after {self.note.seconds:.0f} s{why}"
        return None if now.is_heard else (place.DOUBTFUL, "it did not reach the server")


def probation_in(here: Place) -> Probation | None:
    """The one that the starter has begun for this process."""
    began_at = os.environ.pop(place.PROBATION_VARIABLE, None)
    note = read_note(here.begun) if began_at else None
    return Probation(here, note, float(began_at)) if began_at and note else None
