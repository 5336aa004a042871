"""A profile on its way to taking over. It warms up beside the live one, a little at a time.

It takes the last 10 minutes of the ring. If that is too little, the state is "warming up". It waits
for an event to end, but not for ever: the event is then ended as not seen to end, and alarms anew
if the new profile sees it.

When it takes over, by what is going on:

- A warning: once that is 2 minutes old, or when the new profile alarms.
- An alarm: once that is 15 minutes old, or someone calls it false or over while the new profile
  sees nothing.
- Flat EEG: after 10 minutes.

A profile that differs only in its version keeps the baseline. One that comes before the headset has
connected is taken, and gives way to the last one if it does not fit.
"""

import time
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from edge_agent.alarms.detection import in_parts
from edge_agent.alarms.feed import Feed
from onsetwatch.blocks import Floats
from onsetwatch.pipeline import Pipeline
from onsetwatch.runtime.running import uptime
from onsetwatch.v1.profile_pb2 import Profile

_TURN_SECONDS = 0.05  # of work, between two blocks of the live profile
_LONGEST_LEARNING_SECONDS = 30  # on a slow device, what is left of the earlier EEG is passed over


class Successor:
    def __init__(
        self, profile: Profile, feed: Feed, earlier: Iterable[tuple[Floats, float]]
    ) -> None:
        """`earlier` leads up to the feed's last seconds. Raises `ProfileError` if it is unfit."""
        self.profile, self.stream, self._feed = profile, feed.stream, feed
        self.pipeline = Pipeline(profile, feed.stream.labels, feed.stream.sampling_frequency)
        self._earlier: Iterator[tuple[Floats, float]] = in_parts(earlier)
        self._later = deque((samples, 0.0) for samples in feed.recent)
        self._began_at = uptime()
        self._fed_seconds = self._owed_seconds = 0.0

    @property
    def origin(self) -> float:
        """Once it has caught up: the stream seconds at which its pipeline began."""
        return self._feed.seconds - self._fed_seconds

    def follow(self, samples: Floats) -> None:
        self._later.append((samples, 0))
        self._owed_seconds += samples.shape[1] / self.stream.sampling_frequency

    def follow_gap(self, seconds: float) -> None:
        self._later.append((np.empty((len(self.stream.labels), 0)), seconds))

    def catch_up(self) -> bool:
        """Whether it has. Each turn gains on the stream, however slow the profile."""
        if uptime() - self._began_at > _LONGEST_LEARNING_SECONDS:
            self._earlier = iter(())
        stop_at = time.monotonic() + _TURN_SECONDS
        while part := next(self._earlier, None) or (self._later.popleft() if self._later else None):
            samples, gap_seconds = part
            self.pipeline.process(samples)
            self.pipeline.skip(gap_seconds)
            seconds = samples.shape[1] / self.stream.sampling_frequency
            self._fed_seconds += seconds + gap_seconds
            self._owed_seconds -= seconds
            if self._owed_seconds < 0 and time.monotonic() > stop_at:
                break
        self._owed_seconds = 0
        return part is None
