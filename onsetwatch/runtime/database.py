"""A service's tables, in SQLite or PostgreSQL, brought up to date when they are opened."""

import math
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session

from onsetwatch.errors import OnsetwatchError

# Constraints need the same names on every database, for migrations to find them.
NAMING = {
    "ix": "ix_%(column_0_label)s",
    "uq": "uq_%(table_name)s_%(column_0_name)s",
    "fk": "fk_%(table_name)s_%(column_0_name)s",
    "pk": "pk_%(table_name)s",
}
_MIGRATION_LOCK, _WRITERS_LOCK = 0x4F4E5345, 0x4F4E5346
_TRUSTED_SECONDS = 0.3
_SCRUB_TRIES = 300


def _sqlite_engine(path: str) -> sa.Engine:
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=path),
        connect_args={"timeout": 20},
        max_overflow=64,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.isolation_level = None  # we say BEGIN ourselves
        for pragma in (
            "journal_mode=WAL",
            "synchronous=FULL",
            "foreign_keys=ON",
            "secure_delete=ON",
        ):
            connection.execute(f"PRAGMA {pragma}")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        options = connection.get_execution_options()
        writes, is_durable = options.get("writes"), options.get("durable", True)
        if writes and is_durable != connection.info.get("durable", True):
            connection.exec_driver_sql(f"PRAGMA synchronous={'FULL' if is_durable else 'NORMAL'}")
            connection.info["durable"] = is_durable
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


def _postgres_engine(url: str) -> sa.Engine:
    try:
        engine = sa.create_engine(
            sa.make_url(url).set(drivername="postgresql+psycopg"),
            pool_use_lifo=True,
            pool_size=8,
            max_overflow=20,
            hide_parameters=True,
            connect_args={
                "connect_timeout": 5,
                "tcp_user_timeout": 10_000,
                # A service whose machine vanished must not keep its locks.
                "options": "-c idle_in_transaction_session_timeout=20000",
            },
        )
    except ModuleNotFoundError:
        raise OnsetwatchError("PostgreSQL needs Onsetwatch's [postgres] extra") from None

    @sa.event.listens_for(engine, "checkin")
    def note_use(_: Any, record: Any) -> None:
        record.info["used_at"] = time.monotonic()

    @sa.event.listens_for(engine, "checkout")
    def ping_if_idle(connection: Any, record: Any, _: Any) -> None:
        """The database may have restarted. Asking every time would double a short transaction."""
        if time.monotonic() - record.info.get("used_at", math.inf) > _TRUSTED_SECONDS:
            try:
                engine.dialect.do_ping(connection)
            except engine.dialect.loaded_dbapi.Error as error:
                raise sa.exc.InvalidatePoolError from error

    return engine


def _engine(url: str) -> sa.Engine:
    if url.startswith("sqlite:///"):
        return _sqlite_engine(url.removeprefix("sqlite:///"))
    if not url.startswith("postgres"):
        raise OnsetwatchError("database must be a URL that starts with postgresql://")
    return _postgres_engine(url)


@contextmanager
def connected(url: str) -> Iterator[sa.Connection]:
    """One transaction on the tables as they are, with no migration."""
    engine = _engine(url)
    try:
        with engine.begin() as connection:
            yield connection
    finally:
        engine.dispose()


def latest_version(migrations: Path) -> int:
    """That to which a `Database` is brought."""
    return max(int(path.stem[1:]) for path in migrations.glob("v*.py"))


def means_damage(error: BaseException | None) -> bool:
    """Whether SQLite says that the file is damaged, and not that it is busy, full or read-only."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    is_garbled = code == sqlite3.SQLITE_ERROR and "unsupported file format" in str(error)
    return is_garbled or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def suspicion_of(store: Path) -> Path:
    """While this file exists, the store's service is to start again and check it in full."""
    return store.with_name("suspect")


def _lock_against_writers(connection: sa.Connection, alone: bool) -> None:
    if alone:  # All the others queue behind it, so it must not wait long for a frozen one.
        connection.exec_driver_sql("SET LOCAL lock_timeout = '1s'")
    mode = "" if alone else "_shared"
    connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock{mode}({_WRITERS_LOCK})")


