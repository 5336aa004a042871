"""Passes on that something has been stored, so that no worker or page has to keep looking."""

import itertools
from collections.abc import Callable

from sqlalchemy import func, select

from alert_service.model.alerts import Alert
from onsetwatch.runtime.database import Database

_RINGING = (
    select(Alert.level, func.count(), func.sum(Alert.received_at))
    .where(Alert.unanswered)
    .group_by(Alert.level)
)


class Changes:
    def __init__(self) -> None:
        self._numbers = itertools.count(1)
        self._ringing: set[object] = set()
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

    def look_for_untold(self, database: Database) -> None:
        """Another service cannot tell of an alarm while it lacks the broker, or just as it dies."""
        with database.read() as session:
            before, self._ringing = self._ringing, set(session.execute(_RINGING))
        if self._ringing != before:
            self.hear()
