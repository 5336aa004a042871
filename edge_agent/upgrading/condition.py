"""How the agent is doing, as far as an upgrade cares."""

from dataclasses import dataclass, field

from onsetwatch.v1.device_pb2 import Fault, Status

_OF_THE_PROGRAM = (
    Fault.KIND_PROFILE_REFUSED,
    Fault.KIND_STORAGE,
    Fault.KIND_DETECTOR,
    Fault.KIND_LOCAL_ALARM,
)


@dataclass(frozen=True)
class Condition:
    state: Status.State.ValueType = Status.STATE_WARMING_UP
    faults: list[Fault] = field(default_factory=list)
    is_heard: bool = False
    """By the alert service."""
    in_event: bool = False
    """A warning is one too."""
    is_alarming: bool = False
    """An alarm is going on, or the device still sounds for it."""
    has_unsent_events: bool = False
    is_day: bool = False

    @property
    def is_monitoring(self) -> bool:
        is_blind = any(fault.every_channel for fault in self.faults)
        return self.state == Status.STATE_MONITORING and not is_blind

    @property
    def is_well(self) -> bool:
        return self.is_monitoring and self.is_heard

    @property
    def is_busy(self) -> bool:
        """Whether the link and the disk must be left to an event."""
        return self.in_event or self.is_alarming or self.has_unsent_events

    @property
    def own_faults(self) -> list[Fault]:
        """Those that are not the headset's."""
        return [fault for fault in self.faults if fault.kind in _OF_THE_PROGRAM]
