"""What the pages say of a patient with two devices, and of an alarm that has moved on."""

import re

import pytest

from alert_service.actions.answers import is_left_to_do
from alert_service.model.kinds import SeizureType, Verdict
from alert_service.model.patients import Patient, Role
from alert_service.model.zones import Zone
from alert_service.people.access import User
from alert_service.people.links import Action, Grant
from alert_service.records import board
from alert_service.records.diary import Diary, listed_alerts
from alert_service.storage.queries import find_alert
from alert_service.storage.schema import DetectorChange
from alert_service.web.diary_csv import as_csv
from alert_service.web.rendering import TEMPLATES
from alert_service.wording.tuning import TuningNotes
from onsetwatch.v1.device_pb2 import Status
from tests.alert_service.ward import START, ended
from tests.stack import alarm


def words(ward, template, alert_id="", **values):
    """The page's text, with each button in brackets."""
    with ward.database.read() as session:
        patient, now = session.get(Patient, "sam"), ward.clock()
        alert = find_alert(session, alert_id) if alert_id else None
        usual = {"user": None, "csrf": "", "path": "", "zone": Zone("UTC"), "now": now}
        usual |= {"patient": patient, "patients": [patient], "notes": TuningNotes()}
        usual |= {"alert": alert, "alerts": [alert] if alert else [], "count": 1}
        usual |= {"going_on": {}, "latest": {}, "groups": [], "answered": [], "trace": lambda _: []}
        usual |= {"changes": board.detector_changes(session, [patient], now)}
        usual |= {"attempts": [], "seizure_types": SeizureType, "answered_faults": []}
        usual |= {"history": [], "is_merged": False, "was_stale": False, "link": lambda *_: ""}
        if alert:
            usual["present"] = board.present(session, User("", role=Role.CLINICIAN), alert, now)
        if "action" in values:
            grant = Grant(Action(values["action"]), "", alert_id, now)
            usual |= {"is_left": is_left_to_do(session, grant, alert, now)}
            usual |= {"own_link": "", "own_version": ""}
        usual |= {"diary": Diary(session, "sam", 7, Zone("UTC"), now, None), "older": False}
        html = TEMPLATES.get_template(f"{template}.html").render(usual | values)
    html = re.sub(r"<button.*?>(.*?)</button>", r"[\1]", html)
    return " ".join(re.sub(r"<.*?>", " ", html).split())


def link(ward, alert_id, action, **values):
    return words(ward, "action", alert_id, action=action, label="Do it", **values)


@pytest.fixture
def fault(ward):
    """The spare has never been worn, and `pi` has fallen silent."""
    ward.add_device("spare")
    ward.beat()
    ward.status = None
    ward.until(50)
    return ward.last_id


def test_each_of_two_devices_is_named_beside_its_state(ward):
    ward.beat()
    assert "pi: Monitoring" not in words(ward, "live/cards")
    ward.add_device("other")
    ward.beat("other")
    ward.step()
    said = words(ward, "live/cards")
    assert "pi: Monitoring" in said and "other: Monitoring" in said


def test_a_fault_says_which_of_two_devices_has_it(ward, fault):
    assert "Since 08:00 on pi." in words(ward, "live/alarm", fault)
    assert "Device silent on pi, not cleared" in words(ward, "diary")
    assert "There was 1 technical alarm," in words(ward, "summary")
    ward.beat()
    ward.until(100)
    assert ward.last.body.startswith("Device silent on pi: this has cleared")


def test_off_for_one_device_is_confirmed_while_the_other_watches(ward, fault):
    ward.beat("spare")
    ward.step()
    assert "not watched for" not in link(ward, fault, "off")
    ward.transactions.take_headset_off("sam", ward.people["second"], device_id="pi")
    ward.step()
    assert "The headset of pi is off" in link(ward, fault, "off", done=True)
    notice = next(m.facts["alert_id"] for *_, m in ward.sent if m.facts["kind"] == "headset-off")
    assert "is off. Its device is pi." in words(ward, "review", notice)
    ward.transactions.put_headset_on("sam", ward.people["second"])
    ward.step()
    assert any("The headset of pi is no longer marked as off" in m.body for *_, m in ward.sent)


def test_the_link_of_a_fault_that_has_cleared_says_so_and_takes_no_headset_off(ward, fault):
    assert "[Do it]" in link(ward, fault, "off")
    ward.beat()
    ward.until(100)
    said = link(ward, fault, "off")
    assert "This cleared at 08:01" in said and "[Do it]" not in said


def test_an_old_link_asks_before_it_calls_a_confirmed_seizure_false(ward):
    ward.seconds = 40
    seizure = ward.event(ended(40))
    assert "[Do it]" in link(ward, seizure, "false-alarm")
    ward.transactions.judge(seizure, Verdict.SEIZURE, ward.people["first"])
    said = link(ward, seizure, "false-alarm")
    assert (
        "first has confirmed that this was a seizure" in said and "false alarm after all?" in said
    )


