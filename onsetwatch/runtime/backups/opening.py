"""Makes a service's store fit to be opened: waits for it, checks it, mends it and backs it up.

What is damaged, emptied or missing, and what the server does:

- The alert store: comes back from the newest good backup, as in a restore. With none, it stops and
  names `restore`, and the devices chirp.
- The alert store's last changes: takes the newest backup if that has them, and otherwise goes on
  without them.
- The tuning store: the same, but with no backup it begins afresh. Alarms go on meanwhile, and also
  if the tuning service cannot start at all.
- PostgreSQL's tables of who is rung: stops, and names `restore`. A database that is only down is
  waited for.
"""

import logging
import threading
import time
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

import sqlalchemy as sa

from onsetwatch.errors import OnsetwatchError, cause_of
from onsetwatch.runtime import credentials, ledger, troubles
from onsetwatch.runtime.aside import Aside
from onsetwatch.runtime.backups import archive, comeback, erasure, shelf, snapshot
from onsetwatch.runtime.database import connected, latest_version, suspicion_of
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.troubles import Trouble

log = logging.getLogger(__name__)
_MOST_BYTES_IN_FULL = 2**26  # alarms wait for the check, so a larger store gets the quick one
_ONE_UPGRADE_SECONDS = 3600
_VITAL = "patients", "people", "channels", "steps", "devices", "pulse"
_LASTING_REFUSALS = ("authentication", "password", "does not exist", "pg_hba", "permission")


def prepare_store(
    site: Site, service: str, migrations: Path, stop: threading.Event | None = None
) -> None:
    """With `stop`, it waits for a PostgreSQL that is down until that is set."""
    if site.settings.database:
        _wait_for_postgres(site.settings.database, stop)
    if _fault_of(site, service):
        with shelf.locked(site):
            if fault := _fault_of(site, service):  # or another process has mended it
                _come_back(site, service, fault)
    if service == "alert" and not site.settings.database and _has_lost_a_change(site):
        with shelf.locked(site):
            _make_up_for_lost_change(site)
    with suppress(OSError):
        suspicion_of(snapshot.store_in(site.folder, service)).unlink()
    version = _first_value(site, service, f"{service}_schema_version", "version_num")
    if version and version.isdecimal() and int(version) < latest_version(migrations):
        _back_up_before_upgrade(site)


def _wait_for_postgres(url: str, stop: threading.Event | None) -> None:
    said = ""
    while True:
        try:
            with connected(url):
                return
        except sa.exc.OperationalError as error:
            cause = str(error.orig).splitlines()[0]
        if stop and not any(word in cause for word in _LASTING_REFUSALS):
            if cause != said:
                log.error("waiting for the database: %s", said := cause)
            if not stop.wait(0.5):
                continue
        raise OnsetwatchError(f"cannot open the database {sa.make_url(url)}: {cause}")


def _first_value(site: Site, service: str, table: str, column: str) -> str | None:
    if not site.settings.database and not snapshot.store_in(site.folder, service).exists():
        return None
    if not site.settings.database:
        found = snapshot.rows(site.folder, table, column)
        return found[0][0] if found else None
    with connected(site.settings.database) as connection:
        if not sa.inspect(connection).has_table(table):
            return None
        return connection.scalar(sa.text(f"SELECT {column} FROM {table} LIMIT 1"))


def _fault_of(site: Site, service: str) -> str:
    """Empty if it is sound, or has yet to be made."""
    store, is_sqlite = snapshot.store_in(site.folder, service), not site.settings.database
    if is_sqlite and store.exists() and (size := store.stat().st_size):
        in_full = size < _MOST_BYTES_IN_FULL or suspicion_of(store).exists()
        if snapshot.is_damaged(store, in_full=in_full):
            return "damaged"
    elif is_sqlite:
        return "empty" if _should_exist(site, service) else ""
    elif service == "alert" and _has_damaged_tables(site):
        return "damaged"
    if service == "alert" and credentials.device_ids(site):
        return "" if _first_value(site, service, "alert_patients", "id") else "empty"
    has_tables = _first_value(site, service, f"{service}_schema_version", "version_num")
    return "empty" if not has_tables and _should_exist(site, service) else ""


def _has_lost_a_change(site: Site) -> bool:
    """With its log emptied or cut short, SQLite's store is sound, and as it was some time ago."""
    audited_at = ledger.last_audited_at(site)  # first, as it is written after the store
    return _audited_until(site.folder) < audited_at


