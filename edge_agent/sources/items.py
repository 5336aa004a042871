"""What a source yields. A source is a generator: `Opened`, then the rest as they come.

It raises when it fails or stalls, and is started again. If it returns, it has reached its end.
"""

import time
from dataclasses import dataclass
from typing import TypeAlias

from onsetwatch.blocks import Floats
from onsetwatch.errors import OnsetwatchError


@dataclass(frozen=True)
class Opened:
    """A new stream begins."""

    name: str
    labels: tuple[str, ...]
    sampling_frequency: float
    resumes: bool = True
    """Whether it is the same head as the stream before, so that what was learnt still holds."""


@dataclass(frozen=True)
class Samples:
    microvolts: Floats
    """Shaped (channels, samples), with NaN for what is missing."""


@dataclass(frozen=True)
class Gap:
    seconds: float


@dataclass(frozen=True)
class Battery:
    percent: float


Item: TypeAlias = Opened | Samples | Gap | Battery


class SourceError(OnsetwatchError):
    """Its text reaches the caregiver."""


class Stall:
    """Raises once a source has given nothing for too long."""

    def __init__(self, seconds: float, name: str) -> None:
        self._seconds = seconds
        self._name = name
        self._last = time.monotonic()

    def check(self, got_samples: bool) -> None:
        if got_samples:
            self._last = time.monotonic()
        elif time.monotonic() - self._last > self._seconds:
            raise SourceError(f"{self._name} has stopped sending samples")
