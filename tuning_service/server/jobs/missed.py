"""Tells whether the active profile has missed seizures that the one before it would have found."""

from collections.abc import Sequence
from contextlib import suppress

from onsetwatch.detectors import plugins
from onsetwatch.parallel.workers import Workers
from onsetwatch.profiles import default_profile, runs_here
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import Doubt
from tuning_service.fitting.examples.labelled import LabelledRecording
from tuning_service.fitting.scoring.comparison import compare


def count_missed(
    recordings: Sequence[LabelledRecording],
    before: Profile,
    active: Profile,
    doubts: Sequence[Doubt],
    workers: Workers,
) -> int:
    """Of the seizures that raised no alarm while `active` ran, those that only `before` finds."""
    unalarmed = [r for r in recordings if r.seizures and not (r.alarmed or r.is_repeat)]
    if not runs_here(before):
        return 0
    with suppress(plugins.FailedError):
        if runs_here(active):
            return len(compare(unalarmed, before, active, workers, doubts).lost)
    # It cannot be replayed, but the device has shown that it does not find them.
    found = compare(unalarmed, before, default_profile(), workers, doubts).running.seizures
    return sum(seizure.HasField("delay_seconds") for seizure in found)
