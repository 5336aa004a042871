"""Who is told what, and when. These functions change an alert in memory: no clock, and no I/O."""

from collections.abc import Iterable

from alert_service.storage.schema import Alert, Channel, Delivery, Kind, Level, Purpose

_MAX_RETRY_SECONDS = 30
_NEWS_LIFETIME_SECONDS = 3600  # an alarm is retried until it is answered; other news goes stale


def order(alert: Alert, channels: Iterable[Channel], purpose: Purpose, now: float) -> None:
    for channel in channels:
        same = (d for d in alert.deliveries if d.channel_id == channel.id and d.purpose is purpose)
        if not (delivery := next(same, None)):
            delivery = Delivery(
                channel_id=channel.id, channel=channel, purpose=purpose, leased_until=0
            )
            alert.deliveries.append(delivery)
        delivery.ordered_at = delivery.due_at = now


def start(alert: Alert, level: Level, now: float) -> None:
    """Escalate from the first step, whether or not it was answered before."""
    _withdraw(alert)
    for delivery in alert.deliveries:  # that the last alarm got through says nothing of this one
        delivery.sent_at, delivery.failures = None, 0
    alert.level, alert.unanswered, alert.answered_at = level, True, None
    alert.round_started_at, alert.covered_seconds = now, -1
    advance(alert, now)


def can_be_paused(alert: Alert) -> bool:
    return alert.level is not Level.EMERGENCY and alert.kind is not Kind.FLAT_EEG


def advance(alert: Alert, now: float) -> None:
    """Take the steps that are due, and set the time of the next."""
    patient = alert.patient
    if now < patient.paused_until and can_be_paused(alert):
        alert.step_at = alert.round_started_at = patient.paused_until
        alert.covered_seconds = -1
        return
    steps = [step for step in patient.steps if step.channels]
    round_seconds = max((step.delay_seconds for step in steps), default=0) + patient.repeat_seconds
    if (
        alert.covered_seconds >= round_seconds - patient.repeat_seconds
        and now >= alert.round_started_at + round_seconds
    ):
        alert.round_started_at, alert.covered_seconds = now, -1
    purpose = Purpose.EMERGENCY if alert.level is Level.EMERGENCY else Purpose.ALARM
    waiting = [step for step in steps if step.delay_seconds > alert.covered_seconds]
    alert.covered_seconds = max(alert.covered_seconds, 0)
    for step in waiting:
        if now < alert.round_started_at + step.delay_seconds:
            alert.step_at = alert.round_started_at + step.delay_seconds
            return
        order(alert, step.channels, purpose, now)
        alert.covered_seconds = step.delay_seconds
    # After an outage the round may be overdue; whoever was told just now still gets their time.
    if waiting:
        alert.round_started_at = max(alert.round_started_at, now - alert.covered_seconds)
    alert.step_at = alert.round_started_at + round_seconds


def stop(alert: Alert, news: Purpose, now: float, except_person_id: str | None = None) -> None:
    """End the escalation, and give `news` to everyone who may have been told."""
    told = [
        delivery.channel
        for delivery in alert.deliveries
        if delivery.purpose.urgent
        and delivery.leased_until  # even a failed attempt may have got through
        and delivery.channel.person_id != except_person_id
    ]
    _withdraw(alert)
    alert.unanswered, alert.step_at = False, None
    order(alert, told, news, now)


def hold(alert: Alert, now: float) -> None:
    """Bring an unanswered alert in line with a pause that has begun, changed or ended."""
    if can_be_paused(alert):
        start(alert, alert.level, now)


def delivered(delivery: Delivery, began_at: float, now: float) -> None:
    delivery.sent_at, delivery.failures = now, 0
    if delivery.ordered_at <= began_at:
        delivery.due_at = None


def failed(delivery: Delivery, now: float) -> None:
    delivery.failures += 1
    stale = not delivery.purpose.urgent and now > delivery.ordered_at + _NEWS_LIFETIME_SECONDS
    if delivery.due_at is not None:
        backoff = min(2 ** min(delivery.failures - 1, 8), _MAX_RETRY_SECONDS)
        delivery.due_at = None if stale else now + backoff
    alert = delivery.alert
    later = [
        s.delay_seconds
        for s in alert.patient.steps
        if s.channels and s.delay_seconds > alert.covered_seconds
    ]
    if alert.reached_nobody and later:  # there is no use in waiting for someone who was not told
        alert.round_started_at = min(alert.round_started_at, now - later[0] - 1e-3)
        advance(alert, now)


def _withdraw(alert: Alert) -> None:
    for delivery in alert.deliveries:
        delivery.due_at = None
