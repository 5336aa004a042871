"""Puts a fetched release beside the one that runs. It has a process of its own, which yields to all
else, and whose end at any moment leaves only a draft.
"""

import compileall
import os
import shutil
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

from edge_agent.config import read_device_file
from edge_agent.upgrading.place import Place, environment_for
from edge_agent.upgrading.rehearsal import rehearse
from onsetwatch.errors import OnsetwatchError
from onsetwatch.files import sync_folder
from onsetwatch.releases import contents
from onsetwatch.v1.upgrade_pb2 import Release


def _install(here: Place, release: Release, device_file: Path) -> None:
    draft, scratch = here.folder / "draft", here.folder / "scratch"
    for folder in (draft, scratch):
        here.discard(folder)
        folder.mkdir()
    os.environ["TMPDIR"] = str(scratch)  # /tmp may be in memory
    _unpack(here, release, draft, scratch)
    _run("", draft, "onsetwatch.releases.compiling", contents.OWN_ROOT)
    compileall.compile_dir(draft, quiet=2)
    _try_out(draft, device_file, scratch / "stored")
    here.discard(scratch)
    for path in (*draft.rglob("*"), draft):
        sync_folder(path)
    draft.rename(here.root_of(release.id))
    sync_folder(here.folder)


def _unpack(here: Place, release: Release, draft: Path, scratch: Path) -> None:
    for file in release.files:
        if file.name == contents.CODE:
            with zipfile.ZipFile(here.files / file.sha256) as archive:
                archive.extractall(draft)
        else:
            (scratch / Path(file.name).name).symlink_to(here.files / file.sha256)
    if contents.release_id(draft) != release.id:
        raise OnsetwatchError("its code is not that of the release which was offered")
    if wheels := sorted(scratch.iterdir()):
        options = "--isolated", "--quiet", "--no-index", "--no-deps", "--no-cache-dir"
        _run("pip cannot install it: ", None, "pip", "install", *options, f"-t{draft}", *wheels)


def _try_out(draft: Path, device_file: Path, copy: Path) -> None:
    """There must be a way back: this release has to read all that the new one then stores."""
    copy.mkdir()
    for path in filter(Path.is_file, read_device_file(device_file).folder.iterdir()):
        with suppress(FileNotFoundError):
            shutil.copyfile(path, copy / path.name)
    before = rehearse(device_file, copy, with_alarm=False)
    _run("it does not start: ", draft, "onsetwatch", "edge", "--help")
    _run("it does not run here: ", draft, "edge_agent.upgrading.rehearsal", device_file, copy)
    try:
        after = rehearse(device_file, copy, with_alarm=False)
        is_readable = (
            after.open_event_ids > before.open_event_ids
            and after.problems <= before.problems
            and after.profile_sequence == before.profile_sequence
            and after.briefing_id == before.briefing_id
        )
    except Exception:
        is_readable = False
    if not is_readable:
        raise OnsetwatchError(
            "it stores data that the present release cannot read, so there would be no way back; "
            "it needs install.sh"
        )


def _run(what_fails: str, root: Path | None, module: str, *words: object) -> None:
    done = subprocess.run(
        [sys.executable, "-P", "-m", module, *map(str, words)],
        env=environment_for(root) if root else None,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )
    if done.returncode:
        print(done.stderr[-4000:], file=sys.stderr)
        said = done.stderr.strip().splitlines() or [f"it ended with status {done.returncode}"]
        raise OnsetwatchError(f"{what_fails}{said[-1]}")


if __name__ == "__main__":
    try:
        _install(
            Place(Path(sys.argv[1])), Release.FromString(sys.stdin.buffer.read()), Path(sys.argv[2])
        )
    except (OnsetwatchError, OSError, zipfile.BadZipFile) as error:
        print(str(getattr(error, "strerror", None) or error)[:1000])
        sys.exit(1)
