"""A recording as the confirmer sees it, worked out once for all the models that are tried."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from onsetwatch.blocks import Block, Flags, Floats, Ints, any_row, to_ticks
from onsetwatch.detectors import build_detector, confirmer
from onsetwatch.detectors.confirmer import measures as features
from onsetwatch.interval import Interval
from onsetwatch.profiles import SAMPLING_FREQUENCY, confirmed_rule, warning_detectors
from onsetwatch.rule import AlarmRule, Kind
from onsetwatch.scoring import Score, score
from onsetwatch.signal.streaming import RunLength
from onsetwatch.v1.confirmer_pb2 import Confirmer
from tuning_service.fitting.ictal_steps import CLEAR_RISE, ictal_rows, rise_of
from tuning_service.fitting.labelled import (
    ConditionedExcerpt,
    LabelledRecording,
    cut,
    shared_channels,
)

_LEAD_IN_SECONDS = 20  # with less, a recording has no baseline of its own
_EASY_SHARE = 0.03


@dataclass(frozen=True)
class RecordingFeatures:
    name: str
    seizures: tuple[Interval, ...]
    duration: float
    has_lead_in: bool
    ticks: Ints
    values: Floats
    """(channels, steps, features)"""
    ictal: Flags
    """The rows of `values` to learn from as seizure, and as background."""
    quiet: Flags
    warnings: dict[str, Flags]
    """Where the default profile's other detectors are active."""

    def pooled(self, settings: Confirmer) -> Floats:
        scores = confirmer.pool(
            confirmer.Scorer(settings).score(self.values), settings.most_channels_needed
        )
        return confirmer.by_ticks(scores, self.ticks, to_ticks(self.duration))

    def score(self, pooled: Floats, threshold: float, hold_seconds: float) -> Score:
        """What the default profile would do with these scores."""
        confirmed = RunLength().count(pooled[None] > threshold) > to_ticks(hold_seconds)
        activity = self.warnings | {"confirmer": confirmed}
        changes = AlarmRule(confirmed_rule(), dict.fromkeys(activity, ("",))).process(activity)
        return score(
            [c.at_seconds for c in changes if c.kind is Kind.ALARM], self.seizures, self.duration
        )


def patient_features(recordings: Sequence[LabelledRecording]) -> list[RecordingFeatures]:
    measured = []
    for labelled in recordings:
        channels = shared_channels([labelled])
        for excerpt in cut(labelled):
            conditioned = excerpt.load(channels)
            ticks, measures = features.Measures(len(channels), SAMPLING_FREQUENCY).process(
                conditioned.block
            )
            warnings = {
                entry.id: any_row(
                    build_detector(entry, channels, SAMPLING_FREQUENCY).process(conditioned.block)
                )[None]
                for entry in warning_detectors()
            }
            # The samples are done with, and a database's worth would not fit in memory.
            light = replace(
                conditioned, block=Block(conditioned.block.samples[:0], conditioned.block.usable)
            )
            measured.append(_Measured(light, channels, ticks, measures, warnings))
    random = np.random.default_rng(0)
    found = []
    for one in measured:
        conditioned = one.conditioned
        has_lead_in = not conditioned.seizures or conditioned.seizures[0].start >= _LEAD_IN_SECONDS
        borrowed = {} if has_lead_in else _borrow_baseline(one.channels, measured)
        values = (
            features.Context(one.channels, borrowed, firm=True)
            .process(one.measures)
            .astype(np.float32)
        )
        rise = rise_of(values)
        # Background in which nothing rises is plentiful and teaches little.
        worth = (rise > CLEAR_RISE) | (
            np.isfinite(rise) & (random.random(rise.shape) < _EASY_SHARE)
        )
        found.append(
            RecordingFeatures(
                conditioned.name,
                conditioned.seizures,
                conditioned.duration,
                has_lead_in,
                one.ticks,
                values,
                ictal_rows(conditioned, one.ticks, values),
                worth & conditioned.background[one.ticks],
                one.warnings,
            )
        )
    return found


@dataclass(frozen=True)
class _Measured:
    conditioned: ConditionedExcerpt
    channels: tuple[str, ...]
    ticks: Ints
    measures: Floats
    warnings: dict[str, Flags]


def _borrow_baseline(
    channels: Sequence[str], measured: Sequence[_Measured]
) -> dict[str, list[float]]:
    """From the patient's background, or failing that from the first 2 s of each of their clips."""
    baseline = {}
    for name in channels:
        own = [
            (m, m.measures[m.channels.index(name), : len(features.LEVELS)])
            for m in measured
            if name in m.channels
        ]
        levels = np.hstack([values[:, m.conditioned.background[m.ticks]] for m, values in own])
        if levels.shape[1] < 60:
            levels = np.hstack([values[:, 3:5] for _, values in own])
        usual = features.median_levels(levels)
        if usual.size:
            baseline[name] = usual.tolist()
    return baseline
