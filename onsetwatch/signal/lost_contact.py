"""Tells an electrode that has lost the skin from one that a convulsion drives to the rail.

Both clip. An open input clips on mains hum, whose harmonics then fold down into the EEG's band and
look like a steady rhythm. But hum repeats exactly, and muscle never does.
"""

import numpy as np

from onsetwatch.blocks import TICKS_PER_SECOND, Flags, Floats, by_tick, to_ticks
from onsetwatch.signal.streaming import History, RunLength, Slopes, Windows

# Half a second holds whole cycles of both 50 and 60 Hz, and so of every harmonic, aliased or not.
_LAG_TICKS = 2
_REPEATS_ABOVE = 0.4  # as a correlation
_HUM_TICKS = 2  # in a row; in one, muscle repeats that well by chance about once a minute
# The RMS of the signal's slope. No EEG is this steep; it is that of 180 µV RMS at 50 Hz.
_STEEP_UV_PER_SECOND = 56_000
_TICKS_AT_RAIL = 3  # of a second's four; two peaks can be equal by chance
_PINNED_SHARE = 0.5
_RECOVERY_TICKS = to_ticks(3)


class ContactMeter:
    def __init__(self, rows: int, sampling_frequency: int) -> None:
        self._rate = sampling_frequency
        self._lag = _LAG_TICKS * sampling_frequency // TICKS_PER_SECOND
        self._past = History(self._lag + 1)
        self._slopes = Slopes(rows)
        self._extremes = Windows(TICKS_PER_SECOND, np.nan)
        self._humming = RunLength()
        self._calm = RunLength(_RECOVERY_TICKS + 1)
        self._troubled, self._troubled_without_hum = RunLength(), RunLength()

    def process(self, samples: Floats, highest: Floats, lowest: Floats, on_either: Floats) -> Flags:
        """Where contact is lost, shaped (channels, ticks).

        The rest are each tick's extremes, and how many samples are at one. They are of the
        source's own values, as resampling blurs a rail.
        """
        ticks = highest.shape[1]
        recent = self._extremes.slide(np.array([highest, -lowest]))
        reached = (recent == recent.max(axis=0)).sum(axis=0)
        at_rail = (reached >= _TICKS_AT_RAIL).any(axis=0)
        clipped_hum = at_rail & (self._humming.count(self._is_hum(samples, ticks)) >= _HUM_TICKS)
        # An open input also sticks to one rail or the other. Alone, that could be a convulsion.
        pinned = on_either > _PINNED_SHARE * self._rate / TICKS_PER_SECOND
        troubled = self._calm.count(~(clipped_hum | pinned)) <= _RECOVERY_TICKS
        without_hum = self._troubled_without_hum.count(troubled & ~clipped_hum)
        return without_hum < self._troubled.count(troubled)

    def _is_hum(self, samples: Floats, ticks: int) -> Flags:
        _, energy = self._slopes.sums(samples, ticks)
        is_steep = energy > _STEEP_UV_PER_SECOND**2 / self._rate / TICKS_PER_SECOND
        if not is_steep.any():
            self._past.extend(samples[:, -self._lag - 1 :])
            return is_steep
        slopes = np.diff(self._past.extend(samples))
        now, before = (
            by_tick(slopes[:, self._lag :], ticks),
            by_tick(slopes[:, : -self._lag], ticks),
        )
        both = np.sqrt(energy * np.vecdot(before, before))
        return is_steep & (np.vecdot(now, before) > _REPEATS_ABOVE * both)
