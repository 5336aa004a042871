"""Release 2, taken from the history, for benchmarks to run beside today's code."""

import atexit
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from onsetwatch.launcher.processes import own_command

COMMIT = "d91b45558bb739e1a4681be1e34cf13c0ccef6bd"
_ROOT = Path(__file__).parents[1]


@cache
def tree():
    """Without its C loops, which no service needs."""
    folder = Path(tempfile.mkdtemp(prefix="onsetwatch-release-2-"))
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.run(["git", "-C", _ROOT, "archive", COMMIT], capture_output=True)
    assert not archive.returncode, "this needs a clone with its history"
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return folder


def command(*words):
    """As `own_command`."""
    return ["env", f"PYTHONPATH={tree()}", *own_command(*words)]