def _audited_until(folder: Path) -> float:
    has_store = snapshot.store_in(folder, "alert").exists()
    found = snapshot.rows(folder, "alert_audit", "max(at)") if has_store else []
    return float(found[0][0] or 0) if found else 0


def _make_up_for_lost_change(site: Site) -> None:
    """From the newest backup, but only if that is newer than the store."""
    if not _has_lost_a_change(site):  # another process has done so
        return
    until = _audited_until(site.folder)
    with closing(shelf.good_ones(site.folder)) as good_ones:
        is_newer = any(_audited_until(each) > until for _, each, _ in islice(good_ones, 1))
    if is_newer:
        _come_back(site, "alert", "damaged")
    else:
        troubles.note(site.folder, Trouble.CHANGE_LOST)
        comeback.settle_alerts(site, comeback.decided_since(site, site.folder))


def _has_damaged_tables(site: Site) -> bool:
    """PostgreSQL reads a table whose file was cut short as if it had fewer rows.

    So those that every alarm needs are read twice: as they lie, and by their indexes.
    """
    try:
        with connected(site.database_url("alert")) as connection:
            connection.execute(sa.text("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"))
            tables = {f"alert_{name}" for name in _VITAL} & {
                *sa.inspect(connection).get_table_names()
            }
            found = []
            for by_index in (False, True):
                connection.execute(sa.text(f"SET LOCAL enable_indexscan = {by_index}"))
                connection.execute(sa.text(f"SET LOCAL enable_sort = {not by_index}"))
                queries = (sa.text(f"SELECT id, xmin FROM {t} ORDER BY id") for t in tables)
                found.append([connection.scalars(query).all() for query in queries])
    except sa.exc.InternalError:
        return True
    return found[0] != found[1]


def _should_exist(site: Site, service: str) -> bool:
    if service == "alert":
        return bool(ledger.last_change(site) or credentials.device_ids(site))
    if site.settings.database:  # they share it, and the alert service says what to do
        return False
    return opened_mark(site).exists() or any(site.folder.glob("eeg/*/*"))


def opened_mark(site: Site) -> Path:
    """It says that the tuning service has had a store."""
    return site.subfolder("tuning") / "opened"


def _come_back(site: Site, service: str, fault: str) -> None:
    if url := site.settings.database:
        raise OnsetwatchError(
            f"the database {sa.make_url(url)} is {fault}, so nobody can be rung; "
            "check that it is the right one, and then run 'onsetwatch restore'"
        )
    store, aside = snapshot.store_in(site.folder, service), Aside(site.folder)
    with closing(shelf.good_ones(site.folder)) as good_ones:
        for _, unpacked, manifest in good_ones:
            if snapshot.store_in(unpacked, service).exists():
                decided = comeback.decided_since(site, unpacked)
                if service == "tuning":  # the alert service erases again, and tells that one
                    erasure.erase_from_folder(site, unpacked, comeback.erased_by(decided))
                trouble = Trouble.ALERTS_RESTORED if service == "alert" else Trouble.TUNING_RESTORED
                troubles.note(site.folder, trouble, time=archive.when(manifest))
                aside.take(*snapshot.files_of(store))
                comeback.put_in_place(site, unpacked, service)
                break
        else:
            if service == "alert":
                raise OnsetwatchError(
                    f"{store} is {fault}, and {site.folder / 'backups'} has no good backup, so "
                    "nobody can be rung; run 'onsetwatch restore FILE' with one from elsewhere"
                )
            troubles.note(site.folder, Trouble.TUNING_LOST)
            aside.take(*snapshot.files_of(store))
    if service == "alert":
        comeback.settle_alerts(site, decided)
    else:
        comeback.settle_tuning(site, aside)


def _back_up_before_upgrade(site: Site) -> None:
    """A migration is all or nothing, so it goes ahead without one rather than stop the alarms."""
    try:
        with shelf.locked(site):
            # The other service may have made it, of both stores, before it migrated its own.
            if not any(
                backup.reason == shelf.BEFORE_UPGRADE
                and abs(time.time() - backup.made_at) < _ONE_UPGRADE_SECONDS
                for backup in shelf.backups(site.folder)
            ):
                log.info("before the upgrade, wrote %s", shelf.add(site, shelf.BEFORE_UPGRADE))
    except (OnsetwatchError, OSError) as error:
        troubles.note(site.folder, Trouble.BACKUP_FAILED, cause=cause_of(error))
