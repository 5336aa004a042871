"""What devices send through the broker, and what they are sent back."""

import math
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from prometheus_client import Counter
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError, OperationalError

from alert_service.actions.transactions import AlertTransactions, is_to_be_silenced, silence_command
from alert_service.delivery.briefings import Briefings
from alert_service.delivery.last_resort import LastResort
from alert_service.records.devices import resting_device_ids
from alert_service.running.history import History, is_history
from alert_service.running.round_trip import RoundTrip
from alert_service.running.stored_events import StoredEvents
from alert_service.running.watchdog import Watchdog
from alert_service.storage.queries import sighting_of
from onsetwatch.messaging import topics
from onsetwatch.messaging.link import Link
from onsetwatch.messaging.sieve import SiftingLink
from onsetwatch.runtime.site import Site
from onsetwatch.v1.device_pb2 import Command, Event, Receipt, SignedBriefing, Status

_EVENTS = Counter("onsetwatch_events", "Event messages stored, repeats included")
_REREAD_SECONDS = 2


class Broker:
    """The first of `links` carries events, and the last heartbeats."""

    def __init__(
        self,
        site: Site,
        transactions: AlertTransactions,
        watchdog: Watchdog,
        last_resort: LastResort,
        briefings: Briefings,
    ) -> None:
        self._briefings = briefings
        self._transactions, self._watchdog, self._last_resort = transactions, watchdog, last_resort
        self._stored = StoredEvents()
        self.history = History(self._record_history)
        self._resting_ids: set[str] = set()
        self._resting_read_at = -math.inf
        self.is_well: Callable[[], bool] = lambda: False
        """A heartbeat gets its receipt only while this holds."""
        access = site.broker_access("alert")
        if site.settings.shared_subscriptions:
            # The broker must not keep messages for a service that may never come back. Events
            # have a connection of their own, as thousands of last wills take seconds to read.
            self.links = [
                Link(access, uuid.uuid4().hex, rationed=True),
                SiftingLink(access, uuid.uuid4().hex, self._take_status, rationed=True),
            ]
        else:  # alone, it keeps our messages while we are down
            self.links = [Link(access, persistent=True, rationed=True)]
        group = "alert" if site.settings.shared_subscriptions else ""
        self.links[0].subscribe(
            topics.EVENT, self._on_event, group=group, batch_handler=self._on_events
        )
        self.links[-1].subscribe(topics.STATUS, self._on_status, group=group)
        self.round_trip = RoundTrip(self.links)

    def command(self, device_id: str, command: Command) -> None:
        self.links[0].send(topics.COMMAND, device_id, command)

    def brief(self, device_id: str, signed: SignedBriefing) -> None:
        self.links[-1].send(topics.BRIEFING, device_id, signed, qos=0)

    def _on_event(self, device_id: str, event: Event) -> None:
        self.round_trip.note_event()
        if is_history(event):
            self.history.add(device_id, event)
            return
        try:
            if not self._stored.includes(device_id, event):
                if event.alarmed:
                    self._watchdog.right_of_way.take()
                self._transactions.record_event(device_id, event)
        except DBAPIError as error:
            if not isinstance(error, DataError | IntegrityError):  # which are this event's fault
                self.round_trip.note_refused_event()
            self._tell_unstored({device_id: event})
            raise
        self._confirm(device_id, event)

    def _on_events(self, events: Mapping[str, Event]) -> set[str]:
        self.round_trip.note_event()
        events = {name: event for name, event in events.items() if not is_history(event)}
        stored = {name for name, event in events.items() if self._stored.includes(name, event)}
        if new := {name: event for name, event in events.items() if name not in stored}:
            try:
                stored |= self._transactions.record_events(new)
            except OperationalError:  # each will be tried alone, and may take as long to fail
                self._tell_unstored(new)
                raise
        for device_id in stored:
            self._confirm(device_id, events[device_id])
        return stored

    def _record_history(self, device_id: str, events: Sequence[Event]) -> None:
        try:
            self._transactions.record_history(device_id, events)
        except OperationalError:
            raise
        except Exception:
            for event in events:  # one that cannot be stored must not keep the others out
                with suppress(Exception):
                    self._transactions.record_event(device_id, event)
                    self._send_receipt(device_id, event)
            raise
        for event in events:
            self._send_receipt(device_id, event)

    def _tell_unstored(self, events: Mapping[str, Event]) -> None:
        for device_id, event in events.items():
            if event.alarmed:
                self._last_resort.tell_of_seizure(device_id, event)

    def _confirm(self, device_id: str, event: Event) -> None:
        self._stored.add(device_id, event)
        self._send_receipt(device_id, event)

    def _send_receipt(self, device_id: str, event: Event) -> None:
        _EVENTS.inc()
        self.links[0].send(topics.RECEIPT, device_id, Receipt(message_id=event.message_id), qos=0)

    def _take_status(self, device_id: str, payload: bytes) -> bool:
        """What costs a query, or fails, is left to the link, which rations and reports it."""
        self._watchdog.right_of_way.give()
        with suppress(Exception):
            status = topics.STATUS.parse(payload)
            if topics.is_id(device_id) and not status.sounding_event_id:
                self._on_status(device_id, status)
                return True
        return False

    def _on_status(self, device_id: str, status: Status) -> None:
        self._watchdog.hear(device_id, status)
        self._briefings.hear(device_id, status)
        database, now = self._transactions.database, self._transactions.clock()
        if status.message_id and self.is_well() and device_id not in self._watchdog.strangers:
            is_resting = bool(status.faults) and device_id in self._resting(now)
            receipt = Receipt(message_id=status.message_id, headset_off=is_resting)
            self.links[-1].send(topics.RECEIPT, device_id, receipt, qos=0)
        if status.sounding_event_id:  # the first command may have been lost
            with database.read() as session:
                sighting = session.scalar(sighting_of(device_id, status.sounding_event_id))
                if sighting and is_to_be_silenced(session, sighting, status, now):
                    self.command(device_id, silence_command(sighting))

    def _resting(self, now: float) -> set[str]:
        """By day that is most of a fleet, and each heartbeat asks."""
        if time.monotonic() - self._resting_read_at > _REREAD_SECONDS:
            with self._transactions.database.read() as session:
                self._resting_ids = resting_device_ids(session, now)
            self._resting_read_at = time.monotonic()
        return self._resting_ids
