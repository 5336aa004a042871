"""Replays a candidate beside the running profile, on whole recordings, with the device's code."""

from collections.abc import Iterator, Sequence

from onsetwatch.errors import ProfileError
from onsetwatch.interval import Interval
from onsetwatch.pipeline import detect
from onsetwatch.profiles import default_profile
from onsetwatch.scoring import Score, score, total
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import Span
from onsetwatch.v1.tuning_pb2 import Comparison
from tuning_service.fitting.labelled import LabelledRecording
from tuning_service.fitting.scores import to_message
from tuning_service.fitting.workers import Workers


def score_recording(labelled: LabelledRecording, profile: Profile) -> Score:
    try:
        alarms = detect(labelled.recording, profile)
    except ProfileError:  # it lacks the channels, and a device would then do this
        alarms = detect(labelled.recording, default_profile())
    return score([alarm.onset for alarm in alarms], labelled.seizures, labelled.recording.duration)


def compare(
    recordings: Sequence[LabelledRecording], running: Profile, candidate: Profile, workers: Workers
) -> Comparison:
    def replay(profile: Profile, stage: Workers) -> Score:
        tasks = [(labelled, profile) for labelled in recordings]
        return total(stage.run("replaying beside the running profile", score_recording, tasks))

    running_score = replay(running, workers.within(0, 0.5))
    candidate_score = replay(candidate, workers.within(0.5, 1))
    seizures, lost = [], []
    for index, (labelled, seizure) in enumerate(_each_seizure(recordings)):
        span = Span(recording=labelled.name, start_seconds=seizure.start, end_seconds=seizure.end)
        seizures.append(span)
        # One that raised an alarm on the device counts as found, even if a replay of its clip,
        # which starts cold, does not find it.
        found_before = seizure in labelled.alarmed or running_score.delays[index] is not None
        if found_before and candidate_score.delays[index] is None:
            lost.append(span)
    return Comparison(
        running_version=running.version,
        running=to_message(running_score, seizures),
        candidate=to_message(candidate_score, seizures),
        lost=lost,
    )


def _each_seizure(
    recordings: Sequence[LabelledRecording],
) -> Iterator[tuple[LabelledRecording, Interval]]:
    for labelled in recordings:
        for seizure in labelled.seizures:
            yield labelled, seizure