class Database:
    """`migrations` is a folder of Alembic revisions. Each service has its own version table."""

    def __init__(self, url: str, service: str, migrations: Path) -> None:
        self.is_sqlite = url.startswith("sqlite:///")
        self.engine = _engine(url)
        self._file = Path(url.removeprefix("sqlite:///"))
        self._inode = self._size = 0
        self._has_met_damage = False
        sa.event.listen(self.engine, "handle_error", self._note_error)
        # PostgreSQL gives each query its own snapshot anyway, so a reader needs no transaction.
        reading = {} if self.is_sqlite else {"isolation_level": "AUTOCOMMIT"}
        self._reader = self.engine.execution_options(**reading)
        self._writer = self.engine.execution_options(writes=True)
        self._hasty_writer = self.engine.execution_options(writes=True, durable=False)
        # SQLite waits for its one writer by sleeping and polling; a lock hands over at once.
        self._turn = threading.Lock() if self.is_sqlite else nullcontext()
        self.on_write: Callable[[Session], None] | None = None
        """Called as each `write` begins. What it reads is safe from a writer that is `alone`."""
        self.on_change: Callable[[], None] = lambda: None
        """Called after each durable `write`."""
        try:
            if self._version(service) != str(latest_version(migrations)):
                self._migrate(service, migrations)
        except sa.exc.DBAPIError as error:
            cause = str(error.orig).splitlines()[0]
            raise OnsetwatchError(f"cannot open the database {self.engine.url}: {cause}") from None

    @contextmanager
    def read(self) -> Iterator[Session]:
        with Session(self._reader) as session:
            yield session

    @contextmanager
    def write(self, *, alone: bool = False, durable: bool = True) -> Iterator[Session]:
        """One transaction, on disk when the block ends. Do not nest them.

        One that is `alone` overlaps none that has an `on_write`. On SQLite every one is alone.
        One that is not `durable` may be lost, whole, in a power cut before the next that is.
        """
        engine = self._writer if durable else self._hasty_writer
        with self._turn, Session(engine, expire_on_commit=False) as session, session.begin():
            if not (durable or self.is_sqlite):
                session.connection().exec_driver_sql("SET LOCAL synchronous_commit = off")
            if self.on_write:
                if not self.is_sqlite:
                    _lock_against_writers(session.connection(), alone)
                self.on_write(session)
            yield session
        if durable:
            self.on_change()

    def require_sound(self) -> None:
        """Call it now and then. It raises if SQLite's file has been damaged while it was open.

        The service then ends, since a store is mended only before it is opened.
        """
        if not self.is_sqlite:
            return
        # Opening the file here would drop SQLite's locks on it. It never shrinks by itself.
        now = self._file.stat() if self._file.exists() else None
        if now and now.st_size >= self._size and self._inode in (0, now.st_ino):
            self._inode, self._size = now.st_ino, now.st_size
            if not self._has_met_damage and not suspicion_of(self._file).exists():
                return
        with suppress(OSError):
            suspicion_of(self._file).touch()
        raise OnsetwatchError(f"{self._file} seems damaged; it is checked at the next start")

    def _note_error(self, context: sa.engine.ExceptionContext) -> None:
        self._has_met_damage |= means_damage(context.original_exception)

    def scrub(self) -> None:
        """Leave no copy of deleted rows in SQLite's log.

        That waits for every reader, such as a backup, and no writer must wait meanwhile.
        """
        for _try in range(_SCRUB_TRIES if self.is_sqlite else 0):
            with self._turn, closing(sqlite3.connect(self._file, timeout=0.02)) as connection:
                is_busy, *_ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
            if not is_busy:
                return
            time.sleep(0.2)

    def close(self) -> None:
        self.engine.dispose()

    def _version(self, service: str) -> str | None:
        """Read as a writer, so that a store which takes no writes is refused at once."""
        table = sa.table(f"{service}_schema_version", sa.column("version_num"))
        with self._writer.begin() as connection:
            is_there = sa.inspect(connection).has_table(table.name)
            return connection.scalar(table.select()) if is_there else None

    def _migrate(self, service: str, migrations: Path) -> None:
        # Only now, as they take 11 MB for good.
        from alembic.config import Config
        from alembic.runtime.environment import EnvironmentContext
        from alembic.script import ScriptDirectory

        script = ScriptDirectory(migrations, version_locations=[migrations])
        known = {revision.revision for revision in script.walk_revisions()}

        def steps(current: tuple[str, ...], _: Any) -> Any:
            if not known.issuperset(current):
                raise OnsetwatchError(
                    f"the {service} database has version {current[0]}, from a later Onsetwatch"
                )
            return script._upgrade_revs("head", current)  # type: ignore[arg-type]

        with (
            self._writer.begin() as connection,
            EnvironmentContext(Config(), script, fn=steps) as run,
        ):
            if not self.is_sqlite:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            run.configure(connection=connection, version_table=f"{service}_schema_version")
            run.run_migrations()
