"""Sends the deliveries that are due, each on a thread of its own, and records every attempt.

A delivery is leased while it is being sent, and marked as sent only afterwards. If the service
dies in between, the lease runs out and it is sent again: twice is better than never.
"""

import logging
import queue
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import prometheus_client
from sqlalchemy import ColumnElement, select, update
from sqlalchemy.orm import Session, joinedload

from alert_service.delivery import channels, quotas
from alert_service.delivery.messages import Message, compose
from alert_service.people.links import Links
from alert_service.rules import escalation
from alert_service.storage.queries import lock_alert
from alert_service.storage.schema import MEDICAL_KINDS, Alert, Attempt, Delivery, Purpose
from alert_service.transactions import AlertTransactions
from onsetwatch.errors import NotFoundError

log = logging.getLogger(__name__)
_ATTEMPTS = prometheus_client.Counter("onsetwatch_notifications", "Attempts to notify", ["outcome"])
for _outcome in ("delivered", "failed"):  # from 0, or a rate would miss the first
    _ATTEMPTS.labels(_outcome)
LEASE_SECONDS = 6
# A limit for each, and none in all, so that a channel that hangs holds up only its own messages.
_AT_ONCE_ON_A_CHANNEL = 4
_FURTHEST_SECONDS = 120  # a time further ahead than this is from before the clock was set back
_BATCH = 25


@dataclass(frozen=True)
class _Flight:
    delivery_id: int
    alert_id: str
    channel_id: int
    quota_key: str | None
    began_at: float


def _on_a_thread(work: Callable[[], None]) -> None:
    threading.Thread(target=work, name="send", daemon=True).start()


def _is_due(now: float) -> ColumnElement[bool]:
    furthest = now + _FURTHEST_SECONDS
    is_free = (Delivery.leased_until <= now) | (Delivery.leased_until > furthest)
    return ((Delivery.due_at <= now) | (Delivery.due_at > furthest)) & is_free


def _has_room(
    session: Session, delivery: Delivery, quota: quotas.Quota, flights: list[_Flight], now: float
) -> bool:
    used = quotas.used(session, quota, now) + sum(one.quota_key == quota.key for one in flights)
    return quotas.has_room(delivery, used / quota.per_day, now)