def test_a_seizure_that_is_over_is_not_said_to_have_begun_again(ward):
    ward.seconds = 40
    ward.event(ended(40))
    ward.seconds = 70
    seizure = ward.event(alarm(event_id="b", start_seconds=70, earlier_seconds=70))
    assert "It has begun again, after" in words(ward, "review", seizure)
    ward.seconds = 100
    ward.event(ended(30, event_id="b", start_seconds=70, earlier_seconds=70))
    with ward.database.read() as session:
        csv = as_csv(listed_alerts(session, "sam"), Zone("UTC"))
    for said in (csv, words(ward, "review", seizure), words(ward, "live/alarm", seizure)):
        assert "It had a short break" in said and "has begun again" not in said


def test_a_device_that_still_sees_the_seizure_is_given_no_length(ward):
    ward.add_device("other")
    ward.seconds = 40
    seizure = ward.event(alarm(elapsed_seconds=2))
    ward.event(ended(20), "other")
    said = words(ward, "review", seizure)
    assert "other, for 20 s" in said and "pi, for" not in said


def test_a_marked_onset_heads_the_page_as_it_does_the_diary(ward):
    ward.seconds = 40
    seizure = ward.event(ended(40))
    ward.transactions.judge(seizure, Verdict.SEIZURE, ward.people["first"], -90)
    assert ward.read(seizure, "onset_at") == START - 90
    assert "Fri 15 Jan, 07:58" in words(ward, "diary")
    assert "Seizure, Fri 15 Jan, 07:58" in words(ward, "review", seizure)


def test_the_card_gives_the_length_as_soon_as_someone_says_that_it_is_over(ward):
    seizure = ward.event(alarm(manual=True))
    ward.seconds = 62
    ward.transactions.say_over(seizure, ward.people["first"])
    with ward.database.read() as session:
        latest = {"sam": find_alert(session, seizure)}
        assert "over after 1 min 2 s" in words(ward, "live/cards", latest=latest)


def test_a_spare_comes_last_and_says_that_it_is_off(ward):
    ward.add_device("worn")
    ward.beat(state=Status.STATE_NO_SAMPLES)
    ward.beat("worn")
    ward.step()
    ward.transactions.take_headset_off("sam", ward.people["first"], device_id="pi")
    said = words(ward, "live/cards")
    assert "pi, a spare, off until worn again: No EEG samples" in said.partition("Monitoring")[2]


def test_a_report_gives_its_length_and_speaks_of_no_detection(ward):
    report = ward.transactions.report_missed("sam", START - 600, 90, ward.people["first"]).id
    said = words(ward, "review", report)
    assert "It lasted 1 min 30 s." in said and "detection" not in said


@pytest.mark.parametrize(
    ("minutes", "title", "body"),
    [(60, "Alarms paused,", "until 09:00:00 UTC."), (0, "Alarms resumed,", "on again at 08:00")],
)
def test_the_page_of_a_pause_says_which_way_it_went(ward, minutes, title, body):
    for length in (30, minutes):
        ward.transactions.pause("sam", length, ward.people["second"])
        ward.step()
    said = words(ward, "review", ward.last_id)
    assert title in said and body in said


def test_a_change_of_the_detector_is_shown_for_three_days(ward):
    for days, is_shown in ((2.9, True), (3.1, False)):
        with ward.database.write() as session:
            at = ward.clock() - days * 86400
            session.merge(
                DetectorChange(patient_id="sam", at=at, actor="Ada", reason="", version=4)
            )
        said = words(ward, "live/cards")
        assert ("changed by Ada" in said, "pi has not taken it" in said) == (is_shown, is_shown)


def test_the_card_says_why_there_is_no_trace_and_what_waits(ward):
    ward.beat(
        link={"address": "wss://a", "metered": True, "waiting_clips": 2, "waiting_bytes": 9**7}
    )
    ward.until(5)
    expected = "metered, so it sends no live trace. 4.8 MB of EEG waits for another network."
    assert expected in words(ward, "live/cards")


def test_a_mended_fault_says_when_it_cleared_and_how_they_are_now(ward, fault):
    assert "not being watched" in link(ward, fault, "on-it")
    ward.beat()
    ward.until(55)
    assert "not being watched" not in link(ward, fault, "on-it")
    ward.until(100)
    said = link(ward, fault, "on-it")
    assert "This cleared at 08:01." in said and "Now: Monitoring." in said
    assert "not being watched" not in said and "[Do it]" not in said


def test_a_fault_that_rings_again_says_who_had_answered(ward, fault):
    ward.transactions.acknowledge(fault, ward.people["second"])
    ward.doze(1100)
    assert ward.read(fault, "unanswered")
    assert "second answered it earlier" in words(ward, "live/alarm", fault)


def test_a_timer_that_begins_again_says_why(ward):
    seizure = ward.event(alarm(event_id="e"))
    ward.seconds = 10
    ward.transactions.judge(seizure, Verdict.FALSE_ALARM, ward.people["first"])
    ward.seconds = 60
    ward.event(alarm(event_id="e", elapsed_seconds=60))
    said = link(ward, seizure, "false-alarm")
    assert "The timer began again at 08:00:10" in said
    assert said.index("on it]") < said.index("[Do it]")
