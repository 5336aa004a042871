"""Erases patients from copies of the server, whichever release's tables those have.

A copy from which one patient cannot be taken out is deleted whole: a damaged store, a broker's
store, and a dump of PostgreSQL, once a new one has been made.
"""

import logging
import shutil
from collections.abc import Collection
from pathlib import Path

import sqlalchemy as sa

from onsetwatch.errors import OnsetwatchError
from onsetwatch.runtime.aside import SET_ASIDE
from onsetwatch.runtime.backups import archive, shelf, snapshot
from onsetwatch.runtime.database import connected, means_damage
from onsetwatch.runtime.ledger import subject_of
from onsetwatch.runtime.site import Site

log = logging.getLogger(__name__)


def erase_rows(site: Site, url: str, subjects: Collection[str]) -> None:
    """`subjects` are the ledger's. The other tables follow by their foreign keys."""
    columns = {
        "alert_patients": "id",
        "alert_audit": "patient_id",
        "alert_tuning_calls": "patient_id",
        "tuning_patients": "id",
        "tuning_changes": "patient_id",
    }
    with connected(url) as connection:
        for name in columns.keys() & sa.inspect(connection).get_table_names():
            table = sa.table(name, sa.column(columns[name]))
            column = table.c[0]
            stored = connection.scalars(sa.select(column).distinct()).all()
            erased = [each for each in stored if each and subject_of(site, each) in subjects]
            connection.execute(sa.delete(table).where(column.in_(erased)))
        if sa.inspect(connection).has_table("tuning_rollouts"):  # its reason may name its patient
            used = "SELECT rollout_id FROM tuning_rollout_patients"
            connection.execute(sa.text(f"DELETE FROM tuning_rollouts WHERE id NOT IN ({used})"))


def is_set_aside(site: Site, patient_id: str) -> bool:
    """Whether a restore has left them in a store that it replaced."""
    folders = site.folder.glob(f"{SET_ASIDE}/*")
    return any((patient_id,) in snapshot.rows(each, "alert_patients", "id") for each in folders)


def erase_from_copies(site: Site, subjects: Collection[str]) -> None:
    """From the shelf, and from all that is set aside. The caller has `shelf.locked`.

    What cannot be opened and changed is deleted: a damaged file, a broker's store, and a dump
    of PostgreSQL, once a new backup has taken its place.
    """
    _delete(*site.folder.glob(f"{archive.DRAFTS}*"))  # of a backup or restore that was killed
    archives = [backup.path for backup in shelf.backups(site.folder)]
    if site.settings.database:
        shelf.add(site, shelf.DAILY)
    for path in [*filter(Path.exists, archives), *site.folder.glob(f"{SET_ASIDE}/*/backups/*.gz")]:
        with archive.scratch_in(site.subfolder("backups")) as unpacked:
            try:
                manifest = archive.unpack(path, unpacked)
            except OnsetwatchError:
                _delete(path)
                continue
            if (unpacked / snapshot.DUMP).exists():
                _delete(path)
            else:
                erase_from_folder(site, unpacked, subjects)
                archive.pack(archive.files_in(unpacked), manifest, path)
    for folder in site.folder.glob(f"{SET_ASIDE}/*"):
        erase_from_folder(site, folder, subjects)
        _delete(folder / snapshot.DUMP, folder / "broker")


def erase_from_folder(site: Site, folder: Path, subjects: Collection[str]) -> None:
    """From its SQLite stores and its EEG."""
    for store in (snapshot.store_in(folder, service) for service in snapshot.SERVICES):
        if not store.exists() or snapshot.is_damaged(store):
            _delete(*snapshot.files_of(store))
            continue
        try:
            erase_rows(site, f"sqlite:///{store}", subjects)
        except sa.exc.DBAPIError as error:
            if not means_damage(error.orig):
                raise
            _delete(*snapshot.files_of(store))
    for path in folder.glob("eeg/*"):
        if subject_of(site, path.name) in subjects:
            shutil.rmtree(path)


def _delete(*paths: Path) -> None:
    for path in filter(Path.exists, paths):
        log.warning("deleting %s, since an erased patient cannot be taken out of it", path)
        shutil.rmtree(path) if path.is_dir() else path.unlink()
