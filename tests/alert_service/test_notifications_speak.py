"""No sentence of a notification escapes translation, and no translation can stop one."""

import re
from datetime import date

import pytest
from babel.messages.catalog import Catalog
from babel.messages.pofile import read_po, write_po

from alert_service.actions.answers import carry_out
from alert_service.language import catalogs, extraction
from alert_service.language.formats import day, span
from alert_service.language.speech import speaking
from alert_service.model.kinds import Verdict
from alert_service.model.patients import Patient
from alert_service.people.links import Action, Grant
from alert_service.wording.messages import device_texts
from alert_service.wording.readers import Reader
from onsetwatch.messaging.causes import cause
from onsetwatch.v1.device_pb2 import Fault
from tests.alert_service.clinic import Clinic
from tests.alert_service.ward import START, ended
from tests.stack import alarm


@pytest.fixture(scope="module")
def template():
    with extraction.TEMPLATE.open("rb") as file:
        return list(read_po(file))[1:]


@pytest.fixture
def install(tmp_path, template, monkeypatch):
    """As Esperanto, with each message changed by the function that it is given."""
    monkeypatch.setattr(catalogs, "_loaded", dict(catalogs._loaded))

    def install(change):
        catalog = Catalog("eo", fuzzy=False)
        for message in template:
            string = tuple(map(change, message.id)) if message.pluralizable else change(message.id)
            catalog.add(message.id, string)
        with (tmp_path / "eo.po").open("wb") as file:
            write_po(file, catalog)
        catalogs.load(tmp_path)

    return install


def speak(ward, language):
    with ward.roster() as roster:
        for login in ward.people:
            roster.save_person(login, language=language)


def a_long_day(ward):
    first, do = ward.people["first"], ward.transactions
    ward.change(rescue_medicine="Midazolam", bedtime="08:02", bedtime_zone="UTC")
    ward.until(130, stride=10)
    ward.beat(
        faults=[Fault(kind=Fault.KIND_BAD_SIGNAL, causes=[cause("channels-flat", channels="T7")])]
    )
    do.send_test("sam", first)
    ward.until(200, stride=10)
    ward.beat()
    seizure = ward.event(alarm(event_id="e", elapsed_seconds=280))
    ward.until(240, stride=10)
    do.note_dose(seizure, first)
    ward.event(ended(320))
    ward.step()
    do.judge(seizure, Verdict.SEIZURE, first)
    for action in (Action.FALSE_ALARM, Action.GIVEN):
        carry_out(do, Grant(action, first.person_id, seizure, START))
    for number, change in enumerate(
        [
            lambda: do.judge(ward.last_id, Verdict.FALSE_ALARM, ward.people["second"]),
            lambda: do.pause("sam", 5, first),
            lambda: do.pause("sam", 0, first),
            lambda: do.take_headset_off("sam", first, skips_night=True),
            lambda: do.set_away("sam", ward.clock() + 900, ward.people["second"]),
            lambda: do.set_tonight("sam", ward.people["second"], is_taken=True),
            lambda: ward.event(ended(age_seconds=5000, event_id="late")),
        ]
    ):
        ward.until(400 + 100 * number, stride=50)
        if number == 0:
            ward.event(ended(event_id="false"))
            ward.step()
        change()
    with ward.roster() as roster:
        roster.save_patient("sam", care_plan="Another.", technical_alarms=False)
    ward.until(1200, stride=50)


def without_letters(text):
    """So that English shows even as a value inside a translated sentence."""
    return re.sub(r"(\{.*?\})|[A-Za-z]", lambda found: found[1] or "ж", text)


def test_no_sentence_escapes(install, tmp_path):
    install(without_letters)
    ward = Clinic(tmp_path / "site")
    speak(ward, "eo")
    ward.until(20, stride=10)
    ward.online = set()
    a_long_day(ward)
    messages = [message for _, _, message in ward.sent]
    assert len({(m.facts["kind"], m.facts["purpose"]) for m in messages}) >= 17
    texts = {text for m in messages for text in (m.title, m.body, *m.actions)}
    with ward.database.read() as session:
        patient = session.get(Patient, "sam")
        by_device = device_texts(
            patient, Reader.in_public(patient.steps[0].person), is_artificial=True
        )
    texts |= {by_device.pop("answer"), *(t for e in by_device.values() for t in (e.title, e.body))}
    words = set(re.findall("[A-Za-z]+", re.sub(r"http\S+", "", " ".join(texts))))
    typed = "Sam first second Test Bed d pi T Midazolam Give the rescue medicine UTC JST time"
    assert words <= set(typed.split())


@pytest.mark.parametrize("slip", ["{nobody}", "{", "{time.x}", "{0}", "{time:d}"])
def test_a_slip_in_a_translation_leaves_the_alarm_in_english(install, ward, slip):
    install(lambda text: f"{text} {slip}")
    speak(ward, "eo")
    ward.event(alarm())
    ward.step()
    assert ward.last.title == "Possible seizure: Sam" and ward.last.body.startswith("It began")


def test_each_person_gets_their_own_language(ward):
    catalogs.load()
    with ward.roster() as roster:
        roster.save_person("second", language="fr")
    ward.event(alarm(elapsed_seconds=400))
    ward.until(20, stride=20)
    titles = {login: message.title for _, login, message in ward.sent}
    assert titles["first"] == "Seizure emergency: Sam" != titles["second"]
    assert "Give the rescue medicine." in ward.last.body
    with speaking("de"):
        assert day(date(2027, 3, 28)) == "So., 28. März" and span(3 * 86400) == "3 Tg"


def test_a_name_from_right_to_left_is_isolated_and_keeps_its_joiner(ward):
    name = "\u0639\u0644\u06cc\u200c\u0631\u0636\u0627"
    ward.change(name=name, bed=name)
    ward.event(alarm())
    ward.step()
    assert ward.last.title == f"Possible seizure: \u2068{name}, {name}\u2069"
