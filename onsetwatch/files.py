"""Reads text however it was saved, and writes files so that a crash leaves the old or the new."""

import fcntl
import os
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import charset_normalizer

from onsetwatch.errors import OnsetwatchError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_HEAD_BYTES = 2**16
_NOT_ASCII = bytes(range(128, 256))


class NotTextError(OnsetwatchError):
    """It is binary, or in an encoding that is not read."""


def open_text(path: Path, head_bytes: int = _HEAD_BYTES) -> TextIO:
    """Open UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending. Its head tells which."""
    try:
        with path.open("rb") as file:
            head = file.read(head_bytes)
        if len(head) == head_bytes:
            head = head.rstrip(_NOT_ASCII)  # it may end within a letter
        found = charset_normalizer.from_bytes(head, cp_isolation=_ENCODINGS).best()
        if found is None:
            raise NotTextError(f"{path} is not a text file; if it is one, save it as UTF-8")
        return path.open(encoding=found.encoding, errors="replace")
    except OSError as error:
        raise OnsetwatchError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path, *, max_bytes: int = 2**24) -> str:
    """In any encoding that `open_text` knows. An empty, binary or oversized file is refused."""
    with open_text(path, max_bytes) as file:
        if os.fstat(file.fileno()).st_size > max_bytes:
            raise OnsetwatchError(f"{path} is larger than the limit of {max_bytes} bytes")
        text = file.read(max_bytes).lstrip("\ufeff").rstrip("\x1a")
    if not text.strip():
        raise OnsetwatchError(f"{path} is empty")
    if "\0" in text:
        raise NotTextError(f"{path} is not a text file")
    return text


def check_replaceable(path: Path, is_ours: Callable[[Path], bool]) -> None:
    """Raises unless nothing would be lost by writing there, or only an earlier output."""
    if path.is_dir():
        raise OnsetwatchError(f"cannot write {path}: it is a folder")
    if path.is_file() and path.stat().st_size and not is_ours(path):
        raise OnsetwatchError(
            f"this would overwrite {path}, which is not known to be an earlier output; "
            "choose another name, or delete it"
        )


def write_atomically(
    path: Path, content: str | bytes, *, private: bool = False, durable: bool = True
) -> None:
    """With `private`, only the owner can ever read the file.

    One that is not `durable` reaches the disk in the system's own time, about half a minute. So it
    wears nothing if it is deleted before that, and a power cut may leave it empty.
    """
    data = content.encode() if isinstance(content, str) else content
    if path.exists() and not path.is_file():  # such as /dev/stdout, which must not be replaced
        path.write_bytes(data)
        return
    if path.is_symlink():
        path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        with os.fdopen(os.open(draft, flags, 0o600 if private else 0o666), "wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None
    if durable:
        sync_folder(path.parent)


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Wait for any other process that holds `folder`."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def sync_folder(folder: Path) -> None:
    """Make a new name in `folder` survive a power loss."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


_OTHER_FORMATS = re.compile(
    r"\.(edf|bdf|fif|mat|set|np[yz]|h5|parquet|pkl|[ct]sv|xlsx?|docx?|json|toml|ya?ml|xml|html?"
    r"|png|svg|pdf|jpe?g|zip|tar|t?gz|xz|bz2|7z)"
)


def check_ending(path: Path | None, *endings: str) -> None:
    """Refuses a name that promises another format. The first ending is the one that is advised."""
    suffix = path.suffix.lower() if path else ""
    if _OTHER_FORMATS.fullmatch(suffix) and not str(path).lower().endswith(endings):
        raise OnsetwatchError(f"{path} would be no {suffix} file; end its name in {endings[0]}")
