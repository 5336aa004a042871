"""Work that sleeps until a deadline, or until a table that it reads has been written."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from sqlalchemy import Connection, event

from onsetwatch.runtime.database import Database
from onsetwatch.runtime.running import Loop


def chore(
    name: str,
    step: Callable[[], float | None],
    sweep_seconds: float = 3600,
    gap_seconds: Callable[[], float] = lambda: 0.1,
) -> Loop:
    """`step` gives the seconds until it is due again, or None if only a wake-up makes it so."""
    return Loop(name, step, 0.1, sweep_seconds, gap_seconds)


def wake_on_writes(database: Database, tables: Mapping[Loop, Collection[Any]]) -> None:
    """Each chore, once a transaction that wrote one of its tables is over. So no writer forgets.

    A statement that concerns no chore may say so, with the execution option `wakes=False`.
    """
    names = {loop: {table.__tablename__ for table in its} for loop, its in tables.items()}

    @event.listens_for(database.engine, "after_cursor_execute")
    def note(connection: Connection, _: Any, __: Any, ___: Any, context: Any, ____: Any) -> None:
        is_write = context.isinsert or context.isupdate or context.isdelete
        if is_write and context.execution_options.get("wakes", True):
            connection.info.setdefault("written", set()).add(context.compiled.statement.table.name)

    # The event "commit" comes before the commit, when a chore would not see the rows yet.
    @event.listens_for(database.engine, "checkin")
    def wake(_: Any, record: Any) -> None:
        if written := record.info.pop("written", None):
            for loop, its in names.items():
                if its & written:
                    loop.wake()
