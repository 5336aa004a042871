"""The confirmer's features of labelled EEG, and the steps in which a seizure really shows."""

from collections.abc import Sequence

import numpy as np

from onsetwatch.blocks import Flags, Floats, Ints, to_ticks
from onsetwatch.detectors.confirmer import features
from onsetwatch.detectors.confirmer.baseline import Baseline
from onsetwatch.detectors.confirmer.tracker import to_steps
from onsetwatch.interval import Interval
from onsetwatch.signal.streaming import RunLength
from tuning_service.fitting.labelled import ConditionedExcerpt

CLEAR_RISE = 0.25  # about 28% in amplitude or slope, over 4 s
_NOTICED_AFTER_STEPS = to_steps(16)
_RELEASED_AFTER_STEPS = to_steps(30)


def labelled_features(measures: Floats, baseline: Baseline, seizures: Sequence[Interval]) -> Floats:
    """The features, with the baseline held as it is on a device that finds each seizure."""
    stream, parts, done = features.Features(baseline), [], 0

    def advance(step: int) -> None:
        nonlocal done
        stop = min(step, measures.shape[2])
        if stop > done:
            parts.append(stream.process(measures[..., done:stop]).astype(np.float32))
            done = stop

    for seizure in seizures:
        advance(to_steps(seizure.start) + _NOTICED_AFTER_STEPS)
        baseline.hold(forget_steps=0)
        advance(to_steps(seizure.end) + _RELEASED_AFTER_STEPS)
        baseline.release()
    advance(measures.shape[2])
    return np.concatenate(parts, axis=1)


def ictal_rows(excerpt: ConditionedExcerpt, ticks: Ints, values: Floats) -> Flags:
    """Which (channels, steps) show a seizure. Labels name no channel, and many show nothing."""
    rise = features.rise_of(values)
    # The third that rise most, or both of two.
    highest = np.sort(rise, axis=0)[-max(1, len(rise) // 3) if len(rise) > 2 else 0]
    inside = RunLength().count(excerpt.during(excerpt.seizures))[ticks] > to_ticks(2)
    return inside & (rise >= highest) & (rise > CLEAR_RISE)
