"""Writes a notification at the moment it is sent, so that its times are true."""

from dataclasses import dataclass, field

from alert_service.delivery.wording import details, headline, local_time
from alert_service.people.links import Action, Links
from alert_service.rules.escalation import can_be_paused
from alert_service.storage.schema import Delivery, Kind, Level, Purpose
from alert_service.text import span

PAUSE_MINUTES = 30
ACTION_NAMES = {
    Action.ACKNOWLEDGE: "I'm on it",
    Action.FALSE_ALARM: "False alarm",
    Action.PAUSE: f"Pause {PAUSE_MINUTES} min",
}


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    urgent: bool = False
    technical: bool = False
    actions: dict[str, str] = field(default_factory=dict)
    """Links by the name of their button."""
    facts: dict[str, str] = field(default_factory=dict)
    """For the program behind a webhook."""


def compose(delivery: Delivery, links: Links, now: float) -> Message:
    alert, person = delivery.alert, delivery.channel.person
    name, zone = alert.patient.name, person.time_zone
    facts = {
        "alert_id": alert.id,
        "event_id": alert.event_id or "",
        "patient_id": alert.patient_id,
        "kind": alert.kind.value,
        "purpose": delivery.purpose.value,
    }
    if not delivery.purpose.urgent:
        return Message(*_news(delivery, now), facts=facts)
    lines = [" ".join(details(alert, zone, now))]
    if alert.level is Level.EMERGENCY:
        plan = alert.patient.care_plan
        lines.append(f"Care plan: {plan}" if plan else "Call the emergency services.")
    actions = {
        label: links.make(action, person.id, alert.id)
        for action, label in ACTION_NAMES.items()
        if not (action is Action.FALSE_ALARM and alert.kind.technical)
        and not (action is Action.PAUSE and not can_be_paused(alert))
    }
    title = f"{headline(alert)}: {name}"
    is_technical = alert.kind.technical and not alert.kind.medical
    return Message(title, "\n".join(lines), True, is_technical, actions, facts)


def _news(delivery: Delivery, now: float) -> tuple[str, str]:
    alert = delivery.alert
    name, zone = alert.patient.name, delivery.channel.person.time_zone
    about = f"the alarm of {local_time(alert.started_at, zone, now)}"
    if delivery.purpose is Purpose.ANSWERED:
        return f"{alert.answered_by} is on it: {name}", f"{alert.answered_by} has answered {about}."
    if delivery.purpose is Purpose.CALLED_OFF and alert.verdict:
        return f"False alarm: {name}", f"{alert.verdict_by} has called off {about}."
    if delivery.purpose is Purpose.CALLED_OFF:
        return f"Alarm cancelled: {name}", f"Someone at the device has cancelled {about}."
    if delivery.purpose is Purpose.CLEARED and alert.kind is Kind.TEST:
        return f"Test over: {name}", "The test alarm has ended."
    if delivery.purpose is Purpose.CLEARED:
        lasted = span(alert.duration_seconds)
        return f"Cleared: {name}", f"{headline(alert)}: this has cleared, after {lasted}."
    if alert.ended_at is None or alert.ended_at <= alert.started_at:
        return f"Alarms resumed: {name}", f"{alert.answered_by} has turned the alarms on again."
    until = local_time(alert.ended_at, zone, now)
    body = f"{alert.answered_by} has paused the alarms until {until}. Emergencies still alarm."
    return f"Alarms paused: {name}", body
