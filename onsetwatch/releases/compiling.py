"""`python -m onsetwatch.releases.compiling OLD_ROOT` gives an unpacked release its C kernels.

Earlier releases run that command, so it must stay as it is. setup.py takes its flags from here.
"""

import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

FLAGS = ["-DPy_LIMITED_API=0x030B0000", "-O3", "-fno-math-errno"]
_LIBRARY = "onsetwatch/kernels/_native.abi3.so"


def _sources(root: Path) -> dict[str, bytes]:
    paths = [*root.glob("onsetwatch/kernels/*.[ch]"), root / "onsetwatch/releases/compiling.py"]
    return {path.name: path.read_bytes() for path in paths}


def _compile(root: Path, old_root: Path) -> None:
    had_kernels = (old_root / _LIBRARY).exists()
    if had_kernels and _sources(root) == _sources(old_root):
        shutil.copy(old_root / _LIBRARY, root / _LIBRARY)
        return
    words = shlex.split(" ".join(sysconfig.get_config_vars("LDSHARED", "CFLAGS", "CCSHARED")))
    words += [*FLAGS, f"-I{sysconfig.get_path('include')}", "-o", str(root / _LIBRARY)]
    words += map(str, sorted(root.glob("onsetwatch/kernels/*.c")))
    try:
        subprocess.run([*words, "-lm"], check=True)
    except (OSError, subprocess.CalledProcessError):
        if had_kernels:  # their NumPy twins may be too slow for this device
            sys.exit("its C kernels cannot be compiled on this device")


if __name__ == "__main__":
    _compile(Path(__file__).parents[2], Path(sys.argv[1]))
