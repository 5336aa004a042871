"""Sends the deliveries that are due, each message on its own thread, and records every attempt.

A delivery is leased while it is being sent, and marked as sent only afterwards. If the service
dies in between, the lease runs out and it is sent again: twice is better than never.
"""

import logging
import queue
import threading
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

import prometheus_client
from sqlalchemy import bindparam, func, select, update
from sqlalchemy.orm import Session, joinedload

from alert_service.actions.transactions import AlertTransactions
from alert_service.delivery import calls, channels, ntfy, quotas
from alert_service.delivery.bursts import FOR_CHIMES, FOR_FAULTS, Bursts
from alert_service.delivery.choice import IS_DUE, MOST_MESSAGES, Parcel, Waiting, choose
from alert_service.model import escalation, ringing
from alert_service.model.alerts import Alert, Delivery
from alert_service.model.kinds import EQUIPMENT_KINDS, Kind
from alert_service.model.patients import Channel, Patient
from alert_service.people.links import Links
from alert_service.storage.queries import BATCH, lock_free_alerts
from alert_service.storage.schema import Attempt
from alert_service.wording.messages import HELD_BACK, Message, compose
from alert_service.wording.phones import PAST_THE_UPSTREAM_LIMIT

log = logging.getLogger(__name__)
_ATTEMPTS = prometheus_client.Counter("onsetwatch_notifications", "Attempts to notify", ["outcome"])
for _outcome in ("delivered", "failed"):  # from 0, or a rate would miss the first
    _ATTEMPTS.labels(_outcome)
LEASE_SECONDS = 6
_FIRST_DUE = select(func.min(Delivery.due_at))
_LOCK_DUE = (
    select(Delivery)
    .where(Delivery.id.in_(bindparam("ids")), IS_DUE)
    .options(joinedload(Delivery.alert).joinedload(Alert.patient).joinedload(Patient.devices))
    .options(joinedload(Delivery.channel))
    .with_for_update(of=Delivery, skip_locked=True)
)
_PACE_SECONDS = 0.008
_WAIT_FOR_LINE_SECONDS, _WAIT_FOR_BURST_SECONDS = 1, 7


@dataclass(eq=False)
class _Flight:
    """One message, from when it is leased until all of its deliveries are recorded."""

    parcel: Parcel
    quota_key: str | None
    began_at: float
    error: str = ""
    is_held_back: bool = False
    parts: int = 1
    may_chime: bool = False
    doubt: str = ""
    """Why it will not reach the phone, even if its channel takes it."""


def at_once(send: Callable[[], None]) -> None:
    """For alarms: each on a thread of its own."""
    threading.Thread(target=send, name="send", daemon=True).start()


def at_a_pace(send: Callable[[], None]) -> None:
    """For faults: thousands at once would take the processor from a seizure's alarm."""
    at_once(send)
    time.sleep(_PACE_SECONDS)


