"""A whole server in one tar file, taken while it runs."""

import gzip
import io
import json
import os
import shutil
import sqlite3
import subprocess
import tarfile
import tempfile
import zlib
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath

import sqlalchemy as sa

from onsetwatch.errors import OnsetwatchError
from onsetwatch.runtime.credentials import export_passwords
from onsetwatch.runtime.site import Site

FORMAT_VERSION = 1
_MANIFEST = "backup.json"  # the last member, so that a file that was cut short lacks it
_DUMP = "postgres.dump"


def _postgres(program: str, url: str, *words: str | Path) -> None:
    parsed = sa.make_url(url)
    # In the environment, as other users can read a command line.
    environment = os.environ | ({"PGPASSWORD": parsed.password} if parsed.password else {})
    bare = parsed._replace(drivername="postgresql", password=None).render_as_string()
    if not shutil.which(program):
        raise OnsetwatchError(f"this needs PostgreSQL's {program}")
    done = subprocess.run(
        [program, "--no-owner", "--no-password", f"--dbname={bare}", *words],
        env=environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise OnsetwatchError(f"{program} failed: {done.stderr.strip().partition(chr(10))[0]}")


def _snapshot_databases(site: Site, scratch: Path) -> None:
    if site.settings.database:
        _postgres(
            "pg_dump",
            site.settings.database,
            "--format=custom",
            "--no-acl",
            "--file",
            scratch / _DUMP,
        )
        return
    for path in site.folder.glob("*/store.db"):
        copy = scratch / path.relative_to(site.folder)
        copy.parent.mkdir()
        with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(copy)) as target:
            source.backup(target)


def back_up(site: Site, out: Path) -> None:
    if out.exists():
        raise OnsetwatchError(f"{out} exists; a backup never overwrites one")
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".backup-") as name:
        scratch, draft = Path(name) / "databases", Path(name) / "draft"
        scratch.mkdir()
        # Databases first: a file is on disk before its row, so every row then has its file.
        _snapshot_databases(site, scratch)
        draft.touch(0o600)
        with tarfile.open(draft, "w:gz", compresslevel=1) as archive:
            for root, pattern in [
                (scratch, "**/*"),
                *((site.folder, p) for p in ("site.toml", "tls/*", "devices/*", "eeg/*/*")),
            ]:
                for path in sorted(root.glob(pattern)):
                    with suppress(FileNotFoundError):  # it has expired just now
                        if path.is_file():
                            archive.add(path.resolve(), str(path.relative_to(root)))
            manifest = json.dumps({"format_version": FORMAT_VERSION}).encode()
            entry = tarfile.TarInfo(_MANIFEST)
            entry.size = len(manifest)
            archive.addfile(entry, io.BytesIO(manifest))
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.rename(out)


def _unpack(source: Path, folder: Path) -> None:
    try:
        with gzip.open(source) as data, tarfile.open(fileobj=data, mode="r|") as archive:
            for entry in archive:
                name = PurePosixPath(entry.name)
                content = archive.extractfile(entry) if entry.isfile() else None
                if not content or name.is_absolute() or ".." in name.parts:
                    raise tarfile.TarError
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).touch(0o600)
                with (folder / name).open("wb") as file:
                    shutil.copyfileobj(content, file)
            data.read()  # reaches the checksum
        if not (folder / _MANIFEST).exists():
            raise tarfile.TarError
        version = json.loads((folder / _MANIFEST).read_text())["format_version"]
    except (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError, ValueError, KeyError):
        raise OnsetwatchError(f"{source} is damaged, or is not an Onsetwatch backup") from None
    if version != FORMAT_VERSION:
        raise OnsetwatchError(f"{source} has format version {version}, from a later Onsetwatch")
    (folder / _MANIFEST).unlink()


def restore(source: Path, folder: Path, database: str | None = None) -> None:
    """Into a new or empty folder, and for PostgreSQL an empty database."""
    if folder.exists() and any(folder.iterdir()):
        raise OnsetwatchError(f"{folder} is not empty; restore into a new folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.chmod(0o700)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".restore-") as name:
        scratch = Path(name)
        _unpack(source, scratch)
        if (scratch / _DUMP).exists():
            url = Site.create(scratch, database=database).settings.database
            assert url
            _postgres("pg_restore", url, "--single-transaction", scratch / _DUMP)
            (scratch / _DUMP).unlink()
        elif database:
            raise OnsetwatchError("this backup is of SQLite, so --database does not apply")
        # site.toml last, as it is what makes the folder a server's.
        for path in sorted(scratch.iterdir(), key=lambda path: path.name == "site.toml"):
            path.rename(folder / path.name)
    export_passwords(Site.open(folder))
