"""Where a device keeps the releases that it has been sent, and the notes that say which one runs.

The starter is as old as the last install.sh, so every later release must keep to these files.
"""

import dataclasses
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from onsetwatch.files import sync_folder, write_atomically

FOLDER_VARIABLE, PROBATION_VARIABLE = "ONSETWATCH_RELEASES", "ONSETWATCH_ON_PROBATION"
"""What the starter tells the agent: its `Place`, and the uptime at which its probation began."""
FAILED, DOUBTFUL, INTERRUPTED = "failed", "doubtful", "interrupted"
"""How a probation ends badly. A doubtful one has failed if the earlier release then does better."""
SPARE_SECONDS = 10
"""So long after the end of its probation, the kernel ends a release that hangs."""


@dataclass(frozen=True)
class Note:
    """Of one probation."""

    release_id: str
    sequence: int
    number: int
    seconds: float
    boot_id: str
    uptime: float
    faults: list[int]
    """The kinds that the earlier release had too."""
    ending: str = ""
    why: str = ""


class Place:
    """A probation's note is `due`, and is renamed to `begun` before the release starts.

    So a release is started once at most, and whatever ends it brings back the one in `kept`.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.due, self.begun, self._kept = folder / "due", folder / "begun", folder / "kept"
        self.files = folder / "files"
        self.progress = folder.parent / "progress"
        """It outlasts an install.sh, so that no offer is taken twice."""

    def root_of(self, release_id: str) -> Path:
        """It exists only while it is whole."""
        return self.folder / f"release-{release_id}"

    def kept_root(self) -> Path | None:
        """None while what install.sh has installed is the one."""
        try:
            root = self.root_of(self._kept.read_text())
        except FileNotFoundError:
            return None
        return root if root.is_dir() else None

    def keep(self, release_id: str) -> None:
        write_atomically(self._kept, release_id)

    def begin(self) -> Note | None:
        """The probation that is due, if any."""
        if not self.due.exists():
            return None
        self.due.replace(self.begun)
        sync_folder(self.folder)
        return read_note(self.begun)

    def discard(self, path: Path) -> None:
        if path.is_dir():
            shutil.rmtree(aside := self.folder / "discarded", ignore_errors=True)
            if path != aside:
                path.rename(aside)
                sync_folder(self.folder)
                shutil.rmtree(aside)
        else:
            path.unlink(missing_ok=True)

    def tidy(self, *wanted_ids: str) -> None:
        """Of the releases, only those and the kept one stay."""
        self.folder.mkdir(parents=True, exist_ok=True)
        wanted = {self.due, self.begun, self._kept, self.files, self.kept_root()}
        wanted |= {self.folder, self.progress, *map(self.root_of, wanted_ids)}
        for path in {*self.folder.iterdir(), *self.folder.parent.iterdir()} - wanted:
            self.discard(path)


def read_note(path: Path) -> Note | None:
    try:
        stored = json.loads(path.read_bytes())
        return Note(**{field.name: stored[field.name] for field in dataclasses.fields(Note)})
    except (FileNotFoundError, ValueError, LookupError):
        return None


def write_note(path: Path, note: Note) -> None:
    write_atomically(path, json.dumps(dataclasses.asdict(note)))


def environment_for(root: Path) -> dict[str, str]:
    """What a release lacks, such as a headset's driver, comes from install.sh's installation."""
    # A power cut can leave a compiled module torn, so they are all made when it is installed.
    return os.environ | {"PYTHONPATH": str(root), "PYTHONDONTWRITEBYTECODE": "1"}
