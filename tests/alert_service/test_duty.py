"""Who is rung when steps hold only at some hours. The ward starts on a Friday, at 08:00 UTC."""

import random
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from alert_service.model import duty
from alert_service.model.away_plan import DAYS
from alert_service.model.patients import Patient
from onsetwatch.interval import Interval
from tests.alert_service.ward import START, ended
from tests.stack import alarm

HOUR, DAY = 3600, 86400
SCHOOL = {"days": list(DAYS[:5]), "start": "08:00", "end": "15:00"}


def nights(first_day):
    return {"days": list(DAYS), "start": "20:00", "end": "08:00", "alternate_from": first_day}


def set_shifts(ward, **shifts):
    with ward.roster() as roster:
        for login, shift in shifts.items():
            wanted = {"shift": shift, "delay_seconds": 0}
            roster.change_step("sam", roster.person(login).steps[0].id, wanted, {})
    ward.step()
    ward.sent.clear()


@pytest.fixture
def family(ward):
    """`first` has tonight, `second` tomorrow night, and the school the weekdays."""
    ward.change(cluster_count=0, technical_alarms=False, bedtime_zone="UTC")
    ward.add_caregiver("school", 0)
    set_shifts(ward, first=nights("2027-01-15"), second=nights("2027-01-16"), school=SCHOOL)
    return ward


def jump(ward, seconds):
    ward.seconds = seconds
    ward.step()


def told(ward, purpose="alarm"):
    return [login for _, login, each in ward.timeline if each == purpose]


def rung_at(ward, seconds):
    jump(ward, seconds)
    ward.sent.clear()
    alert = ward.event(ended(event_id=f"at{seconds}"))
    ward.step()
    rung = sorted(told(ward))
    ward.transactions.acknowledge(alert, ward.people["first"])
    ward.step()
    return rung


def test_each_hour_has_its_person_and_a_gap_has_everyone(family):
    everyone = ["first", "school", "second"]
    hours = {2: ["school"], 9: everyone, 13: ["first"], 26: everyone, 37: ["second"]}
    hours |= {47.9: ["second"], 61: ["first"], 74: ["school"], 85: ["second"]}
    assert {hour: rung_at(family, hour * HOUR) for hour in hours} == hours


def test_an_emergency_passes_every_schedule(family):
    jump(family, 14 * HOUR)
    family.event(alarm())
    family.until(14 * HOUR + 301, stride=20)
    assert set(told(family)) == {"first"}
    assert sorted(told(family, "emergency")) == ["first", "school", "second"]


def test_a_duty_that_cannot_be_reached_is_a_gap(family):
    jump(family, 14 * HOUR)
    family.failing = {"first"}
    family.event(ended())
    family.until(14 * HOUR + 130, stride=5)
    assert [(at - 14 * HOUR) // 100 for at, login, _ in family.timeline if login == "second"] == [
        0,
        1,
    ]


def test_a_backup_is_rung_at_once_while_the_first_step_is_off_duty(ward):
    set_shifts(ward, first=nights("2027-01-15"))
    assert rung_at(ward, HOUR) == ["second"]


def test_an_unanswered_alarm_is_handed_over(family):
    jump(family, 3 * DAY - 30)
    alert = family.event(ended())
    family.until(3 * DAY + 100, stride=5)
    rung = [(at - 3 * DAY, login) for at, login, _ in family.timeline]
    assert rung == [(-30, "first"), (0, "school"), (90, "school")]
    family.transactions.acknowledge(alert, family.people["school"])
    family.step()
    assert told(family, "answered") == ["first"]


def test_whoever_comes_on_duty_hears_of_an_answered_seizure_its_end_and_a_pause(family):
    jump(family, 3 * DAY - 30)
    alert = family.event(alarm(event_id="e"))
    family.step()
    family.transactions.acknowledge(alert, family.people["first"])
    family.transactions.pause("sam", 30, family.people["first"])
    family.restart()
    family.until(3 * DAY + 10, stride=10)
    family.event(ended(40))
    family.step()
    heard = [purpose for _, login, purpose in family.timeline if login == "school"]
    assert sorted(heard) == ["ended", "handover", "paused"]
    assert not [login for _, login, _ in family.timeline if login == "second"]


def test_i_have_tonight_swaps_that_night_alone_and_tells_the_other(family):
    for _ in range(2):
        family.transactions.set_tonight("sam", family.people["second"], is_taken=True)
        family.step()
    assert family.timeline == [(0, "first", "notice")]
    assert "second has tonight" in family.last.body
    hours = {2: ["school"], 12.5: ["second"], 23.9: ["second"], 37: ["second"], 61: ["first"]}
    assert {hour: rung_at(family, hour * HOUR) for hour in hours} == hours


