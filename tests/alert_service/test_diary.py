"""What the diary counts, and what it counts once."""

import csv
import io
from datetime import UTC, datetime

import pytest
from sqlalchemy import select

from alert_service.model.alerts import Alert
from alert_service.model.kinds import SeizureType, Verdict
from alert_service.model.zones import Zone
from alert_service.records.diary import Diary
from alert_service.web.diary_csv import as_csv
from tests.alert_service.ward import START, ended
from tests.stack import alarm


def report(ward, at, login="first", seconds=30):
    return ward.transactions.report_missed("sam", START + at, seconds, ward.people[login]).id


@pytest.mark.parametrize(
    ("at", "login", "is_same"),
    [
        (0, "first", True),
        (20, "first", True),
        (35, "first", True),
        (60, "first", False),
        (120, "second", True),
        (300, "second", False),
    ],
)
def test_the_same_missed_seizure_is_one_entry(ward, at, login, is_same):
    ward.seconds = 1000
    assert (report(ward, 0) == report(ward, at, login)) == is_same


def test_a_report_of_what_raised_an_alarm_confirms_that(ward):
    ward.seconds = 40
    alert = ward.event(ended(40))
    assert report(ward, 10) == alert and ward.read(alert, "verdict") is Verdict.SEIZURE


def diary_of(ward):
    with ward.database.read() as session:
        return Diary(session, "sam", 7, Zone("UTC"), ward.clock(), None)


def test_a_report_that_is_longer_than_its_alarm_keeps_its_length(ward):
    ward.seconds = 100
    alert = ward.event(ended(8))
    ward.seconds = 1000
    assert report(ward, 60, seconds=360) == alert
    assert diary_of(ward).lengths == [360] and ward.read(alert, "onset_at") == START + 60


def test_a_seizure_that_began_again_counts_once_with_its_whole_length(ward):
    ward.change(cluster_count=0)
    for ward.seconds, event in [
        (200, ended(200)),
        (290, ended(50, event_id="b", earlier_seconds=240)),
    ]:
        ward.transactions.judge(ward.event(event), Verdict.SEIZURE, ward.people["first"])
    assert diary_of(ward).lengths == [290]


def test_a_report_and_a_confirmed_warning_at_one_time_count_once(ward):
    ward.seconds = 40
    warning = ward.event(ended(20, alarmed=False))
    report(ward, 10)
    ward.transactions.judge(warning, Verdict.SEIZURE, ward.people["first"])
    assert diary_of(ward).lengths == [30]


def test_each_count_has_its_hours_by_the_readers_calendar(ward):
    ward.change(cluster_count=0)
    first = report(ward, -5 * 86400 - 3600)  # Sunday, 12:30 in India
    report(ward, -11 * 3600)  # Friday, 02:30
    entry = {"seizure_type": SeizureType.TONIC, "rescue_medicine": "=5 mg", "notes": "a\nb"}
    ward.transactions.change_entry(first, ward.people["first"], **entry)
    monitored = {START // 3600 - 11: 3600, START // 3600 - 10: 1800, 0: 3600}
    with ward.database.read() as session:
        diary = Diary(session, "sam", 30, Zone("Asia/Kolkata"), START, monitored)
        text = as_csv(session.scalars(select(Alert).order_by(Alert.started_at)), Zone("UTC"))
        assert Diary(session, "sam", 7, Zone("UTC"), START, None).by_date()[0].hours is None
    assert diary.hours == 1.5
    assert [(w.label, w.confirmed, w.medicated, w.hours) for w in diary.by_date()[:2]] == [
        ("11 Jan", 1, 0, 1.5),
        ("4 Jan", 1, 1, 0),
    ]
    assert [(row.confirmed, row.hours) for row in diary.by_time_of_day()[:2]] == [(1, 0.5), (0, 1)]
    row = next(csv.DictReader(io.StringIO(text)))
    assert (row["seizure_type"], row["rescue_medicine"], row["notes"]) == (
        "tonic",
        "'=5 mg",
        "a\nb",
    )


def test_a_report_that_was_too_long_takes_in_no_later_seizure_once_it_is_corrected(ward):
    ward.seconds = 4000
    assert report(ward, 0, seconds=3600) == report(ward, 0, seconds=60)
    ward.event(ended(20, age_seconds=2000))
    assert [entry.seconds for entry in diary_of(ward).entries] == [20, 60]


def test_a_moved_report_does_not_declare_its_cluster_again(ward):
    ward.seconds = 5000
    *_, last = [report(ward, at) for at in (0, 1000, 2000)]
    ward.step()
    onset = datetime.fromtimestamp(START + 3000, UTC)
    ward.transactions.change_entry(last, ward.people["first"], onset=onset)
    ward.step()
    assert [title for _, title in ward.titles] == ["Seizure emergency: Sam"]
    assert [entry.onset_at - START for entry in diary_of(ward).entries] == [3000, 1000, 0]


@pytest.mark.parametrize(("at", "offset", "count"), [(30, -120, 0), (-30, 120, 1)])
def test_an_entry_is_in_the_days_by_its_onset(ward, at, offset, count):
    first_midnight = -8 * 3600 - 6 * 86400
    entry = report(ward, first_midnight + at)
    ward.transactions.judge(entry, Verdict.SEIZURE, ward.people["first"], offset)
    diary = diary_of(ward)
    assert len(diary.entries) == sum(row.confirmed for row in diary.by_date()) == count


@pytest.mark.parametrize(("artificial", "entries"), [(False, 1), (True, 2)])
def test_a_marked_length_takes_in_a_later_alarm_unless_the_eeg_was_replayed(
    ward, artificial, entries
):
    """At 20 times its pace, the next recording's seizure comes within the first one's 40 s."""
    ward.change(cluster_count=0, is_real=False)
    ward.seconds = 100
    first = ward.event(alarm(event_id="a", stream_id="a", artificial=artificial))
    ward.transactions.judge(first, Verdict.SEIZURE, ward.people["first"], -7, 40)
    ward.seconds = 107
    ward.event(alarm(event_id="b", stream_id="b", artificial=artificial))
    assert len(diary_of(ward).entries) == entries
