"""Packs the code that this server runs, with the dependencies that a device lacks for it."""

import hashlib
import io
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from packaging.requirements import Requirement

from onsetwatch.errors import OnsetwatchError
from onsetwatch.files import write_atomically
from onsetwatch.releases import contents
from onsetwatch.v1.upgrade_pb2 import Platform, Release

_OLDEST_GLIBC = 17


@dataclass(frozen=True)
class _Pin:
    version: str
    needed_by: set[str]
    entry: str
    """For pip: with its hashes, and without the marker, which pip would apply to this machine."""


def _pins(lock: str, platform: Platform) -> dict[str, _Pin]:
    """Those of the plain install on that platform, by name."""
    there = {
        "python_version": platform.python,
        "python_full_version": f"{platform.python}.0",
        "platform_machine": platform.machine,
        "sys_platform": "linux",
    }
    pins = {}
    for entry in re.split(r"(?m)^(?=[a-z])", lock)[1:]:
        pin = Requirement(entry.partition(" \\")[0])
        if not pin.marker or pin.marker.evaluate(there):
            version = str(pin.specifier).removeprefix("==")
            words = [f"{pin.name}=={version}", *re.findall(r"--hash=\S+", entry)]
            needed_by = set(entry.partition("# via")[2].split())
            pins[pin.name] = _Pin(version, needed_by, " ".join(words))
    wanted = contents.dependencies() & pins.keys()
    while more := {name for name, pin in pins.items() if pin.needed_by & wanted} - wanted:
        wanted |= more
    return {name: pins[name] for name in sorted(wanted)}


class Packer:
    """Of the packages in `root`. Each file goes into `folder`, under its hash."""

    def __init__(self, folder: Path, root: Path, version: str) -> None:
        self._folder, self._root, self._version = folder, root, version
        self._code: Release.File | None = None
        self._pins: dict[str, dict[str, _Pin]] = {}
        self._wheels: dict[tuple[str, str], Release.File | OnsetwatchError] = {}
        self.release_id = contents.release_id(root)

    def pack(self, platform: Platform, installed: Mapping[str, str]) -> Release:
        """For a device that has those packages."""
        if not re.fullmatch(r"\w+ 3\.\d+ (2\.\d\d?)?", _words(platform), re.ASCII):
            raise OnsetwatchError(f"{_words(platform)[:60]!r} is no known kind of computer")
        self._code = self._code or self._store(contents.CODE, self._zipped_code())
        release = Release(
            id=self.release_id, version=self._version, platform=platform, files=[self._code]
        )
        if (kind := _words(platform)) not in self._pins:
            self._pins[kind] = _pins((self._root / contents.LOCK).read_text(), platform)
        for name, pin in self._pins[kind].items():
            if installed.get(name) == pin.version:
                release.installed_packages[name] = pin.version
                continue
            if (kind, name) not in self._wheels:
                self._wheels[kind, name] = self._fetch(name, pin, platform)
            if isinstance(wheel := self._wheels[kind, name], OnsetwatchError):
                raise wheel.with_traceback(None)
            release.files.append(wheel)
        return release

    def _zipped_code(self) -> bytes:
        """The same each time, so that a device goes on with what it has fetched."""
        with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
            for name in contents.code_files(self._root):
                content = (self._root / name).read_bytes()
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        return zipped.getvalue()

    def _fetch(self, name: str, pin: _Pin, platform: Platform) -> Release.File | OnsetwatchError:
        newest = int(platform.glibc.partition(".")[2] or 0)
        tags = [f"manylinux_2_{minor}" for minor in range(newest, _OLDEST_GLIBC - 1, -1)]
        tags += ["manylinux2014", "linux"] if tags else ["linux"]
        with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            (wanted := Path(scratch, "wanted.txt")).write_text(pin.entry)
            words = [sys.executable, "-m", "pip", "download", "--quiet", "--no-cache-dir"]
            words += ["--disable-pip-version-check", "--retries=2", "--no-deps"]
            words += ["--only-binary=:all:", f"--python-version={platform.python}"]
            words += [f"--platform={tag}_{platform.machine}" for tag in tags]
            words += ["--require-hashes", f"--requirement={wanted}", f"--dest={scratch}"]
            done = subprocess.run(words, capture_output=True, text=True)
            if done.returncode:
                said = re.findall(r"(?m)^ERROR: (.*)", done.stderr) or ["it failed"]
                return OnsetwatchError(
                    f"pip cannot fetch {name} {pin.version} for {platform.machine} and Python "
                    f"{platform.python}: {said[-1][:200]}"
                )
            (wheel,) = Path(scratch).glob("*.whl")
            return self._store(wheel.name, wheel.read_bytes())

    def _store(self, name: str, content: bytes) -> Release.File:
        sha256 = hashlib.sha256(content).hexdigest()
        write_atomically(self._folder / sha256, content)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        return Release.File(
            name=name, sha256=sha256, size_bytes=len(content), unpacked_bytes=unpacked
        )


def _words(platform: Platform) -> str:
    return f"{platform.machine} {platform.python} {platform.glibc}"
