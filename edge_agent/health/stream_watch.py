"""Notices a stream that only looks like EEG: too few or too many samples, or the same again.

- Under half of the samples arrive, by the clock: no EEG samples.
- Under 80% of them, over 30 s: bad signal.
- For 10 s, each second is an exact copy of one in the 30 s before: no EEG samples. Nothing is
  detected in it or learnt from it.

A stream that runs over 4% too fast for 30 s counts as "No EEG samples", with its real rate.
Detection goes on, but misses seizures. The cause is a wrong `sampling_frequency`, or more channels
in `float32` than `channels` names; from 25 channels on, one more is too little to show. In
`float32` with no counter, 4% too slow counts too.

A backlog is not too fast for as long as it makes up for a stall. After a new connection, it may
make up for 2 minutes.
"""

import math
import statistics
from collections import deque

import numpy as np

from onsetwatch.blocks import Floats
from onsetwatch.messaging.causes import cause
from onsetwatch.v1.device_pb2 import Cause

_WINDOW_SECONDS = 30
_STARVED_AFTER_SECONDS = 10
_STARVED_SHARE = 0.5
# Apart, so that a link which comes and goes gives one fault and not many.
_LOSSY_SHARE, _RECOVERED_SHARE = 0.8, 0.9
_SPAN_SECONDS, _SPANS = 10, 3
_RATE_TOLERANCE = 0.04  # 256 Hz for 250 does no harm; a 25th channel among 24 does
_LEAST_LEAD = 0.01
_BACKLOG_ON_OPENING_SECONDS = 120
_LONGEST_LOOP_SECONDS = 30
_FROZEN_SECONDS = 10
_LEAST_CHANGING_SHARE = 0.1  # a flat line repeats too, and is graded as flat


class PaceWatch:
    """Holds the samples that arrive against the clock, which needs no counter from the headset."""

    def __init__(self) -> None:
        self._arrivals: deque[tuple[float, float]] = deque()
        self._seconds = 0.0
        self._share = 1.0
        self.is_lossy = False

    @property
    def is_starved(self) -> bool:
        return self._share < _STARVED_SHARE

    @property
    def shortfall(self) -> Cause:
        # In coarse steps, or each heartbeat would bring a new cause.
        return cause("few-samples", percent=10 * math.ceil(10 * self._share))

    def note(self, seconds: float, now: float) -> None:
        self._seconds += seconds
        self._arrivals.append((now, self._seconds))
        while len(self._arrivals) > 1 and self._arrivals[1][0] <= now - _WINDOW_SECONDS:
            self._arrivals.popleft()
        then, seconds_then = self._arrivals[0]
        if now - then >= _STARVED_AFTER_SECONDS:
            self._share = (self._seconds - seconds_then) / (now - then)
        if now - then >= _WINDOW_SECONDS:
            self.is_lossy = self._share < (_RECOVERED_SHARE if self.is_lossy else _LOSSY_SHARE)


class RateWatch:
    """Notices a stream that keeps to another rate than the stated one.

    A backlog comes fast too, but it only makes up for what is owed. Too few samples mean a wrong
    rate only on a link that `is_lossless`, as raw numbers in a pipe are when a channel is missing.
    """

    def __init__(self, *, is_lossless: bool) -> None:
        self._least_share = 1 - _RATE_TOLERANCE if is_lossless else 0
        self._shares: deque[float] = deque(maxlen=_SPANS)
        self._began_at: float | None = None
        self._seconds = self._owed_seconds = 0.0
        self._steady_spans = 0
        self.wrong_share: float | None = None
        """Its real rate over the stated one, while that is wrong."""

    def note_new_connection(self, seconds_away: float) -> None:
        """A headset that was off all day has kept little of it."""
        self._owed_seconds = min(self._owed_seconds + seconds_away, _BACKLOG_ON_OPENING_SECONDS)
        self._began_at, self._steady_spans = None, 0

    def note(self, seconds: float, now: float) -> None:
        self._seconds += seconds
        if self._began_at is not None:
            if now - self._began_at < _SPAN_SECONDS:
                return
            self._judge(self._seconds, now - self._began_at)
        self._began_at, self._seconds = now, 0

    def _judge(self, seconds: float, elapsed: float) -> None:
        share, owed = seconds / elapsed, self._owed_seconds + elapsed - seconds
        self._steady_spans = self._steady_spans + 1 if abs(share - 1) <= _RATE_TOLERANCE else 0
        # What has not come by now has been lost.
        self._owed_seconds = 0 if self._steady_spans >= _SPANS else max(0, owed)
        if share > 1 + _RATE_TOLERANCE and owed >= 0:
            self._shares.clear()
            return
        self._shares.append(share)
        usual = statistics.median(self._shares)
        is_fast = usual > 1 + _RATE_TOLERANCE and min(self._shares) > 1 + _LEAST_LEAD
        if len(self._shares) == _SPANS and (is_fast or max(self._shares) < self._least_share):
            self.wrong_share = self.wrong_share or usual
        elif self._steady_spans >= _SPANS - 1:
            self.wrong_share = None


class RepeatWatch:
    """No second of real EEG ever comes twice, sample for sample."""

    def __init__(self, sampling_frequency: float) -> None:
        self._second = round(sampling_frequency)
        self._history = np.zeros(0)
        self._unchecked = 0
        self.repeated_seconds = 0

    @property
    def is_frozen(self) -> bool:
        return self.repeated_seconds >= _FROZEN_SECONDS

    def note(self, microvolts: Floats) -> None:
        # A running sum, since other ways to add may round differently in blocks of other sizes.
        marks = np.where(np.isfinite(microvolts), microvolts, 0).cumsum(axis=0)[-1]
        self._history = np.concatenate([self._history, marks])
        self._unchecked += microvolts.shape[1]
        while self._unchecked >= self._second:
            self._unchecked -= self._second
            stop = len(self._history) - self._unchecked
            self.repeated_seconds = self.repeated_seconds + 1 if self._has_come_before(stop) else 0
        self._history = self._history[-(_LONGEST_LOOP_SECONDS + 2) * self._second :]

    def _has_come_before(self, stop: int) -> bool:
        start = stop - self._second
        last = self._history[start:stop]
        if np.mean(np.diff(last) != 0) < _LEAST_CHANGING_SHARE:
            return False
        places = np.arange(max(0, start - _LONGEST_LOOP_SECONDS * self._second), start)
        for offset in range(0, self._second, self._second // 32):
            if not len(places := places[self._history[places + offset] == last[offset]]):
                return False
        return any(np.array_equal(self._history[at : at + self._second], last) for at in places)
