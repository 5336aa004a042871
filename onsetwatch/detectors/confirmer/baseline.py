"""What is usual for each channel: the last five minutes of its good signal, seizures left out.

A seizure must not spoil it:

- It learns nothing during a seizure, however long, and unlearns the seizure's first seconds, which
  it took in before the alarm.
- If a caregiver calls the alarm false or over and the evidence goes on, it learns again once the
  event is 15 minutes old. An event that never ended would hide the next seizure.
- EEG is often suppressed after a seizure, and the recovery would look like a new one. So for 15
  minutes it ignores EEG of under half its amplitude.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from onsetwatch import kernels
from onsetwatch.blocks import Floats
from onsetwatch.detectors.confirmer.measures import LEVELS, NARROW_BANDS, NARROW_ROWS
from onsetwatch.detectors.protocol import check_numbers
from onsetwatch.signal.streaming import Every, History

BASELINE_ROWS = [*range(len(LEVELS)), *range(NARROW_ROWS.start, NARROW_ROWS.stop)]
"""The measures that have a baseline."""
_ENTRY_STEPS = 4  # one entry every 2 s, so that their windows do not overlap
# An entry comes 4 s late, and then waits for up to 16 s more before it counts. That keeps a seizure
# out of its own baseline until it has been noticed.
_LAG_STEPS = 8
_WAITING_ENTRIES = 8
ENTRIES = 150
_FEWEST_ENTRIES = 3
_PRIOR_ENTRIES = 15  # the weight of a profile's baseline
_PRIOR_SPREAD = 0.4  # about as far as quiet EEG strays from its median
_AMPLITUDE_ROW = list(LEVELS).index("amplitude")
_SUPPRESSED = np.log(0.5)
_SUPPRESSION_ENTRIES = 450  # 15 minutes
_QUANTILES = np.array([0.5, 0.85, 0.97])
_FULL_PLACES = (_QUANTILES * (ENTRIES - _WAITING_ENTRIES - 1)).astype(np.intp)


class Baseline:
    """Bad signal adds nothing and pushes nothing out, so the baseline outlasts any gap."""

    def __init__(self, channels: Sequence[str], prior: Mapping[str, Sequence[float]]) -> None:
        """Only a profile from before version 3 has a `prior`, and it reads no narrow band."""
        # Oldest first. Infinity stands for no entry, as it sorts last.
        self._entries = np.full((len(channels), len(BASELINE_ROWS), ENTRIES), np.inf, np.float32)
        spread = np.linspace(-_PRIOR_SPREAD, _PRIOR_SPREAD, _PRIOR_ENTRIES)
        # In this order, forgetting some of them tilts nothing.
        from_the_middle = spread[np.argsort(np.abs(spread))]
        for row, name in enumerate(channels):
            if name in prior:
                levels = check_numbers("baseline levels", prior[name], len(LEVELS), len(LEVELS))
                levels = np.pad(levels, (0, NARROW_BANDS))
                self._entries[row, :, -_PRIOR_ENTRIES:] = levels[:, None] + from_the_middle
        self._lag = History(_LAG_STEPS, np.nan)
        self._sampling = Every(_ENTRY_STEPS, _ENTRY_STEPS - 1)
        self._ordered: Floats | None = None
        """While all are full, the entries that count."""
        self._quantiles = self._measure()
        self._suppression_left = 0
        self.held = False

    def process(self, levels: Floats) -> Floats:
        """The median, high and top of (channels, levels, steps), stacked; NaN while it has none."""
        steps = levels.shape[2]
        lagged = self._lag.extend(levels)
        quantiles = np.empty((len(_QUANTILES), *levels.shape))
        done = 0
        for step in self._sampling.within(steps).tolist():
            if not self.held:
                quantiles[..., done:step] = self._quantiles[..., None]
                done = step
                self._add(lagged[..., step])
        quantiles[..., done:] = self._quantiles[..., None]
        return quantiles

    def hold(self, forget_steps: int) -> None:
        """Stop learning, and unlearn the steps since the seizure was noticed."""
        self.held = True
        for entries in self._entries:
            spare = int(np.isfinite(entries[0]).sum()) - _FEWEST_ENTRIES
            count = max(0, min(forget_steps // _ENTRY_STEPS, spare))
            entries[:] = np.roll(entries, count, axis=1)
            entries[:, :count] = np.inf
        self._quantiles = self._measure()

    def release(self) -> None:
        self.held = False

    def expect_suppression(self) -> None:
        """For a while, do not learn from faint EEG. Its recovery would look like a seizure."""
        self._suppression_left = _SUPPRESSION_ENTRIES

    def _add(self, levels: Floats) -> None:
        good = ~np.isnan(levels[:, 0])
        if self._suppression_left:
            self._suppression_left -= 1
            rise = levels[:, _AMPLITUDE_ROW] - self._quantiles[0, :, _AMPLITUDE_ROW]
            good &= ~(rise < _SUPPRESSED)
        shifted = np.concatenate([self._entries[..., 1:], levels[..., None]], axis=2, dtype="f")
        before, self._entries = self._entries, shifted
        if not good.all():
            shifted[~good] = before[~good]
        elif self._ordered is not None and np.isfinite(levels).all():
            coming = before[..., -_WAITING_ENTRIES]
            kernels.replace_sorted(self._ordered, before[..., 0], coming)
            self._quantiles = self._ordered.transpose(2, 0, 1)[_FULL_PLACES]
            return
        self._quantiles = self._measure()

    def _measure(self) -> Floats:
        self._ordered = None
        if self._entries[:, 0, 0].max() < np.inf:  # all are full, as they nearly always are
            ordered = np.ascontiguousarray(np.sort(self._entries[..., :-_WAITING_ENTRIES]))
            self._ordered = ordered if np.isfinite(self._entries).all() else None
            return ordered.transpose(2, 0, 1)[_FULL_PLACES]
        counts = np.isfinite(self._entries[:, 0]).sum(axis=1)
        waiting = np.clip((counts - _FEWEST_ENTRIES) // 2, 0, _WAITING_ENTRIES)
        counted = np.arange(ENTRIES) < ENTRIES - waiting[:, None, None]
        ordered = np.sort(np.where(counted, self._entries, np.inf))
        places = np.outer(_QUANTILES, counts - waiting - 1).astype(np.intp)
        found = ordered[np.arange(len(counts)), :, places]
        return np.where(counts[:, None] >= _FEWEST_ENTRIES, found, np.nan)
