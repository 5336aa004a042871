"""Decides whether a stored profile may replace the one that runs. No clock, and no I/O."""

import enum
from dataclasses import dataclass

from onsetwatch.v1.tuning_pb2 import Comparison, ProfileRecord
from tuning_service.fitting.fitters.operating_point import over_budget
from tuning_service.fitting.scores import from_message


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
    NEEDS_A_PERSON = enum.auto()
    NEEDS_A_NAME = enum.auto()
    HAS_NEVER_RUN = enum.auto()


@dataclass(frozen=True)
class Candidate:
    state: int
    """A `ProfileRecord.State`."""
    comparison: Comparison
    """Its latest replay beside the profile that ran at that time."""
    compared_revision: int
    """The revision of the patient's labelled EEG on which that replay was made."""


@dataclass(frozen=True)
class Situation:
    """The patient, now."""

    running_version: int
    revision: int
    approve_automatically: bool = False
    false_alarms_per_day: float = 0
    """The budget. Only automatic approval looks at it."""


def decide(candidate: Candidate, situation: Situation, request: Request, by: str = "") -> Decision:
    """`by` is the name of whoever asks."""
    if request is Request.ROLLBACK:
        has_run = candidate.state in (ProfileRecord.STATE_ACTIVE, ProfileRecord.STATE_RETIRED)
        return Decision.REPLACE if has_run else Decision.HAS_NEVER_RUN
    if candidate.state == ProfileRecord.STATE_ACTIVE:
        return Decision.ALREADY_RUNNING
    if request is Request.OVERRIDE:
        return Decision.REPLACE if by.strip() else Decision.NEEDS_A_NAME
    if _is_stale(candidate, situation):
        return Decision.COMPARE_AGAIN
    if candidate.comparison.lost:
        return Decision.LOSES_A_SEIZURE
    if request is Request.AUTOMATIC:
        noisier = _is_noisier(candidate.comparison, situation.false_alarms_per_day)
        if noisier or not situation.approve_automatically:
            return Decision.NEEDS_A_PERSON
    return Decision.REPLACE


def _is_stale(candidate: Candidate, situation: Situation) -> bool:
    """While it waited, seizures may have come in, or another profile may have taken over."""
    return (
        candidate.comparison.running_version != situation.running_version
        or candidate.compared_revision != situation.revision
    )


def _is_noisier(comparison: Comparison, false_alarms_per_day: float) -> bool:
    """Whether it has more false alarms than both the running profile and the budget."""
    own = from_message(comparison.candidate)
    beyond_budget = over_budget(own, false_alarms_per_day) > 0
    return beyond_budget and own.false_alarms > comparison.running.false_alarms
