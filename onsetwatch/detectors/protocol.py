"""What a detector is."""

from typing import Protocol

from onsetwatch.blocks import TICKS_PER_SECOND, Block, Flags, to_ticks
from onsetwatch.errors import ProfileError


class Detector(Protocol):
    """Built from (settings, channel names, sampling frequency); knows no clock, file or socket."""

    @property
    def ready(self) -> bool:
        """False while it warms up."""
        ...

    @property
    def notice(self) -> str:
        """Anything that the user should know, such as that it has suspended itself."""
        ...

    def process(self, block: Block) -> Flags:
        """Where it detects, shaped (channels, ticks).

        Each tick's answer depends only on the signal up to that tick's end, and not on how the
        signal was cut into blocks.
        """
        ...


def check_range(name: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise ProfileError(f"{name} is {value:g}; it must be from {low:g} to {high:g}")
    return value


def check_ticks(name: str, seconds: float, low: float, high: float) -> int:
    """`seconds` as ticks, of which it must be a whole number."""
    if check_range(name, seconds, low, high) * TICKS_PER_SECOND % 1:
        raise ProfileError(f"{name} is {seconds:g}; it must be a multiple of 0.25")
    return to_ticks(seconds)
