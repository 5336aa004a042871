"""Says whether a release fits this device, and watches over the process that installs it."""

import os
import platform
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from edge_agent.upgrading.place import Place
from onsetwatch import __version__
from onsetwatch.errors import OnsetwatchError
from onsetwatch.releases import contents
from onsetwatch.runtime.running import uptime
from onsetwatch.v1.upgrade_pb2 import Platform, Release

_LEFT_FREE_BYTES = 64_000_000
_LONGEST_SECONDS = 3600


@cache
def own_platform() -> Platform:
    # A 32-bit Raspberry Pi OS runs on a 64-bit kernel.
    is_narrow = platform.machine() == "aarch64" and sys.maxsize < 2**32
    return Platform(
        machine="armv7l" if is_narrow else platform.machine(),
        python=".".join(platform.python_version_tuple()[:2]),
        glibc=platform.libc_ver()[1],
    )


def installed_packages(here: Place) -> dict[str, str]:
    """Those of install.sh's installation, which every release that is sent builds on."""
    from importlib.metadata import distributions  # slow to load, and most agents do without it

    path = [folder for folder in sys.path if not Path(folder).is_relative_to(here.folder)]
    found = {
        name: next(iter(distributions(name=name, path=path)), None)
        for name in contents.dependencies()
    }
    return {name: package.version for name, package in found.items() if package}


def require_fit(release: Release, installed: dict[str, str]) -> None:
    theirs, ours = release.platform, own_platform()
    sizes = [contents.is_sha256(file.sha256) and file.size_bytes for file in release.files]
    if not (release.id.isalnum() and sizes and all(sizes)):
        raise OnsetwatchError("its description is not valid")
    if contents.is_older(release.version, __version__):
        raise OnsetwatchError(f"it is {release.version}, which is older than {__version__}")
    if (theirs.machine, theirs.python) != (ours.machine, ours.python):
        raise OnsetwatchError(
            f"it is for {theirs.machine} and Python {theirs.python}, "
            f"and the device has {ours.machine} and Python {ours.python}"
        )
    if contents.is_older(ours.glibc, theirs.glibc):
        raise OnsetwatchError(f"it is for glibc {theirs.glibc}, and the device has {ours.glibc}")
    for name, version in release.installed_packages.items():
        if installed.get(name) != version:
            raise OnsetwatchError(f"it counts on {name} {version}, which the device lacks")


def require_room(here: Place, release: Release, lacking_bytes: int) -> None:
    """Compiled modules and pip's own copy take as much again."""
    unpacked = sum(file.unpacked_bytes for file in release.files)
    needed = lacking_bytes + 2 * unpacked + _LEFT_FREE_BYTES
    if (free := shutil.disk_usage(here.folder).free) < needed:
        raise OnsetwatchError(
            f"the device's disk has {free / 1e6:.0f} MB free, and it needs {needed / 1e6:.0f} MB"
        )


class Installer:
    def __init__(self, here: Place, release: Release, device_file: Path) -> None:
        words = ["-P", "-m", "edge_agent.upgrading.installing", str(here.folder), str(device_file)]
        self._process = process = subprocess.Popen(
            [sys.executable, *words], stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0
        )
        self._began_at = uptime()
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, 19)
            Path(f"/proc/{process.pid}/oom_score_adj").write_text("1000")  # the first to go
        assert process.stdin
        with process.stdin:
            process.stdin.write(release.SerializeToString())

    def is_done(self) -> bool:
        """Raises `OnsetwatchError` if it has failed. That systemd has stopped it is no failure."""
        if self._process.poll() == -signal.SIGTERM:
            return True
        if (
            status := self._process.poll()
        ) is None and uptime() > self._began_at + _LONGEST_SECONDS:
            raise OnsetwatchError("installing it took over an hour")
        if status and self._process.stdout:
            said = self._process.stdout.read().decode(errors="replace").strip()
            raise OnsetwatchError(said or f"installing it ended with status {status}")
        return status == 0

    def close(self) -> None:
        with self._process:
            if self._process.returncode is None:
                os.killpg(self._process.pid, signal.SIGKILL)
