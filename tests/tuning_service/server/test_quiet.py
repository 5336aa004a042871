"""What is stored of heartbeats and summaries, and what wakes the service."""

import queue
import socket
import threading
import time
from contextlib import closing, suppress
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import select, update

from onsetwatch.interval import Interval
from onsetwatch.messaging import sieve, topics
from onsetwatch.night.night import Night
from onsetwatch.night.steps import STEP_SECONDS, watched_steps
from onsetwatch.v1.device_pb2 import Status, Summary
from tests.stack import Postgres, need
from tuning_service.server.devices import heartbeats, other_services
from tuning_service.server.devices.summary_intake import SummaryIntake
from tuning_service.server.storage.nights import watched_by_hour
from tuning_service.server.storage.schema import Device, Label, Patient, find_patient, open_database
from tuning_service.server.storage.store import Store
from tuning_service.server.storage.summaries import Arrival, add_summaries
from tuning_service.server.working import chores


def opened(url):
    database = open_database(url)
    with database.write() as session:
        session.add(Patient(id="sam", devices=[Device(id="pi")]))
    return closing(database)


@pytest.fixture
def database(tmp_path):
    with opened(f"sqlite:///{tmp_path}/store.db") as database:
        yield database


class Service:
    def __init__(self, database):
        self.database = database
        self.mend = Mock()
        self.heartbeats = heartbeats.Heartbeats(Mock(), database, self.mend)
        self.hears = True
        self.heartbeats.trusts_silence = lambda: self.hears
        self.others = other_services.OtherServices(database, self.heartbeats, lambda: self.hears)

    def beat(self, **fields):
        """Gives whether it was more than a repeat."""
        usual = {"state": "STATE_MONITORING", "stream_id": "s", "running_setting": "balanced"}
        status = Status(**usual | fields)
        if is_new := not self.heartbeats.is_repeat("pi", status.SerializeToString()):
            self.heartbeats.hear("pi", status)
        self.heartbeats.step()
        return is_new

    def stored(self, column):
        with self.database.read() as session:
            return session.scalar(select(column))


@pytest.fixture
def clock(monkeypatch):
    clock = Mock(now=2e9)
    clock.time = clock.monotonic = lambda: clock.now
    monkeypatch.setattr(heartbeats, "time", clock)
    monkeypatch.setattr(other_services, "time", clock)
    monkeypatch.setattr(heartbeats, "random", Mock(random=lambda: 1))
    return clock


def test_a_quiet_device_is_stored_twice_an_hour_and_is_never_away(database, clock):
    service, stores = Service(database), set()
    for beat in range(1, 361):
        clock.now += 10
        service.beat(monitored_seconds=10 * beat)
        stores.add(service.stored(Device.reported_at))
        assert service.stored(Device.away_at) > clock.now + 10
    assert len(stores) == 2
    service.heartbeats.store_latest()
    assert service.stored(Patient.monitored_seconds) == 3600


def test_a_device_that_falls_silent_is_away_in_90_seconds_and_back_at_once(database, clock):
    service = Service(database)
    service.beat(monitored_seconds=1)
    clock.now += 50
    assert not service.beat(monitored_seconds=51)
    last = clock.now
    for _ in range(2):  # the first deadline was set before the repeat
        assert service.stored(Device.away_at)
        clock.now += service.heartbeats.step()
    service.heartbeats.step()
    assert not service.stored(Device.away_at)
    assert (clock.now, service.stored(Device.reported_at)) == (last + 90, last)
    assert service.stored(Patient.monitored_seconds) == 51
    assert service.beat(monitored_seconds=52) and service.stored(Device.away_at) > clock.now


def test_one_that_left_while_no_service_ran_is_not_shown_as_here_for_long(database, clock):
    Service(database).beat()
    (service := Service(database)).heartbeats.doubt_presence()
    assert service.stored(Device.away_at) == clock.now + 90


