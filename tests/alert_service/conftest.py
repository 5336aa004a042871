"""The alert service's logic on an injected clock, with a real database and a fake channel."""

import pytest

from alert_service.delivery.dispatcher import Dispatcher
from alert_service.people.access import Actor
from alert_service.people.links import Links
from alert_service.people.roster import Roster
from alert_service.storage.schema import Alert, open_database
from alert_service.transactions import AlertTransactions
from alert_service.watchdog import Watchdog
from onsetwatch.runtime.site import Site
from onsetwatch.v1.device_pb2 import Status

START = 1_800_000_000  # 08:00 UTC on 15 January 2027


class Ward:
    """Sam's device; `first` is told at once, `second` after 60 s, and it repeats 120 s later."""

    def __init__(self, folder):
        self.site = Site.create(folder)
        self.seconds = 0
        self.sent, self.failing, self.people = [], set(), {}
        self.broker, self.status = True, None
        self.database = open_database(self.site.database_url("alert"))
        self.restart()
        with self.database.write() as session:
            roster = Roster(session, self.site, "test", START)
            roster.save_patient("sam", name="Sam", care_plan="Give the rescue medicine.")
            roster.enroll_device("sam", "pi")
            for login, delay, zone in [("first", 0, "UTC"), ("second", 60, "Asia/Tokyo")]:
                person = roster.save_person(login, time_zone=zone)
                roster.add_channel(person, f"json://127.0.0.1/{login}")
                roster.save_step("sam", person, delay)
                self.people[login] = Actor(login, person.id)

    def clock(self):
        return START + self.seconds

    def restart(self, launch=lambda send: send()):
        """Forgets all that is not in the database."""
        self.transactions = AlertTransactions(self.database, self.clock)
        self.links = Links("key", "http://home", self.clock)
        self.watchdog = Watchdog(self.database, self.clock)
        self.dispatcher = Dispatcher(self.transactions, self.links, self._send, launch)

    def _send(self, url, message):
        login = url.rpartition("/")[2]
        if login in self.failing:
            return "refused"
        self.sent.append((self.seconds, login, message))
        return ""

    def step(self):
        if self.status and self.broker and self.seconds % 10 == 0:
            self.watchdog.hear("pi", self.status)
        self.watchdog.step(self.broker)
        self.transactions.tick()
        self.dispatcher.step()
        self.dispatcher.step()

    def until(self, seconds):
        self.step()
        while self.seconds < seconds:
            self.seconds += 1
            self.step()

    def event(self, event):
        return self.transactions.record_event("pi", event).id

    def beat(self, **fields):
        self.status = Status(**{"state": Status.STATE_MONITORING, "heartbeat_seconds": 10} | fields)
        self.watchdog.hear("pi", self.status)

    def change(self, **settings):
        with self.database.write() as session:
            Roster(session, self.site, "test", self.clock()).save_patient("sam", **settings)

    def read(self, alert_id, name):
        with self.database.read() as session:
            return getattr(session.get(Alert, alert_id), name)

    @property
    def timeline(self):
        return [(at, login, message.facts["purpose"]) for at, login, message in self.sent]

    @property
    def last(self):
        return self.sent[-1][2]


@pytest.fixture
def ward(tmp_path):
    made = Ward(tmp_path)
    yield made
    made.database.close()
