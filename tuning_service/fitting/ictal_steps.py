"""Finds the channels and moments in which a labelled seizure really shows."""

import numpy as np

from onsetwatch.blocks import Flags, Floats, Ints, to_ticks
from onsetwatch.detectors.confirmer import measures as features
from onsetwatch.signal.streaming import RunLength
from tuning_service.fitting.labelled import ConditionedExcerpt

CLEAR_RISE = 0.25  # about 28% in amplitude or slope, over 4 s
_RECENT_RISE = features.columns("amplitude_rise_4s", "slope_rise_4s")


def rise_of(values: Floats) -> Floats:
    """Minus infinity where the features are not known."""
    return np.where(np.isnan(values[..., 0]), -np.inf, values[..., _RECENT_RISE].max(axis=-1))


def ictal_rows(excerpt: ConditionedExcerpt, ticks: Ints, values: Floats) -> Flags:
    """Which (channels, steps) show a seizure. Labels name no channel, and many show nothing."""
    rise = rise_of(values)
    highest = np.sort(rise, axis=0)[-max(1, len(rise) // 3) if len(rise) > 2 else 0]
    inside = RunLength().count(excerpt.during(excerpt.seizures))[ticks] > to_ticks(2)
    return inside & (rise >= highest) & (rise > CLEAR_RISE)
