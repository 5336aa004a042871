"""When a device's message was sent, though its clock may be wrong and the message held up."""

from alert_service.model.patients import Device
from onsetwatch.v1.device_pb2 import Event, Status

_JITTER_SECONDS = 2
_BACKLOG_SECONDS = 15  # a backlog comes in a burst; what stays late for longer is another clock
_OVERTAKEN_SECONDS = 600  # heartbeats pass the events that a broker has queued


def sent_at(device: Device, message: Event | Status, now: float) -> float:
    """By the server's clock. Whatever a clock says, it cannot be long before the last heartbeat."""
    if device.last_seen_at is None or not _is_of_known_boot(device, message):
        return now
    earliest = device.last_seen_at - (_OVERTAKEN_SECONDS if isinstance(message, Event) else 0)
    return min(now, max(message.uptime_seconds + device.clock_behind_seconds, earliest))


def happened_at(device: Device, event: Event, now: float) -> float:
    """When the message was made, before it waited on the device."""
    return sent_at(device, event, now) - event.age_seconds


def follow_clock(device: Device, status: Status, now: float) -> None:
    """Learn from a heartbeat how far the device's clock is behind, unless it was held up."""
    behind_seconds = now - status.uptime_seconds
    is_in_order = device.last_status.uptime_seconds <= status.uptime_seconds
    is_late = behind_seconds > device.clock_behind_seconds + _JITTER_SECONDS
    if _is_of_known_boot(device, status) and is_in_order and is_late:
        device.late_since = device.late_since or now
        if now - device.late_since < _BACKLOG_SECONDS:
            return
    device.clock_behind_seconds, device.late_since = behind_seconds, None


def _is_of_known_boot(device: Device, message: Event | Status) -> bool:
    return bool(message.boot_id) and message.boot_id == device.last_status.boot_id