class Dispatcher:
    def __init__(
        self,
        transactions: AlertTransactions,
        links: Links,
        send: Callable[[str, Message], str] = channels.send,
        launch: Callable[[Callable[[], None]], None] = _on_a_thread,
    ) -> None:
        self._transactions = transactions
        self._links = links
        self._send = send
        self._launch = launch
        self._flights: dict[int, _Flight] = {}
        self._landed: queue.SimpleQueue[tuple[_Flight, str]] = queue.SimpleQueue()
        self._unrecorded: list[tuple[_Flight, str]] = []
        self._renewed_at = 0.0

    def step(self) -> None:
        self._renew_leases()
        self._take_off()
        self.record()

    def record(self) -> None:
        while not self._landed.empty():
            self._unrecorded.append(self._landed.get())
        batch = self._unrecorded[:_BATCH]
        # SQLite has one writer and a slow commit; PostgreSQL locks rows, one patient at a time.
        database = self._transactions.database
        for group in [batch] if database.is_sqlite and batch else [[one] for one in batch]:
            with database.write() as session:
                for flight, error in group:
                    with suppress(NotFoundError):  # the patient has been erased meanwhile
                        alert = lock_alert(session, flight.alert_id)
                        session.add_all(self._outcome(alert, flight, error))
            for flight, _ in group:
                del self._flights[flight.delivery_id], self._unrecorded[0]
            self._transactions.on_change()

    def _outcome(self, alert: Alert, flight: _Flight, error: str) -> list[Attempt]:
        now = self._transactions.clock()
        delivery = next((d for d in alert.deliveries if d.id == flight.delivery_id), None)
        if delivery is None:
            return []
        channel = delivery.channel
        delivery.leased_until = min(flight.began_at, now)
        if error == quotas.HELD_BACK:
            escalation.held_back(delivery, now)
        elif error:
            log.warning("alert %s did not reach %s: %s", alert.id, channel.label, error)
            escalation.failed(delivery, now)
        else:
            escalation.delivered(delivery, flight.began_at, now)
        return [
            Attempt(
                alert_id=alert.id,
                at=now,
                person=channel.person.name,
                channel=channel.label,
                purpose=delivery.purpose,
                error=error,
                quota=None if error else flight.quota_key,
            )
        ]

    def _renew_leases(self) -> None:
        now = self._transactions.clock()
        old = [f.delivery_id for f in self._flights.values() if abs(now - f.began_at) > 1]
        if old and abs(now - self._renewed_at) > 1:
            for delivery_id in old:
                with self._transactions.database.write() as session:
                    lease = update(Delivery).filter_by(id=delivery_id)
                    session.execute(lease.values(leased_until=now + LEASE_SECONDS))
            self._renewed_at = now

    def _choose(self, now: float) -> list[int]:
        is_news = Delivery.purpose.not_in([Purpose.ALARM, Purpose.EMERGENCY])
        query = (
            select(Delivery.id, Delivery.alert_id, Delivery.channel_id)
            .join(Alert)
            .where(_is_due(now))
            .order_by(is_news, Alert.kind.not_in(MEDICAL_KINDS), Delivery.due_at)
        )
        with self._transactions.database.read() as session:
            due = session.execute(query).all()
        flights = self._flights.values()
        # One at a time for an alert and channel, so that "false alarm" never overtakes its alarm.
        busy = {(flight.alert_id, flight.channel_id) for flight in flights}
        on_channel = Counter(flight.channel_id for flight in flights)
        chosen: list[int] = []
        for delivery_id, alert_id, channel_id in due:
            if (
                (alert_id, channel_id) not in busy
                and on_channel[channel_id] < _AT_ONCE_ON_A_CHANNEL
                and len(chosen) < _BATCH
            ):
                chosen.append(delivery_id)
                busy.add((alert_id, channel_id))
                on_channel[channel_id] += 1
        return chosen

    def _take_off(self) -> None:
        now = self._transactions.clock()
        if not (chosen := self._choose(now)):
            return
        query = (
            select(Delivery)
            .where(Delivery.id.in_(chosen), _is_due(now))
            .options(
                joinedload(Delivery.alert).joinedload(Alert.patient), joinedload(Delivery.channel)
            )
            .with_for_update(of=Delivery, skip_locked=True)
        )
        sends: list[tuple[_Flight, str, Message | None]] = []
        with self._transactions.database.write() as session:
            now = self._transactions.clock()
            flights = list(self._flights.values())
            for delivery in session.scalars(query).all():
                url, quota = delivery.channel.url, quotas.quota_of(delivery.channel.url)
                has_room = not quota or _has_room(session, delivery, quota, flights, now)
                key = quota.key if quota and has_room else None
                flights.append(
                    _Flight(delivery.id, delivery.alert_id, delivery.channel_id, key, now)
                )
                delivery.leased_until = now + LEASE_SECONDS
                sends.append(
                    (flights[-1], url, compose(delivery, self._links, now) if has_room else None)
                )
        for flight, url, message in sends:
            if message:
                self._launch(partial(self._fly, flight, url, message))
            else:
                self._landed.put((flight, quotas.HELD_BACK))
            self._flights[flight.delivery_id] = flight
        if len(chosen) == _BATCH:
            self._transactions.on_change()

    def _fly(self, flight: _Flight, url: str, message: Message) -> None:
        error = self._send(url, message)
        _ATTEMPTS.labels("failed" if error else "delivered").inc()
        self._landed.put((flight, error))
        self._transactions.on_change()
