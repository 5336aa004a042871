"""Onsetwatch: an open, self-hosted EEG seizure monitor. Not a certified medical device.

The names in `__all__`, and the messages in `onsetwatch.v1`, are the public Python interface.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from onsetwatch.errors import OnsetwatchError
    from onsetwatch.labels import read_seizures, write_events
    from onsetwatch.pipeline import Pipeline, detect
    from onsetwatch.profiles import default_profile, method_profile, read_profile, write_profile
    from onsetwatch.recordings import open_recording

__version__ = "0.2.0"
__all__ = [
    "OnsetwatchError",
    "Pipeline",
    "default_profile",
    "detect",
    "method_profile",
    "open_recording",
    "read_profile",
    "read_seizures",
    "write_events",
    "write_profile",
]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that the command can set NumPy's threads before NumPy starts.
    if name in __all__:
        for module in ("errors", "recordings", "labels", "profiles", "pipeline"):
            if found := getattr(importlib.import_module(f"onsetwatch.{module}"), name, None):
                return found
    raise AttributeError(f"module 'onsetwatch' has no attribute {name!r}")