@pytest.mark.parametrize(("login", "is_taken"), [("second", False), ("first", True)])
def test_a_swap_can_be_given_back_and_taken_back(family, login, is_taken):
    family.transactions.set_tonight("sam", family.people["second"], is_taken=True)
    family.transactions.set_tonight("sam", family.people["school"], is_taken=False)
    assert rung_at(family, 13 * HOUR) == ["second"]
    family.transactions.set_tonight("sam", family.people[login], is_taken=is_taken)
    family.step()
    assert told(family, "notice") == list({"first", "second"} - {login})
    assert rung_at(family, 14 * HOUR) == ["first"]


def test_with_no_shifts_the_two_trade_places(ward):
    ward.change(bedtime_zone="UTC", technical_alarms=False)
    jump(ward, 13 * HOUR)
    ward.transactions.set_tonight("sam", ward.people["second"], is_taken=True)
    ward.event(ended())
    ward.until(13 * HOUR + 70, stride=10)
    assert [(at % HOUR, who) for at, who, p in ward.timeline if p == "alarm"] == [
        (0, "second"),
        (60, "first"),
    ]


def test_a_swap_lapses_with_the_phone_of_whoever_took_it(family):
    family.transactions.set_tonight("sam", family.people["second"], is_taken=True)
    with family.roster() as roster:
        roster.remove_channel(roster.person("second").channels[0].id)
    assert rung_at(family, 14 * HOUR) == ["first"]


@pytest.mark.parametrize(("saturday", "hours"), [("2027-03-27", 11), ("2027-10-30", 13)])
def test_a_night_goes_by_the_wall_clock_when_the_clocks_change(family, saturday, hours):
    family.change(bedtime_zone="Europe/Berlin")
    evening = datetime.fromisoformat(f"{saturday} 20:00").replace(tzinfo=ZoneInfo("Europe/Berlin"))
    with family.database.read() as session:
        span = Interval(evening.timestamp(), evening.timestamp() + 2 * DAY)
        night, day, next_night, _ = duty.watches(session.get(Patient, "sam"), span)[:4]
    assert (night.span.duration, day.span.duration, day.is_gap) == (hours * HOUR, 12 * HOUR, True)
    assert len(night.first) == len(next_night.first) == 1 and night.first != next_night.first


@pytest.mark.parametrize("seed", range(8))
def test_there_is_never_a_moment_with_nobody(ward, seed):
    chance = random.Random(seed)
    ward.change(
        bedtime_zone=chance.choice(["Europe/Lisbon", "Australia/Lord_Howe", "America/Havana"])
    )
    ward.seconds = chance.randrange(50, 80) * DAY
    with ward.roster() as roster:
        for step in list(roster.session.get(Patient, "sam").steps):
            roster.remove_step("sam", step.id)
        for _ in range(chance.randint(2, 5)):
            start, end = (f"{hour:02}:30" for hour in chance.sample(range(24), 2))
            shift = {"days": chance.sample(DAYS, chance.randint(1, 7)), "start": start, "end": end}
            person = roster.person(chance.choice(["first", "second"]))
            roster.add_step("sam", person, chance.choice([0, 0, 60]), None, shift)
        actor = person.as_actor
    ward.transactions.set_tonight("sam", actor, is_taken=True)
    with ward.database.read() as session:
        patient, now = session.get(Patient, "sam"), START + ward.seconds
        assert [each.login for each in duty.has_tonight(patient, now)] == [actor.login]
        for watch in duty.watches(patient, Interval(now, now + 14 * DAY)):
            for at in (watch.span.start, watch.span.end - 1):
                assert duty.rung_first(patient, at) == watch.first != []
                assert duty.on_duty(patient, at)[0].delay_seconds == patient.steps[0].delay_seconds


@pytest.mark.parametrize("login", ["second", "school"])
def test_the_coming_night_is_taken_without_ending_the_last_ones_swap(family, login):
    family.transactions.set_tonight("sam", family.people["second"], is_taken=True)
    jump(family, 23.25 * HOUR)
    family.transactions.set_tonight("sam", family.people[login], is_taken=True)
    assert rung_at(family, 23.5 * HOUR) == ["second"]
    assert rung_at(family, 38 * HOUR) == [login]


def test_whoever_takes_a_night_brings_all_their_steps(family):
    with family.roster() as roster:
        roster.add_step("sam", roster.person("school"), 45, None, SCHOOL)
    family.transactions.set_tonight("sam", family.people["school"], is_taken=True)
    with family.database.read() as session:
        turns = duty.on_duty(session.get(Patient, "sam"), START + 14 * HOUR)
        assert [(delay, step.person.login) for delay, step in turns] == [
            (0, "school"),
            (45, "school"),
        ]


def test_a_handover_to_a_dead_phone_does_not_wait_for_the_next_round(family):
    family.failing = {"school"}
    jump(family, 3 * DAY - 10)
    family.event(ended())
    family.until(3 * DAY + 40, stride=5)
    assert told(family).count("second") == 1
