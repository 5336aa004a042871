"""The `[source]` sections that a new device's file can start with."""

from typing import Any

_EIGHT = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]

SOURCES: dict[str, dict[str, Any]] = {
    "simulated": {"kind": "simulated"},
    "cyton": {"kind": "brainflow", "board": "cyton", "port": "/dev/ttyUSB0"},
    "ganglion": {"kind": "brainflow", "board": "ganglion_native"},
    "muse-2": {"kind": "brainflow", "board": "muse_2"},
    "muse-s": {"kind": "brainflow", "board": "muse_s"},
    "lsl": {"kind": "lsl"},
    "serial": {
        "kind": "serial",
        "port": "/dev/ttyACM0",
        "channels": _EIGHT,
        "sampling_frequency": 250,
    },
    "stdin": {"kind": "stdin", "channels": _EIGHT, "sampling_frequency": 250},
}
