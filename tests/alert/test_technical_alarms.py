"""Faults and silence, as timelines."""

import pytest

from onsetwatch.v1.device_pb2 import Fault, Status

LOOSE = Fault(kind=Fault.KIND_BAD_SIGNAL, cause="C3: loose contact")


def titles(ward):
    return [(at, message.title) for at, login, message in ward.sent if login == "first"]


def test_a_silent_device_alarms_and_clears(ward):
    ward.beat()
    ward.until(40)
    ward.status = None
    ward.until(100)
    assert "heartbeat has stopped" in ward.last.body and "not being watched" in ward.last.body
    ward.beat()
    ward.until(300)
    assert titles(ward) == [(85, "Device silent: Sam"), (130, "Cleared: Sam")]


@pytest.mark.parametrize(
    ("state", "cause"),
    [(Status.STATE_LOST, "connection broke"), (Status.STATE_STOPPED, "was stopped")],
)
def test_a_farewell_alarms_unless_the_device_is_soon_back(ward, state, cause):
    def leave():
        ward.status = None
        ward.watchdog.hear("pi", Status(state=state))

    ward.beat()
    ward.until(41)
    leave()
    ward.until(50)
    ward.beat()
    ward.until(101)
    leave()
    ward.until(150)
    assert titles(ward) == [(116, "Device silent: Sam")]
    assert cause in ward.last.body


@pytest.mark.parametrize("kind", [kind for kind in Fault.Kind.values() if kind])
def test_each_fault_names_its_cause(ward, kind):
    ward.beat(faults=[Fault(kind=kind, cause="the very cause")])
    ward.until(20)
    assert "The very cause." in ward.last.body
    assert "False alarm" not in ward.last.actions


def test_a_fault_that_comes_and_goes_is_one_alarm(ward):
    ward.change(repeat_seconds=3600)
    for start in range(0, 200, 20):
        ward.beat(faults=[LOOSE] * (start % 40 == 0))
        ward.until(start + 20)
    ward.until(300)
    assert titles(ward) == [(0, "Bad signal: Sam"), (210, "Cleared: Sam")]


def test_a_lost_broker_is_named_and_the_device_is_not_blamed(ward):
    ward.change(repeat_seconds=3600)
    ward.beat()
    ward.until(50)
    ward.broker = False
    ward.until(201)
    ward.broker = True
    ward.until(300)
    assert titles(ward) == [(71, "Broker lost: Sam"), (231, "Cleared: Sam")]


def test_after_its_own_outage_it_blames_only_a_device_that_stays_away(ward):
    ward.beat()
    ward.until(10)
    ward.seconds, ward.status = 1000, None
    ward.restart()
    ward.until(1050)
    assert titles(ward) == [(1045, "Device silent: Sam")]


def test_they_can_be_turned_off(ward):
    ward.change(technical_alarms=False)
    ward.beat(faults=[LOOSE])
    ward.until(100)
    assert ward.sent == []
    ward.change(technical_alarms=True)
    ward.until(161)
    assert titles(ward) == [(120, "Bad signal: Sam")]
