"""The whole of detection. The device, `detect`, tuning and evaluation all run this."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from onsetwatch.blocks import TICKS_PER_SECOND, Block, Flags, Floats, any_row
from onsetwatch.detectors.confirmer.confirming import REVIEW_SECONDS
from onsetwatch.detectors.methods import build_detector
from onsetwatch.detectors.protocol import Scoring
from onsetwatch.detectors.rule import Alarm, AlarmRule, Change, alarms_of
from onsetwatch.detectors.wearing import Wearing, WearingWatch
from onsetwatch.errors import ProfileError
from onsetwatch.profiles import check_profile, default_profile
from onsetwatch.recordings import Recording
from onsetwatch.signal.conditioning import Conditioner
from onsetwatch.signal.montage import channel_name
from onsetwatch.v1.device_pb2 import Cause
from onsetwatch.v1.profile_pb2 import Profile

_LONGEST_FED_GAP_SECONDS = 64  # after this much nothing, more of it changes no detector
_RECENT_TICKS = 25 * TICKS_PER_SECOND
_UNSEEN_END_TICKS = 10 * TICKS_PER_SECOND  # of those
_SLICE_VALUES = 200_000  # bounds the working memory


def _slice_samples(rows: int, sampling_frequency: float) -> int:
    """The confirmer cuts its work at each review, so slices that end there too cost it least."""
    review = round(REVIEW_SECONDS * sampling_frequency)
    return round(_SLICE_VALUES / rows / review) * review or _SLICE_VALUES // rows


class DetectorBank:
    """A profile's detectors and rule, over blocks that are already conditioned."""

    def __init__(self, profile: Profile, channels: Sequence[str]) -> None:
        self._profile = profile
        rows = {name.casefold(): row for row, name in enumerate(channels)}
        self._rows = {}
        self._names = {}
        for entry in profile.detectors:
            wanted = [channel_name(name) for name in entry.channels or channels]
            if lacking := [name for name in wanted if name.casefold() not in rows]:
                raise ProfileError(
                    f"detector {entry.id!r} needs {', '.join(lacking)}, "
                    f"but the channels are {', '.join(channels)}"
                )
            self._rows[entry.id] = [rows[name.casefold()] for name in wanted]
            self._names[entry.id] = tuple(wanted)
        self.rule = AlarmRule(profile.rule, self._names)
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget all that the detectors have learnt. The rule keeps its clock."""
        rate = self._profile.conditioning.sampling_frequency
        self.detectors = {
            entry.id: build_detector(entry, self._names[entry.id], rate)
            for entry in self._profile.detectors
        }

    def process(self, block: Block) -> list[Change]:
        return self.rule.process(
            {
                name: detector.process(block.pick(self._rows[name]))
                for name, detector in self.detectors.items()
            }
        )

    def have_lost_sight(self, seizure_seconds: float) -> bool:
        """Whether none of the detectors that keep an alarm open could still see that seizure."""
        deciding = (self.detectors[name] for name in self.rule.deciding)
        return all(detector.has_lost_sight(seizure_seconds) for detector in deciding)

    def skip(self, ticks: int) -> list[Change]:
        return self.rule.skip(ticks)


class Pipeline:
    """Runs a profile on a stream with the given channel `labels`, starting cold at time 0.

    The changes are the same however the stream is cut into chunks.
    """

    def __init__(self, profile: Profile, labels: Sequence[str], sampling_frequency: float) -> None:
        check_profile(profile)
        self._conditioner = Conditioner(profile, labels, sampling_frequency)
        self._bank = DetectorBank(profile, self._conditioner.channels)
        self._watch = WearingWatch()
        self._leaves_out_noise = profile.conditioning.leave_out_noise
        self._rows = len(labels)
        self._rate = sampling_frequency
        self._slice, self._fed = _slice_samples(len(labels), sampling_frequency), 0
        self._recently_usable: Flags = np.ones((len(self._conditioner.channels), 0), np.bool_)
        self.blind_seconds = 0.0
        """The time so far in which no channel had usable signal."""

    @property
    def ready(self) -> bool:
        """False until every detector has warmed up, and while the headset is not worn."""
        warm = all(detector.ready for detector in self._bank.detectors.values())
        return warm and self.wearing is not Wearing.NOT_WORN

    def has_seen_end(self, end: Change) -> bool:
        """Whether the event that has just ended was seen to, or has only passed out of sight.

        Other channels that stay quiet prove nothing: they never showed the seizure.
        """
        showed = {name.casefold() for name in end.last_channels}
        rows = [name.casefold() in showed or not showed for name in self._conditioner.channels]
        was_blind = (~any_row(self._recently_usable[rows])).sum() >= _UNSEEN_END_TICKS
        seconds = end.last_active_seconds - end.start_seconds + end.earlier_seconds
        return not (was_blind or self._bank.have_lost_sight(seconds))

    def doubt_seizure(self) -> None:
        """A caregiver has said that the event which is going on is no seizure."""
        for detector in self._bank.detectors.values():
            detector.doubt_seizure()

    @property
    def in_event(self) -> bool:
        return self._bank.rule.in_event

    @property
    def current_event(self) -> Change | None:
        """The event that is going on, as it stands now."""
        return self._bank.rule.current()

    @property
    def wearing(self) -> Wearing:
        return self._watch.state

    @property
    def quality(self) -> dict[str, int]:
        """The latest `onsetwatch.v1.Quality` of each source channel that is in use."""
        return self._conditioner.quality

    @property
    def notices(self) -> list[Cause]:
        """What the detectors have to say, each with its id as the value `detector`."""
        return [
            Cause(code=notice.code, values={**notice.values, "detector": name})
            for name, detector in self._bank.detectors.items()
            if (notice := detector.notice)
        ]

    def take_peak_margin(self) -> float | None:
        """How near the confirmer has come to an alarm since the last call; None without one."""
        detectors = self._bank.detectors.values()
        scoring = [detector for detector in detectors if isinstance(detector, Scoring)]
        peak = max((detector.peak_margin for detector in scoring), default=None)
        for detector in scoring:
            detector.peak_margin = -np.inf
        return peak

    def process(self, samples: Floats) -> list[Change]:
        """Take microvolts shaped (channels, samples), with NaN for what is missing."""
        if samples.ndim != 2 or len(samples) != self._rows:
            raise ValueError(f"samples are shaped {samples.shape}; expected ({self._rows}, n)")
        changes = []
        count, start = samples.shape[1], 0
        while start < count:
            stop = min(count, start + self._slice - self._fed % self._slice)
            if block := self._conditioner.process(samples[:, start:stop]):
                changes += self._take(block)
            self._fed, start = self._fed + stop - start, stop
        return changes

    def _take(self, block: Block) -> list[Change]:
        self.blind_seconds += int((~any_row(block.usable)).sum()) / TICKS_PER_SECOND
        self._recently_usable = np.hstack([self._recently_usable, block.usable])[:, -_RECENT_TICKS:]
        changes = []
        signals = zip(
            self._conditioner.noise_only.tolist(), self._conditioner.dead.tolist(), strict=True
        )
        start = 0
        for (noise, dead), run in itertools.groupby(signals):
            stop = start + len(list(run))
            changes += self._detect(block.cut(start, stop), noise=noise, dead=dead)
            start = stop
        return changes

    def _detect(self, block: Block, *, noise: bool, dead: bool) -> list[Change]:
        """`block` is noise, dead or EEG all through. Dead signal says nothing of the wearing."""
        seconds = block.ticks / TICKS_PER_SECOND
        if noise:
            self._watch.note_noise(seconds)
        elif not dead:
            put_on = self._watch.note_eeg(seconds)
            if put_on and self._leaves_out_noise:
                self._bank.start_afresh()
        changes = self._bank.process(block)
        for event in filter(None, [*changes, self.current_event]):
            self._watch.note_event(event, self._bank.rule.seconds)
        return changes

    def skip(self, seconds: float) -> list[Change]:
        """Pass over a gap in the signal, at a cost that does not grow with its length."""
        ticks = max(0, int((seconds - _LONGEST_FED_GAP_SECONDS) * TICKS_PER_SECOND))
        fed = round((seconds - ticks / TICKS_PER_SECOND) * self._rate)
        changes = self.process(np.broadcast_to(np.nan, (self._rows, fed)))
        self.blind_seconds += ticks / TICKS_PER_SECOND
        return changes + self._bank.skip(ticks)

    def take_over_from(self, other: "Pipeline") -> None:
        """Keep what `other` knows of the same stream: whether flat EEG would follow a seizure.

        Its own alarms so far have rung nobody, so they do not hold back the next.
        """
        self._watch = other._watch
        self._bank.rule.end_refractory_time()

    def finish(self) -> list[Change]:
        """End the event that is going on, as the stream has ended."""
        return self._bank.rule.finish()


def replay(
    recording: Recording, pipeline: Pipeline, start: float = 0, stop: float | None = None
) -> Iterator[Change]:
    """The changes as a device would see them, gaps included. An open event is ended last."""
    for gap_seconds, samples in recording.chunks(start, stop):
        if gap_seconds:
            yield from pipeline.skip(gap_seconds)
        yield from pipeline.process(samples)
    yield from pipeline.finish()


def detect(recording: Recording, profile: Profile | None = None) -> list[Alarm]:
    """The alarms that a device running `profile` would raise on `recording`."""
    pipeline = Pipeline(
        profile or default_profile(), recording.labels, recording.sampling_frequency
    )
    return alarms_of(replay(recording, pipeline))
