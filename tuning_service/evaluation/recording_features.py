"""A recording as the confirmer sees it, worked out once for all the models that are tried."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from onsetwatch.blocks import Flags, Floats, Ints
from onsetwatch.detectors.confirmer import features
from onsetwatch.detectors.confirmer.baseline import ENTRIES, Baseline
from onsetwatch.detectors.confirmer.measures import LEVEL_ROWS, Measures, median_levels
from onsetwatch.profiles import SAMPLING_FREQUENCY
from tuning_service.evaluation.confirmer_inputs import ictal_rows, labelled_features
from tuning_service.fitting.labelled import (
    ConditionedExcerpt,
    Excerpt,
    LabelledRecording,
    cut,
    shared_channels,
)

_LEAD_IN_SECONDS = 20  # with less, a recording has no baseline of its own
_CHANNEL_SECONDS = 10_800
_FEWEST_BACKGROUND_STEPS = 60


@dataclass(frozen=True)
class RecordingFeatures:
    """Of one excerpt. The flags and `rise` are shaped (channels, steps)."""

    excerpt: ConditionedExcerpt
    has_lead_in: bool
    values: Floats
    """(channels, steps, features)"""
    rise: Floats
    ictal: Flags
    background: Flags
    """For each step, whether an alarm would be false."""
    usual_levels: list[Floats]
    """For each channel; empty where they are not known."""


@dataclass(frozen=True)
class _Measured:
    excerpt: Excerpt
    channels: tuple[str, ...]
    ticks: Ints
    measures: Floats
    background: Flags

    def levels(self, channel: str) -> Floats:
        return self.measures[self.channels.index(channel), LEVEL_ROWS]


def patient_features(recordings: Sequence[LabelledRecording]) -> Iterator[RecordingFeatures]:
    """One excerpt at a time, as the samples of a whole database would not fit in memory."""
    measured = [_measure(excerpt) for labelled in recordings for excerpt in _excerpts(labelled)]
    for one in measured:
        excerpt = one.excerpt.load(one.channels)
        has_lead_in = not excerpt.seizures or excerpt.seizures[0].start >= _LEAD_IN_SECONDS
        usual = [_usual_levels(name, [one] if has_lead_in else measured) for name in one.channels]
        known = {
            name: own.tolist() for name, own in zip(one.channels, usual, strict=True) if own.size
        }
        baseline = Baseline(one.channels, {} if has_lead_in else known, ENTRIES)
        values = labelled_features(one.measures, baseline, excerpt.seizures)
        ictal = ictal_rows(excerpt, one.ticks, values)
        rise = features.rise_of(values)
        yield RecordingFeatures(excerpt, has_lead_in, values, rise, ictal, one.background, usual)


def _excerpts(labelled: LabelledRecording) -> list[Excerpt]:
    """As long as memory allows, since each starts cold, and a device in use seldom does."""
    return cut(labelled, max(600, _CHANNEL_SECONDS // len(labelled.recording.labels)))


def _measure(excerpt: Excerpt) -> _Measured:
    channels = shared_channels([excerpt.labelled])
    conditioned = excerpt.load(channels)
    ticks, measures = Measures(len(channels), SAMPLING_FREQUENCY).process(conditioned.block)
    return _Measured(
        excerpt, channels, ticks, measures.astype(np.float32), conditioned.background[ticks]
    )


def _usual_levels(channel: str, measured: Sequence[_Measured]) -> Floats:
    """From the background, or failing that from the first 2 s of each clip."""
    having = [one for one in measured if channel in one.channels]
    levels = np.hstack([one.levels(channel)[:, one.background] for one in having])
    if levels.shape[1] < _FEWEST_BACKGROUND_STEPS:
        levels = np.hstack([levels, *(one.levels(channel)[:, 3:5] for one in having)])
    return median_levels(levels)
