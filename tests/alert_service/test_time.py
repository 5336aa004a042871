"""Messages that come late, and clocks that jump, as timelines."""

import pytest
import sqlalchemy as sa

from onsetwatch.v1.device_pb2 import Status
from tests.alert_service.ward import START, ended
from tests.stack import alarm

STEPS = [-365 * 86400, -3600, -30, 30, 3600, 365 * 86400]


def stamp(at, boot_id="b"):
    return {"boot_id": boot_id, "uptime_seconds": 50 + at}


def test_a_late_event_says_how_old_it_is_in_each_caregivers_zone(ward):
    ward.event(alarm(event_id="e", age_seconds=1800))
    ward.event(ended(age_seconds=1770))
    ward.until(60)
    first, second = (message.body for *_, message in ward.sent)
    assert "07:30:00 UTC, 30 min ago" in first and "30 min late" in first
    assert "16:30:00 JST" in second


def test_after_a_stall_the_heartbeats_before_an_alarm_do_not_make_it_new(ward):
    ward.beat(**stamp(0))
    ward.step()
    ward.seconds = 1201
    for at in range(10, 601, 10):
        ward.beat(**stamp(at))
        ward.step()
    ward.event(ended(0, **stamp(601)))
    ward.step()
    assert ward.titles[-1] == (1201, "Possible seizure, 10 min ago: Sam")


@pytest.mark.parametrize("boot_id", ["other", "b"], ids=["new boot", "unannounced"])
def test_a_device_whose_clock_stood_still_is_soon_believed_again(ward, boot_id):
    ward.beat(**stamp(0))
    ward.step()
    for at in [0] if boot_id == "other" else [0, 10, 20]:
        ward.seconds = 30001 + at
        ward.beat(**stamp(1 + at, boot_id))
        ward.step()
    alert = ward.event(alarm(**stamp(1 + at, boot_id)))
    assert ward.read(alert, "late_seconds") == 0


@pytest.mark.parametrize("step", STEPS)
def test_an_alarm_keeps_its_pace_when_the_clock_jumps(ward, step):
    ward.beat()
    ward.event(alarm())
    ward.until(20, stride=10)
    ward.clock_error = step
    ward.until(300, stride=10)
    assert [at for at, *_ in ward.timeline] == [0, 60, 180, 240, 300, 300]
    assert "5 min ago" in ward.last.body and ward.clock() == START + 300 + step


@pytest.mark.parametrize("step", STEPS)
def test_a_silence_is_noticed_and_a_pause_is_no_longer_when_the_clock_jumps(ward, step):
    ward.beat()
    ward.transactions.pause("sam", 2, ward.people["first"])
    ward.until(20, stride=10)
    ward.status, ward.clock_error = None, step
    ward.until(50, stride=10)
    assert ward.view().devices[0].state == "silent"
    ward.until(130, stride=10)
    assert ward.titles[1:] == [
        (max(65, 120 - max(step, 0)) + 5 * (step > 60), "Device silent: Sam")
    ]


def test_a_pause_that_has_ended_does_not_come_back(ward):
    ward.transactions.pause("sam", 1, ward.people["first"])
    ward.until(100, stride=10)
    ward.clock_error = -80
    ward.step()
    assert ward.view().paused_until is None


def test_a_server_that_boots_with_an_old_clock_goes_on_where_it_was(ward):
    ward.event(alarm())
    ward.until(20)
    ward.booted_at, ward.clock_error = 20, -86400
    ward.restart()
    ward.until(70)
    assert [entry[:2] for entry in ward.timeline] == [(0, "first"), (60, "second")]


@pytest.mark.parametrize("step", STEPS)
def test_a_jump_while_the_service_is_down_is_not_taken_for_time_that_passed(ward, step):
    ward.event(alarm())
    ward.until(20, stride=10)
    ward.seconds, ward.clock_error = 40, step
    ward.restart()
    ward.until(300, stride=10)
    assert [at for at, *_ in ward.timeline] == [0, 60, 180, 240, 300, 300]


def test_a_lost_broker_is_noticed_after_the_clock_was_set_back(ward):
    ward.beat(state=Status.STATE_MONITORING)
    ward.until(5)
    ward.clock_error, ward.broker = -3600, False
    ward.until(30)
    assert ward.titles == [(26, "Server cannot hear the devices: Sam")]


@pytest.mark.parametrize("boots_with", [0, -1e9], ids=["its saved time", "no time"])
def test_when_a_pi_learns_the_time_after_a_power_cut_what_is_older_stays_old(ward, boots_with):
    ward.event(ended())
    ward.transactions.pause("sam", 30, ward.people["first"])
    ward.until(300, stride=10)
    ward.booted_at, ward.clock_error = 300, boots_with
    ward.restart()
    ward.until(320, stride=10)
    ward.clock_error = 5 * 3600
    ward.step()
    assert ward.view().paused_until is None and "5 h 5 min ago" in ward.last.body


def test_a_heartbeat_that_comes_while_the_clock_is_set_back_makes_no_alarm_look_old(ward):
    def beat(*_):
        ward.watchdog.hear("pi", Status(boot_id="b", uptime_seconds=50))

    ward.clock_error = -7200
    sa.event.listen(ward.database.engine, "commit", beat, once=True)
    ward.until(2)
    alert = ward.event(alarm(boot_id="b", uptime_seconds=52))
    assert ward.read(alert, "late_seconds") == 0


def test_an_alarm_that_heartbeats_have_overtaken_in_the_broker_keeps_its_time(ward):
    ward.seconds = 160
    ward.watchdog.hear("pi", Status(state=Status.STATE_MONITORING, **stamp(160)))
    ward.step()
    alert = ward.event(alarm(**stamp(10)))
    assert ward.read(alert, "prolonged_at") == pytest.approx(START + 310, abs=1)
