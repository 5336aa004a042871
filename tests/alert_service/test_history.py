"""A backlog is stored apart from what is live, and does not make the broker look dead."""

from types import SimpleNamespace

import pytest

from alert_service.running.history import History, is_history
from alert_service.running.round_trip import RoundTrip
from tests.stack import alarm


@pytest.mark.parametrize(
    ("alarmed", "age", "waits"),
    [(True, 3000, False), (True, 4000, True), (False, 5, False), (False, 60, True)],
)
def test_only_what_wakes_nobody_waits(alarmed, age, waits):
    assert is_history(alarm(kind="KIND_END", alarmed=alarmed, age_seconds=age)) == waits


def test_devices_take_turns_and_a_repeat_is_held_once():
    turns = []
    history = History(lambda device_id, events: turns.append((device_id, len(events))))
    for event in [alarm() for _ in range(20)] * 2:
        history.add("long", event)
    history.add("short", alarm())
    for _ in range(6):
        history.store()
    assert turns == [("long", 8), ("short", 1), ("long", 8), ("long", 4)]


def test_an_event_shows_that_the_broker_works_while_the_probe_waits(ward):
    link = SimpleNamespace(connected=True, subscribe=lambda *_: None)
    round_trip = RoundTrip([link])
    assert not round_trip.broker_works
    round_trip.note_event()
    assert round_trip.broker_works
