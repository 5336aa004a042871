"""Work that sleeps until a deadline, or until a table that it reads has been written."""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any

from sqlalchemy import Connection, event

from onsetwatch.runtime.database import Database

log = logging.getLogger(__name__)
_RETRY_SECONDS = 1


class Chore:
    """`step` gives the seconds until it is due again, or None if only a wake-up makes it so.

    It is called after `sweep_seconds` anyway, for what another service has left undone. It rests
    for `rest_seconds` after each turn, however often it is woken.
    """

    def __init__(
        self,
        name: str,
        step: Callable[[], float | None],
        sweep_seconds: float = 3600,
        rest_seconds: Callable[[], float] = lambda: 0.1,
    ) -> None:
        self._step = step
        self._sweep_seconds = sweep_seconds
        self._rest_seconds = rest_seconds
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()
        self._thread.join(10)

    def _run(self) -> None:
        failure = None
        while True:
            self._woken.clear()
            if self._stopping.is_set():
                return
            try:
                seconds, failure = self._step(), None
            except Exception as error:
                if type(error) is not failure:
                    log.exception("%s failed; trying again", self._thread.name)
                seconds, failure = _RETRY_SECONDS, type(error)
            due_at = time.monotonic() + min(
                math.inf if seconds is None else seconds, self._sweep_seconds
            )
            self._stopping.wait(self._rest_seconds())
            self._woken.wait(due_at - time.monotonic())


def wake_on_writes(database: Database, tables: Mapping[Chore, Collection[Any]]) -> None:
    """Each chore, once a transaction that wrote one of its tables is over. So no writer forgets.

    A statement that concerns no chore may say so, with the execution option `wakes=False`.
    """
    names = {chore: {table.__tablename__ for table in its} for chore, its in tables.items()}

    @event.listens_for(database.engine, "after_cursor_execute")
    def note(connection: Connection, _: Any, __: Any, ___: Any, context: Any, ____: Any) -> None:
        is_write = context.isinsert or context.isupdate or context.isdelete
        if is_write and context.execution_options.get("wakes", True):
            connection.info.setdefault("written", set()).add(context.compiled.statement.table.name)

    # The event "commit" comes before the commit, when a chore would not see the rows yet.
    @event.listens_for(database.engine, "checkin")
    def wake(_: Any, record: Any) -> None:
        if written := record.info.pop("written", None):
            for chore, its in names.items():
                if its & written:
                    chore.wake()
