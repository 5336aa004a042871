"""`python -m edge_agent.upgrading.starter FOLDER WORDS` becomes `onsetwatch WORDS`, of the release
that is to run. The unit starts the agent so.
"""

import math
import os
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

from edge_agent.upgrading import place
from edge_agent.upgrading.place import Place, write_note
from onsetwatch.releases.contents import own_release_id

_DUE_SECONDS = 60
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def _for_probation(here: Place) -> dict[str, str] | None:
    if not (note := here.begin()) or not here.root_of(note.release_id).is_dir():
        return None
    now = time.clock_gettime(time.CLOCK_BOOTTIME)
    if note.boot_id != _BOOT_ID.read_text().strip() or now > note.uptime + _DUE_SECONDS:
        # It may be night by now.
        write_note(here.begun, replace(note, ending=place.INTERRUPTED, why="the device was off"))
        return None
    # It outlasts the exec, and needs nothing of the new release.
    signal.alarm(math.ceil(note.seconds) + place.SPARE_SECONDS)
    return place.environment_for(here.root_of(note.release_id)) | {
        place.PROBATION_VARIABLE: str(now)
    }


def _start(folder: Path, words: list[str]) -> None:
    # What was sent builds on one installation, so one of other code sets it all aside.
    here = Place(folder / f"on-{own_release_id()}-{sys.implementation.cache_tag}")
    os.environ[place.FOLDER_VARIABLE] = str(here.folder)
    environment = dict(os.environ)
    try:
        if root := here.kept_root():
            environment = place.environment_for(root)
        if words[:1] == ["edge"]:
            environment = _for_probation(here) or environment
    except (OSError, ValueError) as error:  # such as a card that has turned read-only
        print(f"no upgrade is tried: {error}", file=sys.stderr, flush=True)
    os.execve(sys.executable, [sys.executable, "-P", "-m", "onsetwatch", *words], environment)


if __name__ == "__main__":
    _start(Path(sys.argv[1]).absolute(), sys.argv[2:])
