"""A device that is passed on, and one that only plays EEG."""

import pytest
from sqlalchemy import select

from alert_service.model.kinds import Verdict
from alert_service.model.zones import Zone
from alert_service.records.diary import Diary
from alert_service.storage.schema import TuningCall
from onsetwatch.errors import NotFoundError, OnsetwatchError
from onsetwatch.messaging.enrolments import enrolment_id_in
from onsetwatch.v1.device_pb2 import Fault, Status
from tests.alert_service.ward import ended


def enrol(ward, patient_id):
    with ward.roster() as roster:
        roster.save_patient(patient_id, bedtime="")
        roster.revoke_device("pi")
        return enrolment_id_in(roster.enroll_device(patient_id, "pi")["profile_key"])


def entries(ward):
    with ward.database.read() as session:
        return len(Diary(session, "sam", 7, Zone("UTC"), ward.clock(), None).entries)


def test_an_event_goes_to_whose_the_device_was_when_it_saw_it(ward):
    sams, kims = enrol(ward, "sam"), enrol(ward, "kim")
    old = ended(event_id="old", enrolment_id=sams)
    assert ward.transactions.record_events({"pi": old}) == set()
    for enrolment_id, whose in [(sams, "sam"), (kims, "kim"), ("", "kim")]:
        event = ended(event_id=f"e{enrolment_id}", enrolment_id=enrolment_id)
        assert ward.read(ward.event(event), "patient_id") == whose
    with ward.roster() as roster:
        roster.enroll_device("kim", "renamed")
    assert ward.read(ward.event(old, "renamed"), "patient_id") == "sam"
    assert enrol(ward, "sam") == sams


def test_an_erased_patients_is_destroyed_and_an_unknown_ones_is_left_on_the_device(ward):
    sams = enrol(ward, "sam")
    with ward.roster() as roster:
        roster.erase_patient("sam")
    with ward.roster() as roster:
        roster.save_patient("sam", name="Another Sam")
        roster.enroll_device("sam", "pi")
    assert ward.transactions.record_event("pi", ended(enrolment_id=sams)) is None
    with pytest.raises(NotFoundError):
        ward.event(ended(enrolment_id="elsewhere"))
    assert entries(ward) == 0


def test_a_heartbeat_of_another_enrolment_does_not_watch_this_patient(ward):
    ward.beat(enrolment_id="elsewhere")
    ward.until(20, stride=10)
    assert "Add the device again" in ward.last.body
    assert ward.view().devices[0].state == "never-connected" and ward.watchdog.strangers == {"pi"}


def test_a_trial_rings_for_a_real_patient_and_counts_for_nothing(ward):
    ward.change(is_real=True)
    for number in range(3):
        alert = ward.event(ended(event_id=f"e{number}", artificial=True))
        ward.until(ward.seconds + 1)
        ward.transactions.judge(alert, Verdict.SEIZURE, ward.people["first"])
    assert [title for _, title in ward.titles] == ["Possible seizure (replayed): Sam"] * 3
    with ward.database.read() as session:
        assert "LabelEvent" not in session.scalars(select(TuningCall.method)).all()
    assert entries(ward) == 0


def test_a_trial_neither_hides_a_real_seizure_nor_makes_the_headset_a_spare(ward):
    ward.add_device("trial")
    ward.beat()
    ward.beat("trial", artificial=True)
    ward.until(20, stride=10)
    ward.event(ended(event_id="played", artificial=True), "trial")
    ward.event(ended(event_id="real", age_seconds=5))
    ward.beat(state=Status.STATE_NO_SAMPLES, faults=[Fault(kind=Fault.KIND_NO_SAMPLES)])
    ward.until(50, stride=10)
    assert {"Possible seizure: Sam", "No EEG samples: Sam"} <= {title for _, title in ward.titles}
    assert "not being watched" in ward.last.body and entries(ward) == 1


def test_it_counts_for_a_stand_in_until_their_first_live_eeg(ward):
    ward.beat(artificial=True)
    ward.event(ended(artificial=True))
    ward.until(10, stride=10)
    assert entries(ward) == 1 and ward.view().devices[0].state == "monitoring"
    ward.beat()
    ward.step()
    assert entries(ward) == 0 and ward.view().is_real


def test_a_stand_ins_cluster_stops_ringing_with_the_trial(ward):
    for ward.seconds in (0, 200, 400):
        ward.event(ended(event_id=f"e{ward.seconds}", artificial=True))
    ward.beat()
    ward.step()
    assert "cluster" not in {message.facts["kind"] for *_, message in ward.sent}


def test_a_devices_sound_is_proven_by_hearing_it_and_anew_for_the_next_patient(ward):
    with pytest.raises(OnsetwatchError, match="not connected"):
        ward.transactions.sound_device("sam", "pi")
    with pytest.raises(OnsetwatchError, match="sound pi first"):
        ward.transactions.confirm_sound("sam", "pi", ward.people["first"])
    ward.beat(has_local_alarm=True)
    ward.step()
    ward.transactions.sound_device("sam", "pi")
    ward.transactions.confirm_sound("sam", "pi", ward.people["first"])
    assert ward.commands[0].test_alarm_id and ward.view().devices[0].sound_heard_at
    for patient_id in ("kim", "sam"):
        enrol(ward, patient_id)
    assert not ward.view().devices[0].sound_heard_at


def test_the_embedded_broker_takes_no_device_past_its_limit(ward, monkeypatch):
    monkeypatch.setattr("alert_service.people.roster.devices.MAX_EMBEDDED_DEVICES", 2)
    ward.add_device("second")
    with pytest.raises(OnsetwatchError, match="at most 2 devices; for more, use the Compose"):
        ward.add_device("third")
    with ward.roster() as roster:
        roster.enroll_device("sam", "second", replace=True)
        roster.revoke_device("pi")
    ward.add_device("third")
