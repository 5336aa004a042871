"""The alert service's logic on an injected clock, with a real database and a fake channel."""

import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from sqlite3 import SQLITE_IGNORE

import sqlalchemy as sa

from alert_service.actions.transactions import AlertTransactions
from alert_service.delivery.dispatcher import Dispatcher
from alert_service.model.actor import Actor
from alert_service.model.alerts import Alert
from alert_service.model.kinds import Kind
from alert_service.model.patients import Patient
from alert_service.people.links import Links
from alert_service.people.roster import Roster
from alert_service.running.clock import ServerClock
from alert_service.running.deadlines import Deadlines
from alert_service.running.watchdog import Watchdog
from alert_service.storage import schema
from alert_service.storage.queries import find_alert
from alert_service.storage.schema import open_database
from alert_service.web.views import PatientView
from onsetwatch.runtime.site import Site
from onsetwatch.v1.device_pb2 import Event, Status
from tests.stack import alarm

START = 1_800_000_000  # 08:00 UTC on 15 January 2027


def ended(seconds=30, **fields):
    return alarm(**{"event_id": "e", "kind": Event.KIND_END, "elapsed_seconds": seconds} | fields)


@cache
def _empty_store():
    """Migrating each anew would take longer than most tests."""
    with tempfile.TemporaryDirectory() as folder:
        schema.open_database(f"sqlite:///{folder}/store.db").close()
        return Path(folder, "store.db").read_bytes()


class Ward:
    """Sam's device; `first` is told at once, `second` after 60 s, and it repeats 120 s later.

    `seconds` is the true time. The server's time of day is off by `clock_error`.
    """

    def __init__(self, folder, seconds=0):
        """With `seconds`, the database has the patient already."""
        self.site = Site.create(folder)
        self.seconds, self.clock_error, self.booted_at = seconds, 0, 0
        self.sent, self.failing, self.people, self.commands = [], set(), {}, []
        self.broker, self.status, self.disk_problem = True, None, ()
        self.others = {}
        store = Path(self.site.database_url("alert").removeprefix("sqlite:///"))
        if not (seconds or self.site.settings.database or store.exists()):
            store.write_bytes(_empty_store())
        self.database = open_database(self.site.database_url("alert"))
        sa.event.listen(self.database.engine, "connect", _never_wait_for_the_disk)
        self.database.engine.dispose()
        self.restart()
        if seconds:
            return
        with self.roster() as roster:
            roster.save_patient(
                "sam", name="Sam", care_plan="Give the rescue medicine.", bedtime=""
            )
            roster.enroll_device("sam", "pi")
        self.add_caregiver("first", 0)
        self.add_caregiver("second", 60, "Asia/Tokyo")

    def add_caregiver(self, login, delay, zone="UTC", url="json://127.0.0.1/"):
        with self.roster() as roster:
            person = roster.save_person(login, time_zone=zone)
            for channel in list(person.channels):
                roster.remove_channel(channel.id)
            roster.add_channel(person, url + login)
            roster.save_step("sam", person, delay)
            self.people[login] = person.as_actor

    @contextmanager
    def roster(self):
        with self.database.write() as session:
            yield Roster(session, self.site, Actor("test"), self.clock())

    def restart(self, launch=lambda send: send()):
        """Forgets all that is not in the database."""
        self.clock = self.clock_on(self.database)
        self.transactions = AlertTransactions(self.database, self.clock)
        self.transactions.on_command = lambda _, command: self.commands.append(command)
        self.deadlines = Deadlines(self.transactions)
        self.links = Links("key", "http://home", self.clock)
        self.watchdog = Watchdog(self.database, self.clock, lambda: self.seconds - self.booted_at)
        self.dispatcher = Dispatcher(self.transactions, self.links, self._send, launch)

    def clock_on(self, database):
        return ServerClock(
            database,
            lambda: START + self.seconds + self.clock_error,
            lambda: self.seconds - self.booted_at,
            f"booted at {self.booted_at}",
        )

    def _send(self, url, message):
        login = url.rpartition("/")[2]
        if login in self.failing:
            return "refused"
        self.sent.append((self.seconds, login, message))
        return ""

    def step(self):
        self.clock.follow()
        for device, status in {"pi": self.status, **self.others}.items():
            if status and self.broker and self.seconds % 10 == 0:
                self.watchdog.hear(device, status)
        self.watchdog.step(self.broker, self.disk_problem)
        self._act()

    def _act(self):
        self.deadlines.advance_alarms()
        self.deadlines.advance_faults()
        self.dispatcher.step()
        self.dispatcher.step()

    def until(self, seconds, stride=1):
        self.step()
        while self.seconds < seconds:
            self.seconds = min(seconds, (self.seconds // stride + 1) * stride)
            self.step()

    def doze(self, seconds):
        """For hours in which only deadlines matter: a minute at a time, and no watchdog."""
        while self.seconds < seconds:
            self.seconds = min(seconds, (self.seconds // 60 + 1) * 60)
            self._act()

    def event(self, event, device="pi"):
        return self.transactions.record_event(device, event).id

    def beat(self, device="pi", **fields):
        """It is repeated every 10 s."""
        status = Status(**{"state": Status.STATE_MONITORING, "heartbeat_seconds": 10} | fields)
        if device == "pi":
            self.status = status
        else:
            self.others[device] = status
        self.watchdog.hear(device, status)

    def add_device(self, device):
        with self.roster() as roster:
            roster.enroll_device("sam", device)

    def change(self, **settings):
        """As if it had always been so: nobody is told."""
        with self.roster() as roster:
            roster.save_patient("sam", **settings)
            roster.session.execute(sa.delete(Alert).filter_by(kind=Kind.CHANGE))

    def read(self, alert_id, name):
        with self.database.read() as session:
            return getattr(find_alert(session, alert_id), name)

    def view(self):
        with self.database.read() as session:
            return PatientView.of(session.get(Patient, "sam"), self.clock())

    @property
    def timeline(self):
        return [(at, login, message.facts["purpose"]) for at, login, message in self.sent]

    @property
    def titles(self):
        """Of what `first` has been sent."""
        return [(at, message.title) for at, login, message in self.sent if login == "first"]

    @property
    def last(self):
        return self.sent[-1][2]

    @property
    def last_id(self):
        return self.last.facts["alert_id"]


def _never_wait_for_the_disk(connection, _):
    connection.execute("PRAGMA synchronous=OFF")
    connection.set_authorizer(lambda _, name, *__: SQLITE_IGNORE if name == "synchronous" else 0)
