"""What a device's release consists of, and how two are told apart."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

OWN_ROOT = Path(__file__).parents[2]
"""The folder that holds the packages which are running."""
CODE = "code.zip"
LOCK = "onsetwatch/releases/requirements.lock"
_PACKAGES = ("edge_agent", "onsetwatch")


def code_files(root: Path) -> list[str]:
    """Without what has been compiled, which each device does for itself."""
    paths = (path for package in _PACKAGES for path in (root / package).rglob("*"))
    return sorted(
        path.relative_to(root).as_posix()
        for path in paths
        if path.is_file() and path.suffix != ".so" and path.parent.name != "__pycache__"
    )


def digest_of(root: Path, names: Iterable[str]) -> str:
    """Of those files' names and contents."""
    whole = hashlib.sha256()
    for name in names:
        whole.update(f"{name}\0".encode() + hashlib.sha256((root / name).read_bytes()).digest())
    return whole.hexdigest()[:16]


def release_id(root: Path) -> str:
    """The same for a checkout, and for all that is installed from it."""
    return digest_of(root, code_files(root))


@cache
def own_release_id() -> str:
    """As it was when this was first asked."""
    return release_id(OWN_ROOT)


def sha256_of(path: Path) -> str:
    """In hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_sha256(text: str) -> bool:
    """It becomes a file's name."""
    return bool(re.fullmatch("[0-9a-f]{64}", text))


def is_older(version: str, other: str) -> bool:
    """For Onsetwatch's own versions and glibc's, which are numbers with dots between."""
    return [*map(int, re.findall("[0-9]+", version))] < [*map(int, re.findall("[0-9]+", other))]


def dependencies() -> set[str]:
    """Those of the plain install, named as in the lock. A headset's driver is none of them."""
    from importlib.metadata import requires  # slow to load, and most callers do without it

    plain = (each for each in requires("onsetwatch") or () if "extra ==" not in each)
    return {re.sub("[_.]", "-", re.split(r"[^\w.-]", each)[0]).lower() for each in plain}
