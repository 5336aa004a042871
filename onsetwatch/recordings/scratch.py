"""A temporary folder that lasts as long as the recording that needs it."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path

from onsetwatch.errors import RecordingError

_SPARE_BYTES = 2**27


class Scratch:
    """A copy in another process uses the same folder, and leaves it for this one to remove."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="onsetwatch-"))
        weakref.finalize(self, _remove, self.folder, os.getpid())

    def require_room(self, size: int, source: Path) -> None:
        if shutil.disk_usage(self.folder).free < size + _SPARE_BYTES:
            raise RecordingError(
                f"{self.folder.parent} has no room to unpack {source}; set TMPDIR to a larger disk"
            )


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
