"""Who is told what, and when."""

from collections.abc import Collection, Iterable

from alert_service.model import duty
from alert_service.model.alerts import AlarmTest, Alert, Delivery
from alert_service.model.kinds import Kind, Level, Purpose
from alert_service.model.patients import Channel, Step

_MAX_RETRY_SECONDS = 30
_NEWS_LIFETIME_SECONDS = 3600  # an alarm is retried until it is answered; other news goes stale
_LONGEST_TECHNICAL_REPEAT_SECONDS = 1800
_FLAT_EEG_ROUNDS = 10  # at the full pace


def _order(alert: Alert, channels: Iterable[Channel], purpose: Purpose, now: float) -> None:
    for channel in channels if purpose.urgent else _for_news(list(channels)):
        same = (d for d in alert.deliveries if d.channel_id == channel.id and d.purpose is purpose)
        if not (delivery := next(same, None)):
            delivery = Delivery(
                channel_id=channel.id, channel=channel, purpose=purpose, leased_until=0
            )
            alert.deliveries.append(delivery)
        delivery.ordered_at = delivery.due_at = now


def _for_news(channels: list[Channel]) -> list[Channel]:
    """News makes no call. Whoever is only called gets it on their other channels."""
    written = [channel for channel in channels if not channel.is_call]
    called = dict.fromkeys(channel.person for channel in channels if channel.is_call)
    only_called = [person for person in called if not set(person.channels) & set(written)]
    return written + [c for person in only_called for c in person.channels if not c.is_call]


def _channels(steps: Iterable[Step], except_person_id: str | None = None) -> list[Channel]:
    return [c for step in steps if step.person_id != except_person_id for c in step.channels]


def tell_first_step(alert: Alert, news: Purpose, now: float, except_person_id: str | None) -> None:
    """Those who rely on the alarm must know; those far down the list need not be woken."""
    first = duty.first_of(duty.on_duty(alert.patient, now))
    _order(alert, _channels(first, except_person_id), news, now)


def tell_on_duty(alert: Alert, news: Purpose, now: float) -> None:
    """For what all who could be rung now must know, such as that they will not be."""
    _order(alert, _channels(step for _, step in duty.on_duty(alert.patient, now)), news, now)


def tell_people(alert: Alert, person_ids: Collection[str], news: Purpose, now: float) -> None:
    """Whether or not they are on duty."""
    theirs = [step for step in alert.patient.steps if step.person_id in person_ids]
    _order(alert, _channels(theirs), news, now)


def hand_over(alert: Alert, news: Purpose, now: float) -> None:
    """Of one that no longer rings, but still matters to whoever has come on duty."""
    knowing = {delivery.channel.person_id for delivery in alert.deliveries}
    first = duty.first_of(duty.on_duty(alert.patient, now))
    _order(alert, _channels(step for step in first if step.person_id not in knowing), news, now)


def tell_everyone(
    alert: Alert, news: Purpose, now: float, except_person_id: str | None = None
) -> None:
    """For what anyone in the steps must know by their next shift."""
    _order(alert, _channels(alert.patient.steps, except_person_id), news, now)


def start(alert: Alert, level: Level, now: float) -> None:
    """Escalate from the first step, whether or not it was answered before."""
    withdraw(alert)
    for delivery in alert.deliveries:  # that the last alarm got through says nothing of this one
        delivery.sent_at, delivery.failures = None, 0
    alert.level, alert.unanswered, alert.answered_at = level, True, None
    alert.round_started_at, alert.covered_seconds, alert.rounds = now, -1, 0
    advance(alert, now)


def count_as_told(alert: Alert, channels: Iterable[Channel], now: float) -> None:
    """The device has rung these by itself, so they next hear of it in a later step or round."""
    _order(alert, channels := list(channels), _purpose(alert), now)
    for delivery in alert.deliveries:
        if delivery.channel in channels and delivery.purpose is _purpose(alert):
            delivery.due_at, delivery.sent_at, delivery.leased_until = None, now, now


def is_test_of_one_phone(alert: Alert) -> bool:
    """That must be answered on the phone, so no page offers to."""
    return isinstance(alert, AlarmTest) and alert.only_channel_id is not None


