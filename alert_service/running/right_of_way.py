"""Lets a new alarm have the processor to itself, which heartbeats and other workers would share.

Python runs one thread at a time, so an alarm's threads wait for any other after each query.
"""

import math
import time
from collections.abc import Callable

_ALARM_SECONDS = 0.05  # from its arrival to the channel, with some to spare
_MOST_WAIT_SECONDS, _THEN_FREE_SECONDS = 0.15, 0.05


class RightOfWay:
    def __init__(self) -> None:
        self._taken_until = self._free_until = -math.inf

    def take(self) -> None:
        self._taken_until = time.monotonic() + _ALARM_SECONDS

    def give(self) -> None:
        """Never with a lock that an alarm needs. However many alarms come, it gets its share."""
        began = now = time.monotonic()
        while self._free_until < now < self._taken_until:
            if now > began + _MOST_WAIT_SECONDS:
                self._free_until = now + _THEN_FREE_SECONDS
                return
            time.sleep(self._taken_until - now)
            now = time.monotonic()

    def behind(self, step: Callable[[], object]) -> Callable[[], object]:
        """`step`, which gives way first."""

        def step_in_turn() -> object:
            self.give()
            return step()

        return step_in_turn
