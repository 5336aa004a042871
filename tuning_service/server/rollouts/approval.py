"""Decides whether a profile is offered, and may replace the one that runs. No clock, and no I/O."""

import enum
import statistics
from dataclasses import dataclass

from onsetwatch.profiles import behaviour
from onsetwatch.v1.device_pb2 import Cause
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.tuning_pb2 import Comparison, ProfileRecord
from tuning_service.causes import cause
from tuning_service.fitting.scoring.ranking import seconds_sooner
from tuning_service.fitting.scoring.scores import from_message, rate_in

_NOTICEABLY_SOONER_SECONDS = 0.5


class Request(enum.Enum):
    """The ways in which a profile is asked to take over."""

    AUTOMATIC = enum.auto()
    APPROVAL = enum.auto()
    OVERRIDE = enum.auto()
    ROLLBACK = enum.auto()


class Decision(enum.Enum):
    REPLACE = enum.auto()
    ALREADY_RUNNING = enum.auto()
    COMPARE_AGAIN = enum.auto()
    LOSES_A_SEIZURE = enum.auto()
    MISSED_IN_SHADOW = enum.auto()
    DROPPED_AS_SHADOW = enum.auto()
    NEEDS_A_PERSON = enum.auto()
    NEEDS_A_NAME = enum.auto()
    HAS_NEVER_RUN = enum.auto()
    WAS_REJECTED = enum.auto()


@dataclass(frozen=True)
class Candidate:
    state: int
    """A `ProfileRecord.State`."""
    comparison: Comparison
    """Its latest replay beside the profile that ran at that time."""
    compared_revision: int
    """The revision of the patient's labelled EEG on which that replay was made."""
    lost_in_shadow: int = 0
    """The confirmed seizures that it missed on a device, and that the live profile raised."""
    is_dropped: bool = False
    """A device has given it up as a shadow. Live, nothing would stop it from holding alarms up."""


@dataclass(frozen=True)
class Situation:
    """The patient, now."""

    running_version: int
    revision: int
    approve_automatically: bool = False
    false_alarms_per_day: float = 0
    """The budget. Only automatic approval looks at it."""
    runs_own_profile: bool = False
    """One that was put on a device, or cannot be replayed here. Only a person may replace it."""


def decide(candidate: Candidate, situation: Situation, request: Request, by: str = "") -> Decision:
    """`by` is the name of whoever asks."""
    if request is Request.ROLLBACK:
        has_run = candidate.state in (ProfileRecord.STATE_ACTIVE, ProfileRecord.STATE_RETIRED)
        return Decision.REPLACE if has_run else Decision.HAS_NEVER_RUN
    if candidate.state == ProfileRecord.STATE_ACTIVE:
        return Decision.ALREADY_RUNNING
    if request is Request.OVERRIDE:
        return Decision.REPLACE if by.strip() else Decision.NEEDS_A_NAME
    if candidate.state == ProfileRecord.STATE_REJECTED:
        return Decision.WAS_REJECTED
    if candidate.lost_in_shadow:
        return Decision.MISSED_IN_SHADOW
    if candidate.is_dropped:
        return Decision.DROPPED_AS_SHADOW
    if _is_stale(candidate, situation):
        return Decision.COMPARE_AGAIN
    if candidate.comparison.lost:
        return Decision.LOSES_A_SEIZURE
    if request is Request.AUTOMATIC:
        noisier = _is_noisier(candidate.comparison, situation.false_alarms_per_day)
        is_offered = candidate.state == ProfileRecord.STATE_CANDIDATE
        is_allowed = situation.approve_automatically and not situation.runs_own_profile
        if noisier or not (is_offered and is_allowed):
            return Decision.NEEDS_A_PERSON
    return Decision.REPLACE


def why_not_active(record: ProfileRecord) -> Cause:
    """Of a profile whose approval has ended without it taking over."""
    if lost := record.comparison.lost:
        first = lost[0].recording
        return cause("loses-seizures", version=record.version, count=len(lost), recording=first)
    return cause("called-off", version=record.version)


def _is_stale(candidate: Candidate, situation: Situation) -> bool:
    """While it waited, seizures may have come in, or another profile may have taken over."""
    return (
        candidate.comparison.running_version != situation.running_version
        or candidate.compared_revision != situation.revision
    )


def _is_noisier(comparison: Comparison, false_alarms_per_day: float) -> bool:
    """Whether it has more false alarms than both the running profile and the budget."""
    candidate, running = rate_in(comparison.candidate), rate_in(comparison.running)
    return (
        candidate.over(false_alarms_per_day) > 0 and candidate.false_alarms > running.false_alarms
    )


def is_worth_offering(
    profile: Profile,
    running: Profile,
    comparison: Comparison,
    rejected: tuple[Profile, Comparison] | None = None,
    *,
    running_is_outdated: bool = False,
) -> bool:
    """One of another make is. A refit of the running one must gain something in the replay,
    unless that was fitted on something which has since been withdrawn.

    What has been rejected is not offered again until there are new verdicts.
    """
    if rejected and (_make(rejected[0]), _judged(rejected[1])) == (
        _make(profile),
        _judged(comparison),
    ):
        return False
    if running_is_outdated:
        return behaviour(profile) != behaviour(running)
    new, old = from_message(comparison.candidate), from_message(comparison.running)
    if _make(profile) != _make(running) or new.found > old.found:
        return True
    is_sooner = statistics.fmean(seconds_sooner(new, old) or [0]) >= _NOTICEABLY_SOONER_SECONDS
    more = new.false_alarms - old.false_alarms
    return not comparison.lost and (more < 0 or (more == 0 and is_sooner))


def _make(profile: Profile) -> list[object]:
    """What it consists of, without the numbers that are fitted."""
    return [list(profile.channels)] + [
        (
            entry.id,
            list(entry.channels),
            entry.confirmer.feature_version,
            entry.confirmer.threshold,
            [adjustment.name for adjustment in entry.confirmer.adjustments],
        )
        for entry in profile.detectors
    ]


def _judged(comparison: Comparison) -> tuple[int, int]:
    return len(comparison.candidate.seizures), comparison.marked_false_alarms