class Dispatcher:
    """It sends for the alerts of `kinds`."""

    def __init__(
        self,
        transactions: AlertTransactions,
        links: Links,
        send: Callable[[str, Message], str] = channels.send,
        launch: Callable[[Callable[[], None]], None] = at_once,
        kinds: Collection[Kind] = tuple(Kind),
        bursts: Bursts | None = None,
    ) -> None:
        self._database, self._clock = transactions.database, transactions.clock
        self._links = links
        self._send = send
        self._launch = launch
        self._kinds = kinds
        self._bursts = bursts or Bursts()
        self._flights: dict[Waiting, _Flight] = {}
        """Not by a delivery's id alone, which SQLite gives to the next if a step is removed."""
        self._landed: queue.SimpleQueue[_Flight] = queue.SimpleQueue()
        self._unrecorded: list[Waiting] = []
        self._renewed_at = 0.0
        self.on_more_to_do: Callable[[], None] = lambda: None

    def step(self) -> float | None:
        """Gives the seconds until there is more to do."""
        self._renew_leases()
        under_way = [flight.parcel for flight in set(self._flights.values())]
        with self._database.read() as session:
            due_at, now = session.scalar(_FIRST_DUE), self._clock()
            parcels = [] if due_at is None else choose(session, self._kinds, under_way, now)
        if parcels:
            self._take_off(parcels)
        self.record()
        if self._flights:
            return 0
        return None if due_at is None else due_at - self._clock()

    def record(self) -> None:
        """A patient who is locked just now waits for the next time."""
        while not self._landed.empty():
            self._unrecorded += self._landed.get().parcel
        batch, rest = self._unrecorded[: 2 * BATCH], self._unrecorded[2 * BATCH :]
        if not batch:
            return
        alert_ids = {waiting.alert_id for waiting in batch}
        with self._database.write() as session:
            alerts = {alert.id: alert for alert in lock_free_alerts(session, alert_ids)}
            locked = _still_there(session, alert_ids - alerts.keys())
            for waiting in batch:
                if alert := alerts.get(waiting.alert_id):
                    session.add_all(self._outcome(session, alert, waiting))
        self._unrecorded = rest + [waiting for waiting in batch if waiting.alert_id in locked]
        for waiting in batch:
            if waiting.alert_id not in locked:
                del self._flights[waiting]
        if alerts or rest:
            self.on_more_to_do()

    def _outcome(self, session: Session, alert: Alert, waiting: Waiting) -> list[Attempt]:
        now, flight = self._clock(), self._flights[waiting]
        delivery = next((d for d in alert.deliveries if d.id == waiting.delivery_id), None)
        if delivery is None or delivery.channel_id != waiting.channel_id:
            return []
        channel, is_first = delivery.channel, waiting == flight.parcel[0]
        delivery.leased_until = min(flight.began_at, now)
        error = flight.error or flight.doubt
        if not flight.is_held_back and error != channel.failure:
            _note_failure(session, channel.id, error)
        if channel.has_stop_topic and delivery.purpose.urgent and not flight.error:
            channel.rung_at = now
        if flight.is_held_back or (flight.doubt and not flight.error):
            escalation.held_back(delivery, now)
        elif flight.error:
            if is_first:
                log.warning("alert %s did not reach %s: %s", alert.id, channel.label, flight.error)
            escalation.failed(delivery, now)
        else:
            escalation.delivered(delivery, flight.began_at, now)
            if flight.may_chime:
                ringing.chime_again(delivery, now)
        return [
            Attempt(
                alert_id=alert.id,
                at=now,
                person=channel.person.name,
                channel=channel.label,
                purpose=delivery.purpose,
                error=error,
                parts=flight.parts,
                quota=flight.quota_key if is_first and not flight.error else None,
            )
        ]

    def _renew_leases(self) -> None:
        now = self._clock()
        old = [key for key, flight in self._flights.items() if abs(now - flight.began_at) > 1]
        if old and abs(now - self._renewed_at) > 1:
            own = select(Delivery.id).where(
                Delivery.id.in_([waiting.delivery_id for waiting in old]),
                Delivery.alert_id.in_({waiting.alert_id for waiting in old}),
                Delivery.channel_id.in_({waiting.channel_id for waiting in old}),
            )
            free = own.with_for_update(skip_locked=True)
            lease = update(Delivery).where(Delivery.id.in_(free))
            with self._database.write() as session:
                now = self._clock()  # it may have jumped
                session.connection().execute(lease.values(leased_until=now + LEASE_SECONDS))
            self._renewed_at = now

    def _take_off(self, parcels: Sequence[Parcel]) -> None:
        """No alarm waits for a sync here: a lease that a power cut loses would run out anyway."""
        flights, sends = set(self._flights.values()), []
        with self._database.write(durable=False) as session:
            now = self._clock()  # it may have jumped
            deliveries = _lock_due(session, parcels, now)
            for whole in parcels:
                # Another service may have taken some.
                if parcel := [waiting for waiting in whole if waiting.delivery_id in deliveries]:
                    leased = [deliveries[waiting.delivery_id] for waiting in parcel]
                    if seconds := self._seconds_to_wait(session, leased[0], now):
                        for delivery in leased:
                            delivery.due_at = now + seconds
                        continue
                    flights.add(flight := _Flight(parcel, None, now))
                    sends.append((flight, self._prepare(session, flight, leased, flights)))
        for flight, send in sends:
            if send:
                self._launch(send)
            else:
                flight.is_held_back = True
                self._land(flight, HELD_BACK)
            self._flights.update(dict.fromkeys(flight.parcel, flight))
        if len(parcels) == MOST_MESSAGES:
            self.on_more_to_do()

    def _seconds_to_wait(self, session: Session, delivery: Delivery, now: float) -> float:
        channel = delivery.channel
        if channel.is_call and calls.is_on_a_call(session, channel.id, now):
            return _WAIT_FOR_LINE_SECONDS
        is_full = self._bursts.share_used(channel.url, now) >= FOR_FAULTS
        return _WAIT_FOR_BURST_SECONDS if is_full and delivery.alert.kind in EQUIPMENT_KINDS else 0

    def _prepare(
        self,
        session: Session,
        flight: _Flight,
        deliveries: Sequence[Delivery],
        flights: Collection[_Flight],
    ) -> Callable[[], None] | None:
        """Leases them, and gives what sends their message; None if its channel has no room."""
        now, channel = flight.began_at, deliveries[0].channel
        for delivery in deliveries:
            delivery.leased_until = now + LEASE_SECONDS
        share = 0.0
        if quota := quotas.quota_for(session, channel.url):
            used = quotas.used(session, quota, now)
            used += sum(other.parts for other in flights if other.quota_key == quota.key)
            share = used / quota.for_alerts
            if not any(quotas.has_room(each, share, now) for each in deliveries):
                return None
            flight.quota_key = quota.key
        message = compose(deliveries, self._links, now)
        if channel.is_call:
            place = calls.prepare(self._database, session, deliveries, message, now)
            return partial(self._fly, flight, place)
        if channel.is_iphone:
            message = ntfy.for_iphone(message, deliveries[0])
            has_room = self._bursts.share_used(channel.url, now) < FOR_CHIMES
            flight.may_chime = has_room and quotas.has_room_to_chime(share)
            if quota and quotas.is_refused_upstream(session, quota, now):
                flight.doubt = PAST_THE_UPSTREAM_LIMIT.format(count=quota.per_day)
        flight.parts = channels.count_parts(channel.url, message)
        self._bursts.spend(channel.url, flight.parts, now)
        return partial(self._fly, flight, partial(self._send, channel.url, message))

    def _fly(self, flight: _Flight, send: Callable[[], str]) -> None:
        error = send()
        _ATTEMPTS.labels("failed" if error else "delivered").inc()
        self._land(flight, error)

    def _land(self, flight: _Flight, error: str) -> None:
        flight.error = error
        self._landed.put(flight)
        self.on_more_to_do()


def _lock_due(session: Session, parcels: Sequence[Parcel], now: float) -> dict[int, Delivery]:
    ids = [waiting.delivery_id for parcel in parcels for waiting in parcel]
    locked = session.scalars(_LOCK_DUE, {"ids": ids, "now": now}).unique()
    return {delivery.id: delivery for delivery in locked}


def _note_failure(session: Session, channel_id: int, error: str) -> None:
    """Patients share a channel. No alarm waits for its lock, as the next message says it too."""
    free = select(Channel.id).filter_by(id=channel_id)
    is_free = Channel.id.in_(free.with_for_update(key_share=True, skip_locked=True))
    session.execute(update(Channel).where(is_free).values(failure=error))


def _still_there(session: Session, alert_ids: Collection[str]) -> set[str]:
    """The others have been erased with their patient."""
    query = select(Alert.id).where(Alert.id.in_(alert_ids))
    return set(session.scalars(query)) if alert_ids else set()
