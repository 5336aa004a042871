"""Replays a candidate beside the running profile, on whole recordings, with the device's code."""

from collections.abc import Sequence

from onsetwatch.errors import ProfileError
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
    tasks = [(labelled, profile) for labelled in recordings for profile in (running, candidate)]
    scores = workers.run("replaying beside the running profile", score_recording, tasks)
    old, new = total(scores[0::2]), total(scores[1::2])
    seizures = [
        Span(recording=labelled.name, start_seconds=seizure.start, end_seconds=seizure.end)
        for labelled in recordings
        for seizure in labelled.seizures
    ]
    # A seizure that raised an alarm on the device counts as found, even if a replay of its clip,
    # which starts cold, does not find it.
    alarmed = [
        seizure in labelled.alarmed for labelled in recordings for seizure in labelled.seizures
    ]
    return Comparison(
        running_version=running.version,
        running=to_message(old, seizures),
        candidate=to_message(new, seizures),
        lost=[
            seizure
            for seizure, live, before, after in zip(
                seizures, alarmed, old.delays, new.delays, strict=True
            )
            if (live or before is not None) and after is None
        ],
    )
