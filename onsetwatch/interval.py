"""A labelled stretch of a recording."""

from dataclasses import dataclass


@dataclass(frozen=True, order=True)
class Interval:
    """In seconds from the recording's start."""

    start: float
    end: float

    @property
    def duration(self) -> float:
        return self.end - self.start

    def shifted(self, seconds: float) -> "Interval":
        return Interval(self.start + seconds, self.end + seconds)

    def widened(self, seconds: float) -> "Interval":
        return Interval(self.start - seconds, self.end + seconds)

    def overlaps(self, other: "Interval") -> bool:
        return self.start <= other.end and other.start <= self.end
