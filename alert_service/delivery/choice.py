"""Chooses what to send next. The same fault of many patients makes one message on each channel.

Devices that lose their network together are noticed over some seconds, and their alarms come due
one by one. So a channel's first delivery waits while more of its kind are about to follow.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Double, Executable, bindparam, func, select, tuple_
from sqlalchemy.orm import Session

from alert_service.model.alerts import Alert, Delivery
from alert_service.model.faults import MANY
from alert_service.model.kinds import EQUIPMENT_KINDS, MEDICAL_KINDS, Kind, Level, Purpose
from alert_service.model.patients import Channel, Device, Patient, Step
from alert_service.model.states import State
from alert_service.people.channel_urls import wants_one_by_one
from alert_service.storage.queries import BATCH

MOST_MESSAGES = BATCH
_PAGE = 2 * MOST_MESSAGES
# A limit for each, and none in all, so that a channel that hangs holds up only its own messages.
_AT_ONCE_ON_A_CHANNEL = 4
_FURTHEST_SECONDS = 120  # a time further ahead than this is from before the clock was set back
_SOON_SECONDS = 20
_LONGEST_WAIT_SECONDS = 30
_LONGEST_WAIT_OF_NEWS_SECONDS = 180


class Waiting(NamedTuple):
    delivery_id: int
    alert_id: str
    patient_id: str
    channel_id: int
    kind: Kind
    purpose: Purpose
    due_at: float


Parcel = Sequence[Waiting]
"""The deliveries that go as one message."""


def _is_due(until: Any) -> ColumnElement[bool]:
    """Nobody is sending it. A time far ahead is from before the clock was set back."""
    furthest = _NOW + _FURTHEST_SECONDS
    is_free = (Delivery.leased_until <= _NOW) | (Delivery.leased_until > furthest)
    return ((Delivery.due_at <= until) | (Delivery.due_at > furthest)) & is_free


def _waiting(*conditions: ColumnElement[bool], limit: int | None = None) -> Executable:
    is_news = Delivery.purpose.not_in([Purpose.ALARM, Purpose.EMERGENCY])
    is_medical = Alert.kind.in_(MEDICAL_KINDS)
    is_medical_repeat = is_medical & Delivery.sent_at.is_not(None)
    whose = Delivery.id, Delivery.alert_id, Alert.patient_id, Delivery.channel_id
    return (
        select(*whose, Alert.kind, Delivery.purpose, Delivery.due_at)
        .join(Alert)
        .where(Alert.kind.in_(bindparam("kinds")), *conditions)
        .order_by(is_news, ~is_medical, is_medical_repeat, Delivery.due_at)
        .limit(limit)
    )


# To build these takes longer than to run them, and an alarm waits.
_NOW = bindparam("now", type_=Double)
IS_DUE = _is_due(_NOW)
"""At the parameter `now`."""
_NEXT_PAGE = _waiting(
    IS_DUE,
    Delivery.channel_id.not_in(bindparam("full_channels")),
    Delivery.id.not_in(bindparam("seen_ids")),
    tuple_(Delivery.channel_id, Alert.kind, Delivery.purpose).not_in(bindparam("seen_subjects")),
    limit=_PAGE,
)
_SOON = _waiting(_is_due(_NOW + _SOON_SECONDS), Delivery.channel_id.in_(bindparam("channels")))
_ANY_DUE = (
    select(Delivery.id).join(Alert).where(IS_DUE, Alert.kind.in_(bindparam("kinds"))).limit(1)
)


def choose(
    session: Session, kinds: Collection[Kind], under_way: Collection[Parcel], now: float
) -> list[Parcel]:
    """The most urgent first. It reads only as much of the backlog as it needs."""
    # One at a time for an alert and channel, so that "false alarm" never overtakes its alarm.
    busy = {(waiting.alert_id, waiting.channel_id) for parcel in under_way for waiting in parcel}
    on_channel = Counter(parcel[0].channel_id for parcel in under_way)
    chosen: list[Parcel] = []

    def full_channels() -> set[int]:
        return {channel for channel, count in on_channel.items() if count >= _AT_ONCE_ON_A_CHANNEL}

    for whole in _parcels(session, kinds, under_way, full_channels, now):
        parcel = [
            waiting for waiting in whole if (waiting.alert_id, waiting.channel_id) not in busy
        ]
        if parcel and on_channel[parcel[0].channel_id] < _AT_ONCE_ON_A_CHANNEL:
            chosen.append(parcel)
            busy.update((waiting.alert_id, waiting.channel_id) for waiting in parcel)
            on_channel[parcel[0].channel_id] += 1
        if len(chosen) == MOST_MESSAGES:
            break
    return chosen


def _read(session: Session, query: Executable, now: float, **sets: Iterable[Any]) -> list[Waiting]:
    values = {name: list(each) for name, each in sets.items()}
    return list(map(Waiting._make, session.execute(query, {"now": now, **values})))


def _subject(waiting: Waiting) -> tuple[object, ...]:
    return waiting.channel_id, waiting.kind, waiting.purpose


def _parcels(
    session: Session,
    kinds: Collection[Kind],
    under_way: Collection[Parcel],
    full_channels: Callable[[], set[int]],
    now: float,
) -> Iterator[Parcel]:
    # In this order, so that a fault which alarms between the two queries is not missed by both.
    has_faults = _has_faults(session, kinds, now)
    coming = _coming(session, now) if has_faults else Counter()
    wanted = [kind for kind in kinds if has_faults or kind not in EQUIPMENT_KINDS]
    seen_ids: set[int] = set()
    seen_subjects = {_subject(parcel[0]) for parcel in under_way if len(parcel) > 1}
    while page := _read(
        session,
        _NEXT_PAGE,
        now,
        kinds=wanted,
        full_channels=full_channels(),
        seen_ids=seen_ids,
        seen_subjects=seen_subjects,
    ):
        alike = _alike(session, [w for w in page if w.kind in EQUIPMENT_KINDS], now)
        for waiting in page:
            if waiting.kind not in EQUIPMENT_KINDS:
                seen_ids.add(waiting.delivery_id)
                yield [waiting]
            elif (subject := _subject(waiting)) not in seen_subjects:
                seen_subjects.add(subject)
                yield from _together(session, alike[subject], coming[subject], now)
        if len(page) < _PAGE:
            return


def _alike(
    session: Session, faults: Sequence[Waiting], now: float
) -> dict[tuple[object, ...], list[Waiting]]:
    """By `_subject`, all that is due on their channels, or soon will be."""
    alike = defaultdict(list)
    channels, kinds = {each.channel_id for each in faults}, {each.kind for each in faults}
    for waiting in _read(session, _SOON, now, channels=channels, kinds=kinds) if faults else ():
        alike[_subject(waiting)].append(waiting)
    return alike


def _together(session: Session, group: list[Waiting], coming: int, now: float) -> list[Parcel]:
    """The messages that the same fault of these patients makes now."""
    if not (due := [w for w in group if not now < w.due_at <= now + _SOON_SECONDS]):
        return []
    is_many = len({waiting.patient_id for waiting in group}) + coming >= MANY
    if not is_many or wants_one_by_one(_url_of(session, due[0].channel_id)):
        return [[waiting] for waiting in due]
    is_whole = len(due) == len(group) and not coming
    longest = _LONGEST_WAIT_SECONDS if due[0].purpose.urgent else _LONGEST_WAIT_OF_NEWS_SECONDS
    return [due] if is_whole or not 0 <= now - due[0].due_at < longest else []


def _has_faults(session: Session, kinds: Collection[Kind], now: float) -> bool:
    if not (equipment := [kind for kind in kinds if kind in EQUIPMENT_KINDS]):
        return False
    return session.scalar(_ANY_DUE, {"now": now, "kinds": equipment}) is not None


def _url_of(session: Session, channel_id: int) -> str:
    return session.scalar(select(Channel.url).filter_by(id=channel_id)) or ""


def _coming(session: Session, now: float) -> Counter[tuple[object, ...]]:
    """By `_subject`, how many patients' faults are about to alarm or to clear."""
    soon = now + _SOON_SECONDS
    is_off = select(Device.id).where(Device.id == Alert.device_id, Device.off_since > 0).exists()
    is_wanted = Patient.technical_alarms & ~is_off & (Alert.state != State.SPARED)
    is_wanted &= Patient.away_until <= soon
    conditions = {
        Purpose.ALARM: (Alert.step_at <= soon) & is_wanted & (Patient.paused_until <= soon),
        Purpose.CLEARED: (Alert.clear_at <= soon) & (Alert.level != Level.WARNING),
    }
    query = (
        select(Channel.id, Alert.kind, func.count(Alert.patient_id.distinct()))
        .select_from(Alert)
        .join(Patient)
        .join(Step)
        .join(Channel, Channel.person_id == Step.person_id)
        .where(Alert.kind.in_(EQUIPMENT_KINDS))
        .group_by(Channel.id, Alert.kind)
    )
    return Counter(
        {
            (channel_id, kind, purpose): count
            for purpose, condition in conditions.items()
            for channel_id, kind, count in session.execute(query.where(condition))
        }
    )
