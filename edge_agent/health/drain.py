"""How long the headset's battery will last, at the rate at which it has been seen to drain.

The time left:

- In use: it comes from how fast the level fell over the last half hour. It is cut by one step of
  the gauge and by 15%, as a battery falls faster when it is low.
- First use, or a change of headset or preset in the file: it is not known for about 20 minutes, at
  an Athena's rate. A gauge with coarse steps must first fall three times.
- The next night, or after a restart: it is known at once, from the last rate, which is kept in
  `drain.json` in the device's folder.
- On a charger: it is what would be left if it were unplugged now.
- No level for 2 minutes: it is not shown.
"""

import json
import math
from collections import deque
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path

from edge_agent.config import SourceConfig
from onsetwatch.files import write_atomically

_AWAY_SECONDS = 120  # without a reading for longer, it may have been switched off or charged
_CHARGED_PERCENT = 3  # a smaller rise is the gauge's wobble
_SHORTEST_SECONDS = 300
_WINDOW_SECONDS = 1800
_FEWEST_FALLS = 3
# A battery falls faster as it empties: an Athena by 1.6% a minute when full, and 1.9% at a third.
SAFE_SHARE = 0.85
_MOST_SECONDS_LEFT = 7 * 86400


@dataclass(frozen=True)
class _Reading:
    at: float
    percent: float


@dataclass(frozen=True)
class _Rate:
    percent_per_second: float
    step_percent: float
    """By how much the gauge falls at a time, and so by how much it may read too high."""


class Drain:
    """Times the gauge from one fall to a later one, which works however coarse its steps are.

    The last rate is kept in `file`, so that it is known as soon as the headset is put on again.
    """

    def __init__(self, file: Path, source: SourceConfig) -> None:
        self._file = file
        self._headset = [source.board, source.mac_address, source.serial_number, source.other_info]
        self._rate = self._stored_rate()
        self._last = _Reading(-math.inf, 0)
        self._mark_percent = 0.0
        """The level from which the next fall counts."""
        self._falls: deque[_Reading] = deque()

    def note(self, percent: float, now: float) -> None:
        was_away = now - self._last.at > _AWAY_SECONDS
        self._last = _Reading(now, percent)
        if was_away or percent >= self._mark_percent + _CHARGED_PERCENT:
            self._falls.clear()
            self._mark_percent = percent
        elif percent <= self._mark_percent - 1:
            self._falls.append(self._last)
            self._mark_percent = percent
            self._measure()

    def percent(self, now: float) -> float | None:
        """None while the headset is away."""
        return self._last.percent if now - self._last.at <= _AWAY_SECONDS else None

    def seconds_left(self, now: float) -> float | None:
        """None until the rate is known. On a charger, it is the time left if unplugged now."""
        percent = self.percent(now)
        if percent is None or self._rate is None:
            return None
        sure_percent = SAFE_SHARE * max(0, percent - self._rate.step_percent)
        return min(sure_percent / self._rate.percent_per_second, _MOST_SECONDS_LEFT)

    def _measure(self) -> None:
        falls = self._falls
        while len(falls) > _FEWEST_FALLS and falls[-1].at - falls[1].at >= _WINDOW_SECONDS:
            falls.popleft()
        steps = [(b.at - a.at, a.percent - b.percent) for a, b in pairwise(falls)]
        # The longest may have been spent on a charger, and would promise too much.
        steps = sorted(steps)[:-1]
        seconds = sum(step_seconds for step_seconds, _ in steps)
        fallen = sum(step_percent for _, step_percent in steps)
        if seconds < _SHORTEST_SECONDS:
            return
        self._rate = _Rate(fallen / seconds, fallen / len(steps))
        with suppress(OSError):  # a full disk is a fault of its own
            stored = {"headset": self._headset, "rate": asdict(self._rate)}
            write_atomically(self._file, json.dumps(stored))

    def _stored_rate(self) -> _Rate | None:
        """That of another headset, or of another preset, says nothing."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            stored = json.loads(self._file.read_text())
            rate = _Rate(**stored["rate"])
            is_sound = 0 < rate.percent_per_second < 1 and 0 < rate.step_percent <= 100
            if is_sound and stored["headset"] == self._headset:
                return rate
        return None
