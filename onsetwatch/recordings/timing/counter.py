"""Counts lost samples from a column that numbers them."""

import numpy as np

from onsetwatch.blocks import Floats, Ints


class SampleCounter:
    """Its step and where it wraps are learnt, as each maker and version has its own."""

    def __init__(self, step: float, modulus: float | None) -> None:
        self._step = step
        self._modulus = modulus

    @classmethod
    def learn(cls, values: Floats) -> "SampleCounter | None":
        """None unless it rises by one step in most rows, and takes nearly all of its values."""
        values = values[~np.isnan(values)]
        steps = np.diff(values)
        step = float(np.median(steps)) if len(steps) else 0
        if step not in (1, 2) or np.mean(steps == step) < 0.8:
            return None
        wraps = np.flatnonzero(steps < 0)
        if not len(wraps):
            return cls(step, None)
        low, high = np.percentile(values, [0.1, 99.9], method="nearest")  # past a corrupt value
        modulus = float(high - low + step)
        return cls(step, modulus) if len(np.unique(values)) * step >= 0.9 * modulus else None

    def lost_before(self, values: Floats) -> Ints:
        """For each row but the first."""
        lost = self._lost(np.diff(values), 1)
        # A value out of line between two that agree is corrupt, and no loss.
        corrupt = np.flatnonzero((lost[:-1] != 0) & (self._lost(values[2:] - values[:-2], 2) == 0))
        lost[corrupt] = lost[corrupt + 1] = 0
        return np.clip(np.nan_to_num(lost), 0, 2**40).astype(np.int64)

    def _lost(self, steps: Floats, rows: int) -> Floats:
        return (steps % self._modulus if self._modulus else steps) // self._step - rows
