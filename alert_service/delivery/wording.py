"""What an alert is called, in notifications and on pages alike."""

from datetime import datetime
from zoneinfo import ZoneInfo

from alert_service.storage.schema import Alert, Kind, Level
from alert_service.text import span
from onsetwatch.messaging.topics import SIMULATED_SOURCE

_HEADLINES = {
    Kind.SEIZURE: "Possible seizure",
    Kind.TEST: "Test alarm",
    Kind.PAUSE: "Alarms paused",
    Kind.SILENT: "Device silent",
    Kind.BROKER_LOST: "Broker lost",
    Kind.NO_SAMPLES: "No EEG samples",
    Kind.BAD_SIGNAL: "Bad signal",
    Kind.LOW_BATTERY: "Low battery",
    Kind.PROFILE_REFUSED: "Profile refused",
    Kind.STORAGE: "Device storage failing",
    Kind.DETECTOR: "Detector failing",
    Kind.LOCAL_ALARM: "Local alarm failing",
    Kind.NOT_WORN: "Headset not worn",
    Kind.FLAT_EEG: "Flat EEG after a possible seizure",
}
_BLIND = (Kind.SILENT, Kind.BROKER_LOST, Kind.NO_SAMPLES, Kind.NOT_WORN)


def local_time(at: float, zone: str, now: float) -> str:
    """With the date, unless that is today's."""
    moment, today = (datetime.fromtimestamp(t, ZoneInfo(zone)) for t in (at, now))
    day = "" if moment.date() == today.date() else f" on {moment.day} {moment:%b}"
    return f"{moment:%H:%M:%S %Z}{day}"


def fault_name(kind: Kind) -> str:
    return _HEADLINES[kind]


def headline(alert: Alert) -> str:
    return _what(alert) + " (simulated)" * (alert.source == SIMULATED_SOURCE)


def _what(alert: Alert) -> str:
    if alert.level is Level.EMERGENCY:
        return "Seizure emergency"
    if alert.kind is Kind.SEIZURE and alert.manual:
        return "Seizure button pressed" if alert.device_id else "Reported seizure"
    if alert.kind is Kind.SEIZURE and alert.level is Level.WARNING:
        return "Warning"
    return _HEADLINES[alert.kind]


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}." if text else ""


def details(alert: Alert, zone: str, now: float) -> list[str]:
    """The sentences that say what is going on."""
    began = local_time(alert.started_at, zone, now)
    if alert.kind is Kind.TEST:
        return [f"This is only a test, sent at {began}. Answer it as you would a real alarm."]
    if alert.kind is Kind.PAUSE:
        return [f"{alert.answered_by} changed the pause at {began}."]
    if alert.kind.technical:
        where = f" on {alert.device_id}" if alert.device_id else ""
        blind = ["Seizures are not being watched for."] if alert.kind in _BLIND else []
        return [sentence(alert.cause), f"Since {began}{where}.", *blind]
    lines = [alert.cause] if alert.cause else []
    lines.append(f"It began at {began}, {span(now - alert.started_at)} ago.")
    if alert.late_seconds > 60:
        lines.append(f"It arrived {span(alert.late_seconds)} late, after an outage.")
    if alert.interrupted:
        lines.append("The monitor lost the signal before it saw the end.")
    elif alert.ended_at and not alert.manual:
        lines.append(f"It has ended, after {span(alert.duration_seconds)}.")
    return lines
