"""Passes on that something has been stored, so that no worker or page has to keep looking."""

import itertools
from collections.abc import Callable


class Changes:
    def __init__(self) -> None:
        self._numbers = itertools.count(1)
        self.latest = 0
        """Another after each change."""
        self.listeners: list[Callable[[], None]] = []
        self.tell_other_services: Callable[[], None] = lambda: None

    def note(self) -> None:
        """One that this service has made."""
        self.hear()
        self.tell_other_services()

    def hear(self) -> None:
        self.latest = next(self._numbers)
        for listener in self.listeners:
            listener()
