"""Grades each channel's signal, tick by tick."""

import numpy as np

from onsetwatch.blocks import TICKS_PER_SECOND, Flags, Floats, Ints, by_tick
from onsetwatch.streaming import Windows
from onsetwatch.v1.device_pb2 import QUALITY_FLAT, QUALITY_GOOD, QUALITY_MISSING

CAUSES: dict[int, str] = {QUALITY_MISSING: "samples are missing", QUALITY_FLAT: "flat"}
_FLAT_UV = 0.5


def is_usable(grades: Ints) -> Flags:
    return grades == QUALITY_GOOD


class QualityMeter:
    def __init__(self, rows: int, sampling_frequency: int) -> None:
        self._ranges = Windows(TICKS_PER_SECOND, np.inf)

    def process(self, samples: Floats, missing: Floats) -> Ints:
        """Grade unfiltered `samples`, given the share of each tick that is `missing`."""
        ranges = np.ptp(by_tick(samples, missing.shape[1]), axis=2)
        flat = self._ranges.slide(ranges).max(axis=2) < _FLAT_UV
        return np.select([missing > 0.5, flat], [QUALITY_MISSING, QUALITY_FLAT], QUALITY_GOOD)
