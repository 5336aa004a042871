"""A dose is noted once, everyone hears of it, and the diary has it."""

import csv
import io
from datetime import date

import pytest

from alert_service.actions.answers import carry_out
from alert_service.model.kinds import Verdict
from alert_service.model.zones import Zone
from alert_service.people.links import Action, Grant
from alert_service.records.diary import Diary
from alert_service.web.diary_csv import as_csv
from onsetwatch.errors import OnsetwatchError
from tests.alert_service.test_duty import nights, set_shifts
from tests.alert_service.ward import START, ended
from tests.stack import alarm

UTC = Zone("UTC")


@pytest.fixture
def emergency(ward):
    ward.change(rescue_medicine="Midazolam 5 mg", cluster_count=0, technical_alarms=False)
    alert = ward.event(alarm(event_id="e", elapsed_seconds=290))
    ward.until(20, stride=5)
    assert "Medicine given now" in ward.last.actions
    return alert


def press(ward, login, alert):
    carry_out(ward.transactions, Grant(Action.GIVEN, ward.people[login].person_id, alert, START))
    ward.step()


def heard(ward, login):
    return [message for _, who, message in ward.sent if who == login]


def diary(ward, session):
    return Diary(session, "sam", 7, UTC, ward.clock(), None)


def test_one_press_answers_and_tells_the_others_and_a_second_is_asked_back(ward, emergency):
    press(ward, "first", emergency)
    assert not ward.read(emergency, "unanswered")
    assert "first gave Midazolam 5 mg at 17:00." in [m.body for m in heard(ward, "second")]
    ward.seconds = 150
    press(ward, "second", emergency)
    assert ward.last.title.endswith("Is it another dose?") and "2 min ago" in ward.last.body
    assert len(ward.read(emergency, "doses")) == 1


def test_the_next_alarm_begins_with_the_last_dose_for_a_day(ward, emergency):
    press(ward, "first", emergency)
    ward.event(ended(320))
    for ward.seconds, is_said in [(1220, True), (90000, False)]:
        alert = ward.event(ended(event_id=f"at{ward.seconds}"))
        ward.step()
        said = [message for message in heard(ward, "first") if message.urgent][-1].body
        assert said.startswith("first gave Midazolam 5 mg at 08:00, 20 min ago.") == is_said
        ward.transactions.acknowledge(alert, ward.people["first"])


def test_a_dose_that_was_only_written_in_the_diary_is_asked_about_too(ward, emergency):
    ward.transactions.change_entry(emergency, ward.people["first"], rescue_medicine="5 mg")
    press(ward, "second", emergency)
    assert "Noted in the diary" in ward.last.body and not ward.read(emergency, "doses")


def test_a_dose_that_is_taken_back_is_told_and_may_be_noted_anew(ward, emergency):
    press(ward, "first", emergency)
    ward.seconds = 30
    (dose,) = ward.read(emergency, "doses")
    ward.transactions.take_dose_back(emergency, dose.id, ward.people["first"])
    ward.step()
    assert heard(ward, "second")[-1].title == "Rescue medicine not given: Sam"
    press(ward, "second", emergency)
    assert [dose.noted_by for dose in ward.read(emergency, "doses")] == ["second"]


def test_the_public_service_learns_neither_the_medicine_nor_the_name(ward, emergency):
    ward.add_caregiver("third", 0, url="ntfy://ntfy.sh/")
    press(ward, "first", emergency)
    bodies = " ".join(message.body for message in heard(ward, "third"))
    assert "A caregiver gave rescue medicine at 08:00." in bodies and "Midazolam" not in bodies


def test_a_dose_stays_in_the_diary_of_a_false_alarm_and_follows_a_seizure_that_joins(ward):
    ward.change(cluster_count=0)
    ward.seconds = 30
    first = ward.event(ended(event_id="a"))
    ward.seconds = 200
    second = ward.event(ended(event_id="b"))
    ward.transactions.note_dose(second, ward.people["second"])
    ward.transactions.judge(first, Verdict.SEIZURE, ward.people["first"], 0, 200)
    ward.transactions.judge(first, Verdict.FALSE_ALARM, ward.people["first"])
    with ward.database.read() as session:
        found = diary(ward, session)
        (row,) = csv.DictReader(io.StringIO(as_csv(found.entries, UTC)))
        assert len(found.given) == found.by_date()[0].medicated == 1
    assert row["rescue_medicine"] == "rescue medicine at 08:03, by second"


