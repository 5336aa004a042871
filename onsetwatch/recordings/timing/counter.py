"""Counts lost samples from a column that numbers them."""

import math

import numpy as np

from onsetwatch.blocks import Floats, Ints

_LONGEST_AT_A_WRAP = 1024


class SampleCounter:
    """Its step and where it wraps are learnt, as each maker and version has its own."""

    def __init__(self, step: float, modulus: float | None) -> None:
        self._step = step
        self._modulus = modulus

    @classmethod
    def learn(cls, values: Floats) -> "SampleCounter | None":
        """None unless it rises by one step in most rows, and wraps where it should."""
        values = values[~np.isnan(values)]
        steps = np.diff(values)
        step = float(np.median(steps)) if len(steps) else 0
        if step not in (1, 2) or np.mean(steps == step) < 0.8:
            return None
        counted = values[np.flatnonzero(steps == step)]  # so no corrupt value is among them
        modulus = float(np.ptp(counted) + 2 * step)
        wraps = steps[steps < 0]
        clean_wraps = np.sum(wraps == step - modulus)
        # One fall may be a restart, unless it comes where a counter of so many bits would wrap.
        if clean_wraps < (1 if math.log2(modulus).is_integer() else 2):
            return cls(step, None) if len(wraps) <= 2 else None
        return cls(step, modulus)

    def lost_before(self, values: Floats) -> Ints:
        """For each row but the first."""
        lost = self._lost(np.diff(values), 1)
        # A value out of line between two that agree is corrupt, and no loss.
        corrupt = np.flatnonzero((lost[:-1] != 0) & (self._lost(values[2:] - values[:-2], 2) == 0))
        lost[corrupt] = lost[corrupt + 1] = 0
        lost[(np.diff(values) < 0) & (lost > _LONGEST_AT_A_WRAP)] = 0  # it was started again
        return np.clip(np.nan_to_num(lost), 0, 2**40).astype(np.int64)

    def _lost(self, steps: Floats, rows: int) -> Floats:
        return (steps % self._modulus if self._modulus else steps) // self._step - rows