def can_be_paused(alert: Alert) -> bool:
    """What may cost a life cannot."""
    return alert.level is not Level.EMERGENCY and alert.kind is not Kind.FLAT_EEG


def advance(alert: Alert, now: float) -> None:
    """Take the steps that are due, and set the time of the next."""
    patient = alert.patient
    if now < patient.paused_until and can_be_paused(alert):
        alert.step_at = alert.round_started_at = patient.paused_until
        alert.covered_seconds = -1
        return
    steps = _timed_steps(alert, now)
    last_delay = max((delay for delay, _ in steps), default=0)
    is_through = alert.covered_seconds >= last_delay
    if is_through and now >= alert.round_started_at + last_delay + _repeat_seconds(alert):
        alert.round_started_at, alert.covered_seconds = now, -1
        alert.rounds += 1
    waiting = [(delay, channels) for delay, channels in steps if delay > alert.covered_seconds]
    alert.covered_seconds = max(alert.covered_seconds, 0)
    for delay, channels in waiting:
        if now < alert.round_started_at + delay:
            alert.step_at = alert.round_started_at + delay
            return
        _order(alert, channels, _purpose(alert), now)
        alert.covered_seconds = delay
    # After an outage the round may be overdue; whoever was told just now still gets their time.
    if waiting:
        alert.round_started_at = max(alert.round_started_at, now - alert.covered_seconds)
    alert.step_at = alert.round_started_at + last_delay + _repeat_seconds(alert)


def _timed_steps(alert: Alert, now: float) -> list[tuple[float, list[Channel]]]:
    """An emergency goes to everyone at once, whoever is on duty."""
    every = [step for step in alert.patient.steps if step.channels]
    if isinstance(alert, AlarmTest) and alert.only_channel_id is not None:
        return [(0, [c for c in _channels(every) if c.id == alert.only_channel_id])]
    if alert.level is Level.EMERGENCY:
        return [(0, step.channels) for step in every]
    steps = [(delay, step.channels) for delay, step in duty.on_duty(alert.patient, now)]
    on_duty = {channel.id for _, channels in steps for channel in channels}
    if steps and on_duty <= {
        d.channel_id for d in alert.deliveries if d.purpose.urgent and d.failures
    }:
        # A duty that cannot be reached is a gap.
        steps.append((steps[-1][0], [c for c in _channels(every) if c.id not in on_duty]))
    return steps


def is_being_rung(delivery: Delivery, now: float) -> bool:
    """Whether its alarm, as it now stands, is still for that channel."""
    alert = delivery.alert
    is_held = now < alert.patient.paused_until and can_be_paused(alert)
    if is_held or not alert.unanswered or delivery.purpose is not _purpose(alert):
        return False
    return any(delivery.channel in channels for _, channels in _timed_steps(alert, now))


def _repeat_seconds(alert: Alert) -> float:
    """A fault can last all night, so the wait doubles with each round."""
    usual = alert.patient.repeat_seconds
    if not alert.kind.technical:
        return usual
    rounds_at_full_pace = _FLAT_EEG_ROUNDS if alert.kind is Kind.FLAT_EEG else 0
    doublings = max(0, alert.rounds - rounds_at_full_pace)
    return max(usual, min(usual * 2.0 ** min(doublings, 16), _LONGEST_TECHNICAL_REPEAT_SECONDS))


def _purpose(alert: Alert) -> Purpose:
    return Purpose.EMERGENCY if alert.level is Level.EMERGENCY else Purpose.ALARM


def follow_roster(alert: Alert, now: float) -> None:
    """Bring an unanswered alert in line with steps, duty or channels that have changed."""
    _tell_the_untold(alert, now)
    advance(alert, now)
    _hurry(alert, now)


def _tell_the_untold(alert: Alert, now: float) -> None:
    steps = _timed_steps(alert, now)
    told = {d.channel_id for d in alert.deliveries if d.purpose.urgent and (d.due_at or d.sent_at)}
    passed = [channels for delay, channels in steps if delay <= alert.covered_seconds]
    untold = [channel for channels in passed for channel in channels if channel.id not in told]
    _order(alert, untold, _purpose(alert), now)