def presence(clock, services, seconds):
    """Whether the device shows as here, every 15 s."""
    shown = []
    for _ in range(seconds // 15):
        clock.now += 15
        for service in services:
            service.beat() if service.hears else service.heartbeats.step()
            service.others.step()
        shown.append(services[0].stored(Device.away_at) > clock.now)
    return shown


def test_a_device_is_here_while_any_service_hears_it_and_not_much_longer(database, clock):
    services = first, second = Service(database), Service(database)
    assert all(presence(clock, services, 30))
    first.hears = False
    assert all(presence(clock, services, 600))
    second.hears = False
    assert not presence(clock, services, 150)[-1]


def test_a_service_that_starts_without_the_broker_does_not_make_a_device_away(database, clock):
    (service := Service(database)).beat()
    Service(database).heartbeats.doubt_presence()
    assert all(presence(clock, [service], 300))


def test_a_push_that_another_service_could_not_send_is_made_at_the_next_heartbeat(database, clock):
    (service := Service(database)).beat()
    with database.write() as session:
        find_patient(session, "sam").sequence = round(1000 * clock.now)
    presence(clock, [service], 30)
    assert service.mend.call_args.args[:3] == (heartbeats.Lack.PROFILE, "sam", "pi")


def test_two_services_count_a_stream_once_and_to_its_end(database, clock):
    services = Service(database), Service(database)
    for stream_id, seconds in [("a", 0), ("a", 10), ("a", 300), ("b", 5)]:
        for service in services:
            service.beat(stream_id=stream_id, monitored_seconds=seconds)
    assert services[0].stored(Patient.monitored_seconds) == 305


@pytest.mark.server
def test_a_heartbeat_whose_patient_is_locked_is_stored_later():
    need("postgres")
    with closing(Postgres()) as postgres, opened(postgres.url) as database:
        service = Service(database)
        with database.write() as session:
            find_patient(session, "sam", lock=True)
            service.beat(profile_version=1)
        assert service.stored(Device.running_version) is None
        time.sleep(max(0, service.heartbeats.step()) % 1)
        service.heartbeats.step()
        assert service.stored(Device.running_version) == 1


def packet(first_byte, device_id, payload):
    topic = topics.STATUS.topic(device_id).encode()
    body = len(topic).to_bytes(2) + topic + payload
    size = [len(body)] if len(body) < 128 else [len(body) % 128 | 128, len(body) // 128]
    return bytes([first_byte, *size]) + body


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=5))
def test_the_sieve_passes_all_but_repeats_however_the_bytes_come(sizes):
    new, will, pong = packet(0x30, "b", b"n" * 300), packet(0x32, "a", b"r" * 200), b"\xd0\0"
    repeat = packet(0x30, "a", b"r" * 200)
    data, passed = repeat + pong + repeat * 9 + new + will + repeat, b""
    ours, theirs = socket.socketpair()
    with ours, theirs, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sieve, "_MOST_GATHER_SECONDS", 0)
        ours.setblocking(False)
        sifted = sieve.Sieve(ours, lambda *heard: heard == ("a", b"r" * 200))
        while data:
            sizes.append(sizes.pop(0))
            data = data[theirs.send(data[: sizes[0]]) :]
            with suppress(BlockingIOError):
                passed += sifted.recv(7)
                while sifted.pending():
                    passed += sifted.recv(7)
        theirs.close()
        while rest := sifted.recv(7):
            passed += rest
    assert passed == pong + new + will


def summary_of(watches, **fields):
    sizes = {"scores": bytes(len(watches)), "spectra": bytes(30 * len(watches))}
    return Summary(watches=watches, **{"step_seconds": 10} | sizes | fields)


@given(
    st.lists(
        st.tuples(
            st.floats(-400, 700),
            st.lists(st.sampled_from([1, 4, 5, 5, 5, 5, 6]), min_size=1, max_size=20),
            st.sampled_from([1, 7.5, 10, 60]),
        ),
        max_size=4,
    )
)
def test_watched_time_is_counted_as_a_night_counts_it(drawn):
    span = Interval(0, 600)
    summaries = [(at, summary_of(watches, step_seconds=step)) for at, watches, step in drawn]
    night = Night(span, STEP_SECONDS, summaries, [], lambda *_: "")
    assert watched_steps(span, summaries).bit_count() * STEP_SECONDS == night.watched_seconds


def test_a_strangers_summary_holds_up_no_other_and_a_repeat_counts_once(database, tmp_path):
    confirmed = []
    intake = SummaryIntake(Store(database, tmp_path), lambda *ids: confirmed.append(ids))
    for age_seconds in (300, 900):
        for device_id in ("stranger", "pi"):
            intake.hear(device_id, summary_of([5] * 30, message_id="m", age_seconds=age_seconds))
        intake.step()
    assert confirmed == [("pi", "m")] * 2
    with database.read() as session:
        assert 300 <= sum(watched_by_hour(session, "sam").values()) <= 310


def test_two_services_count_an_hour_as_one_would(database):
    memories = {}, {}
    for number, (service, at) in enumerate(
        [(0, 0), (0, 300), (1, 600), (0, 750), (1, 0), (0, 1500)]
    ):
        arrival = Arrival("sam", "pi", 36000 + at, summary_of([5] * 30, message_id=str(number)))
        with database.write() as session:
            add_summaries(session, [arrival], memories[service])
    with database.read() as session:
        assert watched_by_hour(session, "sam") == {10: 1350}


def test_a_chore_is_woken_by_a_write_to_its_table_once_that_can_be_read(database):
    seen, turn = queue.Queue(), threading.Event()
    chore = chores.chore("test", lambda: seen.put(Service(database).stored(Patient.revision)))
    other = Mock(wake=turn.set)
    chores.wake_on_writes(database, {chore: [Patient], other: [Label]})
    chore.start()
    assert seen.get(timeout=60) == 0
    with database.write() as session:
        find_patient(session, "sam").revision = 1
    assert seen.get(timeout=60) == 1
    with database.write() as session:
        session.execute(update(Patient).values(revision=2))
    assert seen.get(timeout=60) == 2
    chore.stop()
    assert seen.empty() and not turn.is_set()
