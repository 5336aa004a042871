"""What a heartbeat says of its device, and of what is wrong with it."""

from collections.abc import Iterable

from alert_service.model import device_time, watching
from alert_service.model.causes import Cause, Causes, CausesByKind, Code, because
from alert_service.model.kinds import Kind
from alert_service.model.patients import Device
from alert_service.text import plain
from onsetwatch.v1 import device_pb2
from onsetwatch.v1.device_pb2 import Status

_MISSED_HEARTBEATS = 3
_MOST_CAUSES = 20
_SERVERS_CODES = frozenset(Code)
# One heartbeat of the last boot may come late. Only a second agent keeps bringing it back.
_CLONE_RETURNS, _CLONE_SECONDS = 3, 300
_KINDS = {
    number: Kind[name.removeprefix("KIND_")]
    for name, number in device_pb2.Fault.Kind.items()
    if number != device_pb2.Fault.KIND_UNSPECIFIED
}
_FAREWELLS = {Status.STATE_LOST: Code.CONNECTION_LOST, Status.STATE_STOPPED: Code.STOPPED}


def is_outdated_will(status: Status, latest: Status) -> bool:
    """Whether it tells of another connection than the one that brought the latest heartbeat."""
    ids = status.connection_id, latest.connection_id
    return status.state == Status.STATE_LOST and all(ids) and ids[0] != ids[1]


def note(device: Device, status: Status, at: float) -> None:
    """Changes the device alone, and none of its alerts."""
    if watching.shows_good_eeg(status):
        is_unbroken = device.is_heard(at) and device.good_since is not None
        device.good_since, device.last_good_at = device.good_since if is_unbroken else at, at
    else:
        _end_good_eeg(device, at)
    if status.state in _FAREWELLS:
        device.silent_at = at  # in case this service dies before it has raised the alert
        return
    _note_boot(device, status, at)
    device_time.follow_clock(device, status, at)
    device.status = status.SerializeToString()
    device.last_seen_at = device_time.sent_at(device, status, at)
    device.silent_at = at + _MISSED_HEARTBEATS * min(max(status.heartbeat_seconds or 10, 1), 60)


def as_shown(device: Device) -> tuple[object, ...]:
    """What a heartbeat can change of a ward's board, or of which profile is said to run."""
    status = device.last_status
    return status.state, status.artificial, status.content_id, status.profile_version


def note_silence(device: Device, now: float) -> None:
    """Its heartbeats have been missed."""
    _end_good_eeg(device, now)
    device.silent_at = None


def _end_good_eeg(device: Device, at: float) -> None:
    """It was relied on until now, so it and not a spare is the one whose fault must ring."""
    if device.good_since is not None:
        device.good_since, device.last_good_at = None, min(at, device.silent_at or at)


def _note_boot(device: Device, status: Status, at: float) -> None:
    if abs(at - (device.boot_returned_at or 0)) > _CLONE_SECONDS:
        device.boot_returns = 0
    if status.boot_id != (last_boot_id := device.last_status.boot_id):
        if status.boot_id and status.boot_id == device.other_boot_id:
            device.boot_returns, device.boot_returned_at = device.boot_returns + 1, at
        device.other_boot_id = plain(last_boot_id)


def faults_after(device: Device, status: Status) -> CausesByKind:
    """All that is wrong with the device, once `note` has had this heartbeat."""
    if status.state in _FAREWELLS:  # what else was wrong is not known to have cleared
        return {**device.faults, Kind.SILENT: because(_FAREWELLS[status.state])}
    faults = {}
    for fault in status.faults:
        causes = given_causes(fault.causes, [fault.cause])
        if fault.every_channel:
            causes += because(Code.NO_GOOD_CHANNEL)
        faults[_KINDS.get(fault.kind, Kind.DETECTOR)] = causes  # a later version's is still a fault
    if status.state == Status.STATE_FINISHED:
        faults[Kind.NO_SAMPLES] = because(Code.SOURCE_FINISHED)
    if device.boot_returns >= _CLONE_RETURNS:
        faults[Kind.CLONED] = because(Code.CLONED)
    return faults


def faults_of_a_stranger(device: Device, status: Status) -> CausesByKind:
    """For a heartbeat under another enrolment. A farewell may be the last patient's."""
    is_farewell = status.state in _FAREWELLS
    return device.faults if is_farewell else {Kind.SILENT: because(Code.OTHER_ENROLMENT)}


def given_causes(coded: Iterable[device_pb2.Cause], words: Iterable[str]) -> Causes:
    """A device's codes, or its words if it gives none."""
    causes = [
        Cause(plain(cause.code), {plain(name): plain(text) for name, text in cause.values.items()})
        for cause in coded
        if plain(cause.code) not in _SERVERS_CODES
    ] or [Cause(Code.WORDS, {"text": plain(text)}) for text in words if text]
    return tuple(causes[:_MOST_CAUSES])
