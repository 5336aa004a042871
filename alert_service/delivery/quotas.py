"""Keeps room for seizures on the channels that have a daily limit, or a price.

A dead headset's repeats must not use it up before a seizure comes. From its fifth round on, an
unanswered alarm leaves out more and more rounds, until it rings every 30 minutes. An emergency does
so only once 40% is used. Each part of a long message counts.

What is held back, by the share that was sent in the last 24 hours:

- 40%: repeats of faults that leave the patient watched, and news about faults.
- 60%: those faults themselves, and news about seizures.
- 70%: repeats of a seizure, or of a fault that leaves the patient unwatched, except one in 30
  minutes.
- 80%: all repeats.
- 95%: the first message of a fault that leaves the patient unwatched, and that of a pause. A
  seizure's first message, a call for a seizure, a digest and a dose are always tried.

An ntfy server of one's own wakes iPhones with `upstream-base-url: "https://ntfy.sh"`. It then tells
ntfy.sh of every message on every topic, and ntfy.sh takes 250 a day. The own server only logs a
refusal, and reports success. Past that count since midnight UTC, a seizure's first message to an
iPhone is still sent, but shows as failed. What other programs send through that server is not
counted.
"""

import hashlib
from dataclasses import dataclass, replace

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from alert_service.delivery.channels import SMS_CHARACTERS
from alert_service.model.alerts import Delivery
from alert_service.model.kinds import EQUIPMENT_KINDS, Kind, Level, Purpose
from alert_service.model.patients import Channel, PhoneKind
from alert_service.model.watching import leaves_unwatched
from alert_service.people.channel_urls import (
    NTFY,
    PUSHOVER,
    daily_limit,
    is_public_ntfy,
    plugin_to_read,
    server_of,
)
from alert_service.storage.schema import Attempt
from onsetwatch.errors import OnsetwatchError

_DAY_SECONDS = 86400
_PUBLIC_NTFY_PER_DAY = 250
_PUSHOVER_PER_DAY = 320  # of 10,000 a month
_PRICED_PER_DAY = 50
_PRICED_SERVICES = ("Twilio", "WhatsApp", "AWS Simple Notification Service (SNS)")
LAST_WORD_SHARE = 0.3
"""Of ntfy's limit: what is kept for putting off the message that the server is silent."""
# The share of the rest up to which each may be sent. A seizure's first message is always tried.
_NEWS_AND_REPEATED_FAULTS, _NEW_FAULTS, _GRAVE_REPEATS, _SLOW_GRAVE_REPEATS = 0.4, 0.6, 0.7, 0.8
_UNWATCHED = 0.95
_ROUNDS_AT_FULL_PACE = 4
_SLOWER_EACH_ROUND_SECONDS, _SLOW_REPEAT_SECONDS = 60, 1800


@dataclass(frozen=True)
class Quota:
    key: str
    """The same for all the channels that share it."""
    per_day: int
    is_ntfy: bool
    is_upstream: bool = False
    """It is ntfy.sh's, for a server of one's own. That server hides its refusals."""

    @property
    def for_alerts(self) -> float:
        return self.per_day * (1 - LAST_WORD_SHARE if self.is_ntfy else 1)


def quota_for(session: Session, url: str) -> Quota | None:
    """A server of one's own wakes iPhones through ntfy.sh, and tells that of all its messages."""
    if (server := server_of(url)) and not server.is_public:
        iphones = session.scalars(select(Channel.url).filter_by(phone_kind=PhoneKind.IPHONE))
        if server in map(server_of, iphones):
            quota = quota_of(url, _PUBLIC_NTFY_PER_DAY)
            return quota and replace(quota, is_upstream=True)
    return quota_of(url)


def quota_of(url: str, own_ntfy_per_day: int = 0) -> Quota | None:
    """None for a channel without a limit."""
    try:
        plugin, given = plugin_to_read(url), daily_limit(url)
    except OnsetwatchError:  # sending will fail, and say why
        return None
    shared, usual = url, 0
    if plugin.service_name == NTFY:  # it counts by the sender's address
        is_public = is_public_ntfy(plugin)
        shared = "ntfy.sh" if is_public else f"{plugin.host}:{plugin.port}"
        usual = _PUBLIC_NTFY_PER_DAY if is_public else own_ntfy_per_day
    elif plugin.service_name == PUSHOVER:
        shared, usual = plugin.token, _PUSHOVER_PER_DAY
    elif plugin.body_maxlen <= SMS_CHARACTERS or plugin.service_name in _PRICED_SERVICES:
        usual = _PRICED_PER_DAY
    per_day = usual if given is None else given
    key = hashlib.sha256(shared.encode()).hexdigest()[:16]
    return Quota(key, per_day, plugin.service_name == NTFY) if per_day else None


def used(session: Session, quota: Quota, now: float) -> int:
    """In the last 24 hours, which covers the service's own day wherever that begins."""
    return _used_since(session, quota, now - _DAY_SECONDS, now)


def is_refused_upstream(session: Session, quota: Quota, now: float) -> bool:
    """ntfy's day begins at midnight UTC."""
    midnight = now - now % _DAY_SECONDS
    return quota.is_upstream and _used_since(session, quota, midnight, now) >= quota.per_day


def _used_since(session: Session, quota: Quota, since: float, now: float) -> int:
    query = select(func.sum(Attempt.parts)).where(
        Attempt.quota == quota.key, Attempt.at.between(since, now + _DAY_SECONDS)
    )
    return session.scalar(query) or 0


def has_room_to_chime(share_used: float) -> bool:
    """For an iPhone's repeats within a round."""
    return share_used < _NEWS_AND_REPEATED_FAULTS


def has_room(delivery: Delivery, share_used: float, now: float) -> bool:
    """The less urgent it is, the sooner it is held back."""
    alert, is_first = delivery.alert, delivery.sent_at is None
    is_of_a_dose = alert.kind is Kind.DOSE or delivery.purpose is Purpose.DOSE_QUESTION
    if is_of_a_dose or delivery.is_digest or (delivery.channel.is_call and alert.kind.medical):
        return True
    if delivery.purpose is Purpose.PAUSED or alert.kind in (Kind.CHANGE, Kind.SWAP):
        return share_used < _UNWATCHED
    if not delivery.purpose.urgent:
        return share_used < (_NEW_FAULTS if alert.kind.medical else _NEWS_AND_REPEATED_FAULTS)
    is_fault = alert.kind in EQUIPMENT_KINDS
    if is_fault and not leaves_unwatched(alert, now):
        return share_used < (_NEW_FAULTS if is_first else _NEWS_AND_REPEATED_FAULTS)
    if is_first:
        return not is_fault or share_used < _UNWATCHED
    if alert.level is Level.EMERGENCY and share_used < _NEWS_AND_REPEATED_FAULTS:
        return True
    waited = abs(now - (delivery.sent_at or now))
    if waited >= _SLOW_REPEAT_SECONDS:
        return share_used < _SLOW_GRAVE_REPEATS
    slowed = _SLOWER_EACH_ROUND_SECONDS * (alert.rounds - _ROUNDS_AT_FULL_PACE)
    return waited >= slowed and share_used < _GRAVE_REPEATS
