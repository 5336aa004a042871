"""What needs a durable write, and when the workers say that they are next needed."""

import math
from types import SimpleNamespace

import pytest

from alert_service.running.right_of_way import RightOfWay
from alert_service.storage.schema import open_database
from onsetwatch.v1.device_pb2 import Status
from tests.stack import alarm


@pytest.fixture
def changes(ward):
    """Each durable write from now on, and each other that pages must show."""
    ward.beat()
    ward.until(60, stride=5)
    ward.database.on_change = lambda: changes.append(ward.seconds)
    return (changes := [])


def test_heartbeats_that_change_nothing_are_no_change_but_silence_is(ward, changes):
    ward.until(200, stride=5)
    assert not changes
    ward.status = None
    ward.until(240, stride=5)
    assert changes[0] == 230


def test_a_heartbeat_that_changes_the_board_is_a_change(ward, changes):
    ward.beat(state=Status.STATE_WARMING_UP)
    ward.step()
    assert changes


def test_an_answer_is_synced_though_a_heartbeat_has_used_its_connection(ward):
    database = open_database(ward.site.database_url("alert"))
    for durable, level in [(True, 2), (False, 1), (True, 2)]:
        with database.write(durable=durable) as session:
            assert session.connection().exec_driver_sql("PRAGMA synchronous").scalar() == level
    database.close()


def test_each_worker_names_its_next_deadline(ward):
    assert (ward.deadlines.advance_alarms(), ward.dispatcher.step()) == (math.inf, None)
    ward.failing = {"first", "second"}
    ward.event(alarm())
    ward.step()
    assert ward.dispatcher.step() == 1
    assert ward.deadlines.advance_alarms() == pytest.approx(120, abs=0.01)
    ward.beat(heartbeat_seconds=1)
    ward.until(41, stride=10)
    assert ward.watchdog.step(True) == 2


def test_heartbeats_give_way_to_an_alarm_but_not_to_alarms_without_end(monkeypatch):
    way, slept = RightOfWay(), []

    def sleep(seconds):
        slept.append(seconds)
        way.take()

    clock = SimpleNamespace(monotonic=lambda: sum(slept), sleep=sleep)
    monkeypatch.setattr("alert_service.running.right_of_way.time", clock)
    way.give()
    assert not slept
    way.take()
    way.give()
    waited = sum(slept)
    way.give()
    assert 0.15 <= waited == sum(slept) < 0.25


def test_a_worker_waits_for_an_alarm_under_way_and_then_says_when_it_is_due(monkeypatch):
    way, slept = RightOfWay(), []
    clock = SimpleNamespace(monotonic=lambda: sum(slept), sleep=slept.append)
    monkeypatch.setattr("alert_service.running.right_of_way.time", clock)
    step = way.behind(clock.monotonic)
    assert step() == 0
    way.take()
    assert step() == 0.05
