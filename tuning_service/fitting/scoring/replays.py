"""Runs profiles on a patient's excerpts with the device's own code, each pair only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from onsetwatch.detectors import plugins
from onsetwatch.detectors.rule import alarms_of
from onsetwatch.errors import ProfileError
from onsetwatch.interval import Interval
from onsetwatch.measuring.scoring import Score, is_false, score, total
from onsetwatch.parallel.workers import Workers
from onsetwatch.pipeline import Pipeline, replay
from onsetwatch.profiles import behaviour, default_profile
from onsetwatch.v1.profile_pb2 import Profile
from tuning_service.fitting.examples.labelled import Excerpt
from tuning_service.fitting.scoring.budget import Rate

_LATER_SECONDS = 10  # another profile's alarm for the same cause may come so much sooner or later


@dataclass(frozen=True)
class Replayed:
    excerpt: Excerpt
    alarms: Sequence[float]
    """In the recording's time."""

    def alarms_in(self, event: Interval) -> bool:
        span = event.widened(_LATER_SECONDS)
        return any(span.start <= at <= span.end for at in self.alarms)

    @cached_property
    def score(self) -> Score:
        """An alarm for an event whose label is in doubt is not counted as false."""
        excerpt = self.excerpt
        unsure = [event.widened(_LATER_SECONDS) for event in excerpt.labelled.doubted]
        times = [
            at - excerpt.span.start
            for at in self.alarms
            if not (is_false(at, excerpt.labels) and any(s.start <= at <= s.end for s in unsure))
        ]
        return score(times, excerpt.seizures, excerpt.span.duration)


def score_of(replayed: Sequence[Replayed]) -> Score:
    """Over the EEG that was replayed, without its weights."""
    return total(replay.score for replay in replayed)


def rate_of(replayed: Sequence[Replayed], unstored_seconds: float) -> Rate:
    """Over all the monitoring that the excerpts stand for."""
    return Rate.of(((replay.score, replay.excerpt.weight) for replay in replayed), unstored_seconds)


class Replays:
    """Remembers alarms, and not scores, so a corrected label needs no new replay."""

    def __init__(self, setting: str = "balanced") -> None:
        self._setting = setting
        self._alarms: dict[bytes, dict[tuple[str, Interval], list[float]]] = {}

    def run(
        self, profile: Profile, excerpts: Sequence[Excerpt], workers: Workers
    ) -> list[Replayed]:
        def key(excerpt: Excerpt) -> tuple[str, Interval]:
            return excerpt.labelled.name, excerpt.span

        known = self._alarms.setdefault(behaviour(profile), {})
        new = [excerpt for excerpt in excerpts if key(excerpt) not in known]
        tasks = [(excerpt, profile, self._setting) for excerpt in new]
        found = workers.run("replaying", _alarm_times, tasks)
        known.update(zip(map(key, new), found, strict=True))
        return [Replayed(excerpt, known[key(excerpt)]) for excerpt in excerpts]

    def run_as_live(
        self, profile: Profile, excerpts: Sequence[Excerpt], workers: Workers
    ) -> list[Replayed]:
        """As on a device, the built-in profile takes over from a plugin that fails."""
        try:
            return self.run(profile, excerpts, workers)
        except plugins.FailedError:
            return self.run(default_profile(self._setting), excerpts, workers)


def _alarm_times(excerpt: Excerpt, profile: Profile, setting: str) -> list[float]:
    recording, span = excerpt.labelled.recording, excerpt.span
    try:
        pipeline = Pipeline(profile, recording.labels, recording.sampling_frequency)
    except ProfileError:  # it lacks the channels, and a device would then do this
        pipeline = Pipeline(
            default_profile(setting), recording.labels, recording.sampling_frequency
        )
    changes = replay(recording, pipeline, span.start, span.end)
    return [span.start + alarm.onset for alarm in alarms_of(changes)]
