"""Joins the alert service's parts to the broker, to the clock and to each other."""

import logging
import time
import urllib.request
import uuid
from contextlib import suppress
from typing import Self

from prometheus_client import Counter, Gauge
from sqlalchemy import func, select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import selectinload

from alert_service.delivery.dispatcher import Dispatcher
from alert_service.people import channel_urls
from alert_service.people.links import Links
from alert_service.storage.schema import Alert, Device, TuningCall, open_database
from alert_service.transactions import AlertTransactions
from alert_service.tuning_relay import relay
from alert_service.watchdog import Watchdog
from onsetwatch.messaging import topics
from onsetwatch.messaging.link import Link
from onsetwatch.runtime.metrics import BROKER_CONNECTED
from onsetwatch.runtime.running import Loop
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.tuning_client import TuningClient
from onsetwatch.v1.device_pb2 import Command, Event, Receipt, Status

log = logging.getLogger(__name__)
_EVENTS = Counter("onsetwatch_events", "Event messages stored, repeats included")
_UNANSWERED = Gauge("onsetwatch_alerts_unanswered", "Alarms that nobody has answered")
_UNDELIVERED = Gauge("onsetwatch_alerts_undelivered", "Unanswered alarms that reached nobody")
_DEVICES = Gauge("onsetwatch_devices", "Devices that have ever connected", ["state"])
_OWED = Gauge("onsetwatch_tuning_calls_waiting", "Verdicts and other calls not yet passed on")
_HEALTHY = Gauge("onsetwatch_alert_service_healthy", "1 while escalation and delivery are running")
DEAD_MAN_SECONDS = 30
_STUCK_SECONDS = 15


class AlertService:
    """A context manager."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.database = open_database(site.database_url("alert"))
        self.transactions = AlertTransactions(self.database)
        self.links = Links(site.key("links"), site.web_url, self.transactions.clock)
        self.tuning = TuningClient.of(site)
        self._watchdog = Watchdog(self.database, self.transactions.clock)
        self._dispatcher = Dispatcher(self.transactions, self.links)
        self._worked_at = {"deadlines": time.monotonic(), "deliveries": time.monotonic()}
        self.undelivered = 0

        # Alone, the broker keeps our messages while we are down. In a group it must not, or it
        # would keep a share of them for a service that never comes back.
        shared = site.settings.shared_subscriptions
        access = site.broker_access("alert")
        self.link = Link(
            access, uuid.uuid4().hex if shared else "", persistent=not shared, rationed=True
        )
        group = "alert" if shared else ""
        self.link.subscribe(topics.EVENT, self._on_event, group=group)
        self.link.subscribe(topics.STATUS, self._on_status, group=group)

        sending = Loop("delivery", self._deliver, 0.25)
        self.transactions.on_change = sending.wake
        self.transactions.on_answered = self._silence
        self._loops = [
            sending,
            Loop("escalation", self._escalate, 0.5),
            Loop("the relay to tuning", lambda: relay(self.database, self.tuning), 0.5),
            Loop("measuring", self._measure, 5),
            Loop("the dead-man ping", self.ping_dead_man, DEAD_MAN_SECONDS),
        ]

    def __enter__(self) -> Self:
        channel_urls.describe(
            "json://localhost"
        )  # loads Apprise's plugins before an alarm must wait
        BROKER_CONNECTED.set_function(lambda: self.link.connected)
        _HEALTHY.set_function(lambda: self.healthy)
        self.link.start()
        for loop in self._loops:
            loop.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.link.stop()
        for loop in self._loops:
            loop.stop()
        with suppress(DBAPIError):
            self._dispatcher.record()
        self.tuning.close()
        self.database.close()

    @property
    def healthy(self) -> bool:
        return time.monotonic() - min(self._worked_at.values()) < _STUCK_SECONDS

    def ping_dead_man(self) -> None:
        """Withheld while an alarm reaches nobody, so that the outside service speaks up for us."""
        url = self.site.settings.dead_man_url
        if url and self.healthy and not self.undelivered:
            try:
                urllib.request.urlopen(url, timeout=8).close()
            except OSError as error:
                log.warning("the dead-man ping failed: %s", error)

    def _on_event(self, device_id: str, event: Event) -> None:
        self.transactions.record_event(device_id, event)
        _EVENTS.inc()
        self.link.send(topics.RECEIPT, device_id, Receipt(message_id=event.message_id), qos=0)

    def _on_status(self, device_id: str, status: Status) -> None:
        self._watchdog.hear(device_id, status)
        if status.message_id and self.healthy:
            self.link.send(topics.RECEIPT, device_id, Receipt(message_id=status.message_id), qos=0)
        if event_id := status.sounding_event_id:  # the first command may have been lost
            query = select(Alert.answered_at).filter_by(device_id=device_id, event_id=event_id)
            with self.database.read() as session:
                if session.scalar(query):
                    self._silence(device_id, event_id)

    def _silence(self, device_id: str, event_id: str) -> None:
        self.link.send(topics.COMMAND, device_id, Command(silence_event_id=event_id))

    def _escalate(self) -> None:
        try:
            self._watchdog.step(self.link.connected)
        finally:
            self.transactions.tick()
        self._worked_at["deadlines"] = time.monotonic()

    def _deliver(self) -> None:
        self._dispatcher.step()
        self._worked_at["deliveries"] = time.monotonic()

    def _measure(self) -> None:
        now = self.transactions.clock()
        with self.database.read() as session:
            query = select(Alert).filter_by(unanswered=True).options(selectinload(Alert.deliveries))
            unanswered = session.scalars(query).all()
            self.undelivered = sum(alert.reached_nobody for alert in unanswered)
            enrolled = select(func.count()).where(Device.last_seen_at.is_not(None))
            heard = session.scalar(enrolled.where(Device.silent_at > now)) or 0
            _DEVICES.labels("heard").set(heard)
            _DEVICES.labels("silent").set((session.scalar(enrolled) or 0) - heard)
            _OWED.set(session.scalar(select(func.count(TuningCall.id))) or 0)
        _UNANSWERED.set(len(unanswered))
        _UNDELIVERED.set(self.undelivered)
