"""Compares profiles on all of a patient's stored EEG. Only a side process imports this."""

from collections.abc import Sequence
from functools import cache

from onsetwatch.errors import ProfileError
from onsetwatch.parallel.workers import Progress, Workers
from onsetwatch.pipeline import Pipeline
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import Span
from onsetwatch.v1.tuning_pb2 import Comparison
from tuning_service.fitting.examples.labelled import LabelledRecording
from tuning_service.fitting.scoring.comparison import compare
from tuning_service.fitting.scoring.replays import Replays
from tuning_service.server.rollouts.running import device_setting
from tuning_service.server.storage.schema import find_patient
from tuning_service.server.storage.store import Store
from tuning_service.server.storage.stored_recordings import load_stored_recordings


def compare_on_stored(
    store: Store,
    patient_id: str,
    running: Sequence[Profile],
    candidate: Profile,
    is_pushed: bool,
    progress: Progress,
) -> tuple[Comparison, str]:
    """With that one of the `running` profiles against which it loses most.

    A pushed profile may not fit some EEG. The seizures there count as lost, and the text says
    why. A tuned one fits the present headset, and builds on what a device runs on any other.
    """
    with store.database.read() as session:
        patient = find_patient(session, patient_id)
        doubts, replays = patient.doubted, Replays(device_setting(patient))
    recordings = load_stored_recordings(store, patient_id)
    unfit = _unfit(candidate, recordings) if is_pushed else {}
    fit = [labelled for labelled in recordings if labelled.name not in unfit]
    workers = Workers(None, progress)
    comparisons = [compare(fit, each, candidate, workers, doubts, replays) for each in running]
    worst = max(comparisons, key=lambda comparison: len(comparison.lost))
    for labelled in recordings:
        if labelled.name in unfit and not labelled.is_repeat:
            for seizure in labelled.seizures:
                span = Span(
                    recording=labelled.name,
                    start_seconds=seizure.start,
                    end_seconds=seizure.end,
                )
                worst.lost.append(span)
                for score in (worst.running, worst.candidate):
                    score.seizures.add(seizure=span)
    return worst, next(reversed(unfit.values()), "")


def _unfit(profile: Profile, recordings: Sequence[LabelledRecording]) -> dict[str, str]:
    """Why it cannot run on a recording, by that one's name."""

    @cache
    def why_not(labels: tuple[str, ...], sampling_frequency: float) -> str:
        try:
            Pipeline(profile, labels, sampling_frequency)
        except ProfileError as error:
            return str(error)
        return ""

    return {
        each.name: why
        for each in recordings
        if (why := why_not(tuple(each.recording.labels), each.recording.sampling_frequency))
    }