def _hurry(alert: Alert, now: float) -> None:
    """There is no use in waiting for someone who was not told."""
    later = [delay for delay, _ in _timed_steps(alert, now) if delay > alert.covered_seconds]
    if alert.reached_nobody and later:
        alert.round_started_at = min(alert.round_started_at, now - later[0] - 1e-3)
        advance(alert, now)
    elif alert.reached_nobody:
        tried = {delivery.channel_id for delivery in alert.deliveries if delivery.failures}
        rest = [
            c for _, channels in _timed_steps(alert, now) for c in channels if c.id not in tried
        ]
        _order(alert, rest, _purpose(alert), now)
    elif alert.unanswered:  # those who were reached may have gone off duty
        _tell_the_untold(alert, now)


def stop(alert: Alert, news: Purpose, now: float, except_person_id: str | None = None) -> None:
    """End the escalation, and give `news` to everyone who may have been told."""
    ending = [d for d in alert.deliveries if d.purpose is Purpose.ENDED and d.due_at is not None]
    withdraw(alert)
    alert.unanswered, alert.step_at = False, None
    tell_the_told(alert, news, now, except_person_id)
    if news is Purpose.ANSWERED:  # that does not outdate it
        _order(alert, [delivery.channel for delivery in ending], Purpose.ENDED, now)


def drop(alert: Alert) -> None:
    """End the escalation without a word."""
    if alert.unanswered:
        withdraw(alert)
    alert.unanswered, alert.step_at = False, None


def tell_the_told(
    alert: Alert, news: Purpose, now: float, except_person_id: str | None = None
) -> None:
    """Give `news` to everyone whom the alarm may have reached."""
    told = [
        delivery.channel
        for delivery in alert.deliveries
        if (delivery.purpose.urgent or delivery.purpose is Purpose.HANDOVER)
        and delivery.leased_until  # even a failed attempt may have got through
        and delivery.channel.person_id != except_person_id
    ]
    _order(alert, told, news, now)


def answer(alert: Alert, news: Purpose, name: str, person_id: str | None, now: float) -> None:
    """The first to answer stands."""
    if alert.unanswered:
        alert.answered_at, alert.answered_by = now, name
    stop(alert, news, now, except_person_id=person_id)


def put_off_news(alert: Alert, until: float) -> None:
    """So that news of many patients can go as one message."""
    for delivery in alert.deliveries:
        if delivery.due_at is not None and not delivery.purpose.urgent:
            delivery.due_at = until


def hold(alert: Alert, now: float) -> None:
    """Bring an unanswered alert in line with a pause that has begun, changed or ended."""
    if can_be_paused(alert):
        start(alert, alert.level, now)


def delivered(delivery: Delivery, began_at: float, now: float) -> None:
    """The channel has taken the message whose sending began at `began_at`."""
    delivery.sent_at, delivery.failures = now, 0
    # It may have been ordered again meanwhile. A time far ahead is from before a jump of the clock.
    if not began_at < delivery.ordered_at < now + 60:
        delivery.due_at = None


def failed(delivery: Delivery, now: float) -> None:
    """It is tried again ever more slowly, and the next step is not kept waiting for it."""
    delivery.failures += 1
    stale = (
        not (delivery.purpose.urgent or delivery.is_digest)
        and now > delivery.ordered_at + _NEWS_LIFETIME_SECONDS
    )
    if delivery.due_at is not None:
        backoff = min(2 ** min(delivery.failures - 1, 8), _MAX_RETRY_SECONDS)
        delivery.due_at = None if stale else now + backoff
    _hurry(delivery.alert, now)


def held_back(delivery: Delivery, now: float) -> None:
    """Its channel has no room for it. It is not tried again before the next round."""
    delivery.due_at = None
    failed(delivery, now)


def withdraw(alert: Alert) -> None:
    """Nothing that waits to be sent for it is sent."""
    for delivery in alert.deliveries:
        delivery.due_at = None
