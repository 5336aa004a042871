"""Builds the alert service's parts, and runs its table of workers."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from sqlalchemy.exc import DBAPIError

from alert_service.actions.transactions import AlertTransactions
from alert_service.delivery.briefings import Briefings
from alert_service.delivery.bursts import Bursts
from alert_service.delivery.calls import FOLLOW_SECONDS, Calls
from alert_service.delivery.dispatcher import Dispatcher, at_a_pace, at_once
from alert_service.delivery.hush import HUSH_SECONDS, Hush
from alert_service.delivery.last_resort import LastResort
from alert_service.delivery.last_word import CHECK_SECONDS, LastWord
from alert_service.delivery.replies import Replies
from alert_service.language import catalogs
from alert_service.model.kinds import EQUIPMENT_KINDS, Kind
from alert_service.people import channel_urls
from alert_service.people.links import Links
from alert_service.running.beacon import Beacon
from alert_service.running.broker import Broker
from alert_service.running.changes import Changes
from alert_service.running.clock import ServerClock
from alert_service.running.deadlines import Deadlines
from alert_service.running.health import (
    DEAD_MAN_SECONDS,
    ESCALATING_ALARMS,
    ESCALATING_FAULTS,
    Health,
)
from alert_service.running.round_trip import PROBE_SECONDS
from alert_service.running.tuning_changes import TuningChanges
from alert_service.running.tuning_relay import relay
from alert_service.running.watchdog import Watchdog
from onsetwatch.messaging.link import Link
from onsetwatch.runtime.database import Database
from onsetwatch.runtime.running import Loop, boot_id, uptime
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.tuning_client import ALERT_SERVICE_KEY, TuningClient

_Worker = tuple[str, Callable[[], object], float, float]
"""Its name, its step, and the least and the most seconds between two. See `Loop`."""
_DELIVERING_ALARMS = "delivering alarms"
_SWEEP_SECONDS = 5
"""What a command or a service that has died has stored is found after this, at the latest."""


@dataclass(frozen=True)
class AlertService:
    """What the web app is handed. No worker knows of it."""

    site: Site
    database: Database
    transactions: AlertTransactions
    links: Links
    tuning: TuningClient
    tuning_changes: TuningChanges
    replies: Replies
    health: Health
    changes: Changes
    watchdog: Watchdog


@contextmanager
def run_service(site: Site, database: Database) -> Iterator[tuple[AlertService, list[Link | Loop]]]:
    """Also gives the threads that must not hang. One that only fails gains nothing by a restart."""
    catalogs.load(site.folder / "languages")
    tuning = TuningClient.of(site, ALERT_SERVICE_KEY)
    clock = ServerClock(database, time.time, uptime, boot_id())
    tuning_changes = TuningChanges(site, database, tuning, clock)
    transactions = AlertTransactions(database, clock)
    links = Links(site.key("links"), site.web_url, clock)
    replies = Replies(site, transactions, links)
    watchdog, deadlines = Watchdog(database, clock, uptime), Deadlines(transactions)
    last_resort = LastResort(database)
    briefings = Briefings(site, database, clock)
    broker = Broker(site, transactions, watchdog, last_resort, briefings)
    health = Health(site, database, clock, broker.round_trip, last_resort)
    beacon = Beacon(site)
    last_word = LastWord(database, clock, f"silent-{site.key('last word')[:16]}")
    dispatcher = partial(Dispatcher, transactions, links, replies.send, bursts=Bursts())
    # Two, so that a seizure's message never waits behind the thousands of an outage.
    alarms = dispatcher(at_once, {*Kind} - {*EQUIPMENT_KINDS})
    faults = dispatcher(at_a_pace, EQUIPMENT_KINDS)

    changes, round_trip, sweep = Changes(), broker.round_trip, _SWEEP_SECONDS

    alarm_path: list[_Worker] = [
        (_DELIVERING_ALARMS, alarms.step, 0.25, sweep),
        ("delivering faults", faults.step, 0.25, sweep),
        (ESCALATING_ALARMS, partial(_escalate_alarms, clock, deadlines), 0.5, sweep),
        (ESCALATING_FAULTS, partial(_escalate_faults, watchdog, health, deadlines), 0.5, sweep),
        ("the round trip", round_trip.probe, PROBE_SECONDS, PROBE_SECONDS),
    ]
    after_a_change: list[_Worker] = [
        ("the relay to tuning", partial(relay, database, tuning), 0.5, 15),
        ("auditing tuning's changes", lambda: None if tuning_changes.collect() else 0, 2, 60),
        ("following ntfy", replies.follow_channels, 2, 15),
        ("following calls", Calls(transactions).follow, FOLLOW_SECONDS, 15),
        ("stopping phones' ringing", Hush(database, clock).step, HUSH_SECONDS, 60),
        ("measuring", health.measure, 5, 60),
    ]

    def put_off_last_word() -> None:
        if health.escalates:
            last_word.put_off()

    others: list[_Worker] = [
        ("the dead-man ping", health.ping_dead_man, DEAD_MAN_SECONDS, DEAD_MAN_SECONDS),
        ("the last word", put_off_last_word, CHECK_SECONDS, CHECK_SECONDS),
        ("telling other services", round_trip.tell_of_change, 0.25, 3600),
        ("storing history", broker.history.store, 1, 3600),
        ("storing heartbeats", watchdog.store_backlog, 0.1, 3600),
        ("briefing devices", briefings.step, 1, 3600),
        ("the beacon", beacon.step, 2, 2),
        ("watching the disk", health.watch_disk, 1, sweep),
        ("the server's troubles", health.troubles.step, 1, sweep),
    ]
    if site.settings.shared_subscriptions:
        others.append(
            ("looking for untold alarms", partial(changes.look_for_untold, database), 2, 2)
        )

    def loop(name: str, step: Callable[[], object], least: float, most: float) -> Loop:
        is_first = name == _DELIVERING_ALARMS
        return Loop(name, step if is_first else watchdog.right_of_way.behind(step), least, most)

    vital = {
        name: loop(name, health.watched(name, step), least, most)
        for name, step, least, most in alarm_path
    }
    workers = vital | {worker[0]: loop(*worker) for worker in after_a_change + others}

    database.on_change = changes.note
    changes.listeners = [workers[name].nudge for name, *_ in alarm_path + after_a_change]
    round_trip.on_others_change = changes.hear
    if site.settings.shared_subscriptions:
        changes.tell_other_services = workers["telling other services"].nudge
    watchdog.on_more_to_do = workers[ESCALATING_FAULTS].nudge
    watchdog.on_backlog = workers["storing heartbeats"].nudge
    briefings.on_more_to_do = workers["briefing devices"].nudge
    transactions.on_change = alarms.on_more_to_do = workers[_DELIVERING_ALARMS].wake
    transactions.on_command = broker.command
    briefings.send = broker.brief
    faults.on_more_to_do = workers["delivering faults"].wake
    broker.history.on_more_to_do = workers["storing history"].wake
    broker.is_well = lambda: health.is_well
    round_trip.on_recovered = workers["the dead-man ping"].wake
    for link in broker.links:
        link.on_connected = workers["the round trip"].wake

    channel_urls.describe("json://localhost")  # loads Apprise's plugins before an alarm must wait
    with ExitStack() as stack:  # it stops them from the last to the first
        stack.callback(database.close)
        stack.callback(tuning.close)
        stack.callback(_record_what_was_sent, [alarms, faults])
        stack.callback(replies.stop)
        stack.callback(beacon.close)
        replies.follow_channels()
        threads: list[Link | Loop] = [*workers.values(), *broker.links]
        for thread in threads:
            thread.start()
            stack.callback(thread.stop)
        service = AlertService(
            site,
            database,
            transactions,
            links,
            tuning,
            tuning_changes,
            replies,
            health,
            changes,
            watchdog,
        )
        yield service, [*broker.links, *vital.values()]


def _escalate_alarms(clock: ServerClock, deadlines: Deadlines) -> float:
    try:
        clock.follow()
    finally:
        ahead = deadlines.advance_alarms()
    return ahead


def _escalate_faults(watchdog: Watchdog, health: Health, deadlines: Deadlines) -> float:
    try:
        ahead = watchdog.step(health.hears_devices, health.disk_problem, health.troubles.causes)
    finally:
        deadline_ahead = deadlines.advance_faults()
    return min(ahead, deadline_ahead)


def _record_what_was_sent(dispatchers: list[Dispatcher]) -> None:
    with suppress(DBAPIError):
        for dispatcher in dispatchers:
            dispatcher.record()