def test_a_test_alarm_takes_no_dose(ward):
    with pytest.raises(OnsetwatchError, match="real seizure"):
        test = ward.transactions.send_test("sam", ward.people["first"])
        ward.transactions.note_dose(test, ward.people["first"])


def test_daily_medicines_are_marked_on_the_day_of_each_change(ward):
    for name, dose, day in [
        ("Keppra", "250 mg", 1),
        ("Lamotrigine", "25 mg", 2),
        ("keppra", "400 mg", 13),
        ("KEPPRA", "500 mg", 13),
        ("Lamotrigine", "", 14),
        ("Keppra", "750 mg", 20),
    ]:
        change = name, dose, date(2027, 1, day), ward.people["first"]
        ward.transactions.change_daily_medicine("sam", *change)
    with pytest.raises(OnsetwatchError, match="give the dose"):
        ward.transactions.change_daily_medicine("sam", "Kepra", "", *change[2:])
    with ward.database.read() as session:
        found = diary(ward, session)
        assert [(each.name, each.dose) for each in found.taken_now] == [("Keppra", "500 mg")]
        assert [len(row.daily_changes) for row in found.by_date()] == [0, 1, 1, 0, 0, 0, 0]
        rows = csv.DictReader(io.StringIO(as_csv([], UTC, found.daily_changes)))
    assert [row["notes"] for row in rows][:2] == [
        "Keppra changed from 250 mg to 500 mg",
        "Lamotrigine stopped",
    ]


def test_whoever_a_cluster_has_rung_hears_of_a_dose_on_its_last_seizure(ward):
    ward.change(cluster_count=2, technical_alarms=False, bedtime_zone="UTC")
    set_shifts(ward, second=nights("2027-01-16"))
    for ward.seconds in (100, 1000):
        alert = ward.event(ended(event_id=f"at{ward.seconds}"))
        ward.step()
    ward.transactions.note_dose(alert, ward.people["first"])
    ward.step()
    assert "first gave" in heard(ward, "second")[-1].body


def test_a_dose_on_a_cluster_is_asked_about_however_old_its_last_seizure_is(ward):
    ward.change(cluster_count=2, technical_alarms=False)
    ward.seconds = 22 * 3600
    for at in (START, START + 3600):
        ward.transactions.report_missed("sam", at, 30, ward.people["first"])
    ward.step()
    cluster = ward.last_id
    for login in ("first", "second"):
        grant = Grant(Action.GIVEN, ward.people[login].person_id, cluster, ward.clock())
        carry_out(ward.transactions, grant)
        ward.step()
    assert ward.last.title.endswith("Is it another dose?")


def test_no_daily_limit_holds_back_a_dose_or_the_question_about_it(ward, emergency):
    ward.add_caregiver("third", 0, url="json://127.0.0.1/?daily_limit=1&for=/")
    ward.step()
    press(ward, "first", emergency)
    press(ward, "third", emergency)
    titles = [message.title for message in heard(ward, "third")]
    assert titles[1:] == ["Rescue medicine given: Sam", "Sam: Is it another dose?"]


def test_a_jump_of_the_clock_does_not_age_a_dose(ward, emergency):
    press(ward, "first", emergency)
    ward.clock_error = 2 * 86400
    ward.until(90, stride=10)
    grant = Grant(Action.GIVEN, ward.people["second"].person_id, emergency, ward.clock())
    carry_out(ward.transactions, grant)
    ward.step()
    assert "1 min ago" in ward.last.body and len(ward.read(emergency, "doses")) == 1


def test_a_report_does_not_take_its_dose_away_with_it(ward):
    report = ward.transactions.report_missed("sam", START - 60, 30, ward.people["first"]).id
    ward.transactions.note_dose(report, ward.people["first"])
    with pytest.raises(OnsetwatchError, match="dose"):
        ward.transactions.remove_report(report, ward.people["first"])
    (dose,) = ward.read(report, "doses")
    ward.transactions.take_dose_back(report, dose.id, ward.people["first"])
    ward.transactions.remove_report(report, ward.people["first"])


def test_it_is_among_three_buttons_when_the_end_cannot_be_seen(ward):
    ward.event(alarm(manual=True))
    ward.until(310, stride=10)
    assert list(ward.last.actions)[:3] == ["I'm on it", "It is over", "Medicine given now"]
