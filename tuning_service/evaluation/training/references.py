"""Makes tuning's reference: other people's near misses and seizures, as a new person's score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from onsetwatch.blocks import Floats
from onsetwatch.detectors.confirmer import features
from onsetwatch.detectors.confirmer.scorer import Scorer
from onsetwatch.v1.confirmer_pb2 import Confirmer
from tuning_service.causes import TuningError
from tuning_service.evaluation.training.thresholds import Background
from tuning_service.fitting.examples.moments import Moment, find_moments
from tuning_service.fitting.examples.reference import Reference, Space, Table

_LEAD_SECONDS = 30  # what came earlier hardly bears on a peak
_AFTER_SECONDS = 5
_MOST_NEAR_MISSES_OF_A_FOLD = 150


@dataclass(frozen=True)
class Unseen:
    """Some people's EEG, with a model that has not seen them."""

    settings: Confirmer
    backgrounds: Sequence[Background]
    seizures: Sequence[Floats]

    def peaks(self) -> list[float]:
        scorer = Scorer(self.settings)
        return [peak for eeg in self.backgrounds for peak in eeg.peaks(self.settings, scorer)]

    def near_misses(self) -> list[Moment]:
        scorer = Scorer(self.settings)
        moments = [
            moment
            for eeg in self.backgrounds
            for moment in find_moments(self.settings, scorer, eeg.good, eeg.risen, eeg.risen_values)
        ]
        moments.sort(key=lambda moment: -moment.peak)
        return [_around_peak(moment) for moment in moments[:_MOST_NEAR_MISSES_OF_A_FOLD]]

    def seizure_moments(self) -> list[Moment]:
        scorer, found = Scorer(self.settings), []
        for values in self.seizures:
            rise = features.rise_of(values)[None]
            risen = rise > features.LEAST_RISE
            moments = find_moments(
                self.settings, scorer, np.isfinite(rise), risen, values[risen[0]]
            )
            if moments:
                found.append(_around_peak(max(moments, key=lambda moment: moment.peak), 0))
        return found


def _around_peak(moment: Moment, after_seconds: float = _AFTER_SECONDS) -> Moment:
    from_peak = moment.times - moment.noticed_at(np.inf)
    return moment.part((from_peak >= -_LEAD_SECONDS) & (from_peak <= after_seconds))


def make_reference(folds: Sequence[Unseen]) -> Reference:
    by_fold = [fold.near_misses() for fold in folds]
    background = [moment for misses in by_fold for moment in misses]
    seizures = [moment for fold in folds for moment in fold.seizure_moments()]
    if not background or not seizures:
        raise TuningError("training the confirmer needs more seizures, and background too")
    values = np.vstack([moment.values for moment in [*background, *seizures]], dtype=np.float64)
    space = Space.of(values)
    risen = [eeg.risen_values for fold in folds for eeg in fold.backgrounds]
    total = np.sum([rows.sum(axis=0, dtype=np.float64) for rows in risen], axis=0)
    return Reference(
        space,
        Table.of(background, space),
        np.repeat(np.arange(len(by_fold)), [len(misses) for misses in by_fold]),
        Table.of(seizures, space),
        space.place(total / sum(map(len, risen))),
    )
