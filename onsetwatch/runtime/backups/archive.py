"""A server in one tar file."""

import gzip
import io
import json
import os
import shutil
import tarfile
import tempfile
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from onsetwatch.errors import OnsetwatchError, cause_of
from onsetwatch.files import sync_folder
from onsetwatch.runtime.backups import snapshot
from onsetwatch.runtime.site import Site

FORMAT_VERSION = 1
_MANIFEST = "backup.json"  # the last member, so that a file that was cut short lacks it
DRAFTS = ".backup-"
Manifest = dict[str, Any]
"""`format_version`, and since release 3 `made_at`."""


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """A private folder on the same disk."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=DRAFTS) as name:
        yield Path(name)


def files_in(folder: Path, pattern: str = "**/*") -> dict[str, Path]:
    """By their names in an archive."""
    found = sorted(filter(Path.is_file, folder.glob(pattern)))
    return {str(path.relative_to(folder)): path for path in found}


def write(site: Site, out: Path, *, with_eeg: bool) -> list[str]:
    """Gives the services whose stores are damaged, and so are left out."""
    from onsetwatch.runtime.certificates import files_to_back_up  # 10 MB that a service is spared

    manifest = {"made_at": time.time()}
    with scratch_in(out.parent) as scratch:
        # Databases first: a file is on disk before its row, so every row then has its file.
        damaged = snapshot.take(site, scratch)
        files = files_in(scratch) | files_in(site.folder, "site.toml")
        files |= {f"tls/{path.name}": path for path in files_to_back_up(site)}
        for pattern in ["devices/[!.]*", "tokens/[!.]*", *["eeg/*/*"] * with_eeg]:
            files |= files_in(site.folder, pattern)
        pack(files, manifest, out)
    return damaged


def pack(files: Mapping[str, Path], manifest: Manifest, out: Path) -> None:
    """`out` appears whole or not at all."""
    with scratch_in(out.parent) as scratch:
        (draft := scratch / "draft").touch(0o600)
        with tarfile.open(draft, "w:gz", compresslevel=1) as archive:
            for name, path in files.items():
                with suppress(FileNotFoundError):  # it has expired just now
                    archive.add(path.resolve(), name)
            text = json.dumps(manifest | {"format_version": FORMAT_VERSION}).encode()
            entry = tarfile.TarInfo(_MANIFEST)
            entry.size = len(text)
            archive.addfile(entry, io.BytesIO(text))
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(out)
    sync_folder(out.parent)


def unpack(source: Path, folder: Path) -> Manifest:
    """It refuses one that is damaged, or whose databases are."""
    try:
        with gzip.open(source) as data, tarfile.open(fileobj=data, mode="r|") as archive:
            for entry in archive:
                name = PurePosixPath(entry.name)
                content = archive.extractfile(entry) if entry.isfile() else None
                if not content or name.is_absolute() or ".." in name.parts:
                    raise tarfile.TarError
                (folder / name).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                (folder / name).touch(0o600)
                with (folder / name).open("wb") as file:
                    shutil.copyfileobj(content, file)
            data.read()  # reaches the checksum
        if not (folder / _MANIFEST).exists():
            raise tarfile.TarError
        manifest = json.loads((folder / _MANIFEST).read_text())
        version = manifest["format_version"]
    except (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError, ValueError, KeyError):
        raise OnsetwatchError(f"{source} is damaged, or is not an Onsetwatch backup") from None
    if version != FORMAT_VERSION:
        raise OnsetwatchError(f"{source} has format version {version}, from a later Onsetwatch")
    (folder / _MANIFEST).unlink()
    try:
        snapshot.check(folder)
    except OnsetwatchError as error:
        raise OnsetwatchError(f"{source} cannot be used: {cause_of(error)}") from None
    return manifest


def when(manifest: Manifest) -> str:
    """For a person to read, in the server's time zone."""
    if "made_at" not in manifest:
        return "an earlier release"
    return time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(manifest["made_at"]))
