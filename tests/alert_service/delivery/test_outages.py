"""Many devices at once: one message for a caregiver of many, and no delay for a seizure."""

import pytest

from alert_service.actions import answers
from alert_service.delivery import choice
from alert_service.delivery.dispatcher import Dispatcher
from alert_service.model.alerts import Alert
from alert_service.model.kinds import EQUIPMENT_KINDS, Kind
from alert_service.model.patients import Device, Patient
from alert_service.running.health import count_unanswered
from alert_service.storage.schema import Attempt
from alert_service.web.pages.live import _ask_for_traces, _trace
from onsetwatch.errors import OnsetwatchError
from onsetwatch.v1.device_pb2 import Status
from tests.alert_service.clinic import BEDS, WELL, Clinic
from tests.stack import alarm


@pytest.fixture
def clinic(tmp_path):
    """The network fails without a word at 40 s, so the devices are missed one after another."""
    clinic = Clinic(tmp_path)
    clinic.until(40)
    clinic.online = set()
    return clinic


def test_an_outage_is_one_message_and_so_are_its_repeat_and_its_end(clinic):
    clinic.until(220)
    clinic.online = set(BEDS)
    clinic.until(270)
    assert clinic.told("nurse") == [
        (85, "Device silent: 12 patients"),
        (205, "Device silent: 12 patients"),
        (259, "Cleared: 12 patients"),
    ]
    assert [title for _, title in clinic.told("parent")] == [
        "Device silent: Bed 0",
        "Device silent: Bed 0",
        "Cleared: Bed 0",
    ]
    first = next(message for _, login, message in clinic.sent if login == "nurse")
    assert "Seizures are not being watched for.\nBed 0, Bed 1, Bed 2," in first.body
    assert first.body.endswith("Bed 9 and 2 more.")
    assert first.facts["patient_ids"].split(",") == [f"p{bed}" for bed in BEDS]
    with clinic.database.read() as session:
        assert session.query(Attempt).filter_by(person="nurse", error="").count() == 3 * 12


def test_one_answer_covers_all_but_not_a_fault_that_began_later(clinic):
    clinic.online = {11}
    clinic.until(90)
    (link,) = clinic.last_for("nurse").actions.values()
    clinic.online = set()
    clinic.until(140)
    answers.carry_out(clinic.transactions, clinic.links.read(link.split("/")[-2]))
    clinic.until(260)
    assert [title for _, title in clinic.told("other")] == [
        "Device silent: 11 patients",
        "Device silent: Bed 11",
        "Answered: 11 patients",
        "Device silent: Bed 11",
    ]
    assert clinic.told("parent")[-1][1] == "nurse is on it: Bed 0"


def test_an_answer_for_all_reaches_only_ones_own_patients_and_no_seizure(clinic):
    clinic.until(90)
    clinic.transactions.acknowledge_alike(
        clinic.last_for("parent").facts["alert_id"], clinic.people["parent"]
    )
    with clinic.database.read() as session:
        assert count_unanswered(session) == (11, 0)
    with pytest.raises(OnsetwatchError, match="only faults"):
        clinic.transactions.acknowledge_alike(clinic.event(alarm()), clinic.people["first"])


def test_a_message_for_many_that_fails_is_tried_again_as_one(clinic):
    clinic.failing = {"nurse", "other"}
    clinic.until(90)
    with clinic.database.read() as session:
        assert count_unanswered(session) == (12, 11)
        assert sum(alert.reached_nobody for alert in session.query(Alert)) == 11
    clinic.failing = set()
    clinic.until(110)
    assert [title for _, title in clinic.told("nurse")] == ["Device silent: 12 patients"]


def test_seizures_are_never_put_together_or_kept_waiting(clinic):
    clinic.until(80)
    for bed in range(4):
        clinic.transactions.record_event(f"d{bed}", alarm())
    clinic.step()
    assert sorted(clinic.told("nurse")) == [(80, f"Possible seizure: Bed {n}") for n in range(4)]


def test_the_dispatcher_of_alarms_leaves_the_faults_to_the_other(clinic):
    kinds = {*Kind} - {*EQUIPMENT_KINDS}
    clinic.dispatcher = Dispatcher(clinic.transactions, clinic.links, clinic._send, call, kinds)
    clinic.until(90)
    clinic.transactions.record_event("d3", alarm())
    clinic.step()
    assert clinic.told("nurse") == [(90, "Possible seizure: Bed 3")]


def call(send):
    send()


def test_one_device_among_many_is_told_of_at_once_and_by_name(clinic):
    clinic.online = set(BEDS) - {1}
    clinic.until(90)
    assert clinic.told("nurse") == [(76, "Device silent: Bed 1")]


def test_headsets_that_are_off_hold_up_nobodys_alarm(clinic):
    for bed in range(2, 12):
        clinic.transactions.take_headset_off(f"p{bed}", clinic.people["nurse"])
    clinic.online = {0}
    clinic.until(90)
    assert clinic.told("nurse") == [(76, "Device silent: Bed 1")]


def test_faults_that_keep_coming_hold_the_first_for_half_a_minute_at_most(clinic):
    for bed in BEDS:
        clinic.online = set(BEDS[bed + 1 :])
        clinic.until(40 + 8 * (bed + 1))
    (at, title), *_ = clinic.told("nurse")
    assert at <= 85 + 30 and title.endswith(" patients")


def test_a_lost_broker_is_one_message_too(clinic):
    clinic.broker = False
    clinic.until(70)
    assert clinic.told("nurse") == [(61, "Server cannot hear the devices: 12 patients")]


def test_a_trace_is_stored_only_while_someone_looks_and_memory_has_none(clinic, monkeypatch):
    def traces_after_a_heartbeat():
        for bed in BEDS:
            clinic.watchdog.hear(f"d{bed}", Status(trace={"lines": [{"channel": "C3"}]}))
        clinic.step()
        with clinic.database.read() as session:
            devices = session.query(Device)
            return [one.id for one in devices if one.last_status.trace.lines]

    monkeypatch.setattr("alert_service.running.watchdog._MOST_TRACES", 5)
    assert traces_after_a_heartbeat() == []
    with clinic.database.read() as session:
        long_ago, last = (session.get(Patient, name) for name in ("p3", "p9"))
        assert _trace(clinic, last.devices[0]) and not _trace(clinic, long_ago.devices[0])
        _ask_for_traces(clinic, [long_ago, last], clinic.clock())
    assert traces_after_a_heartbeat() == ["d3"]
    clinic.seconds += 61
    assert traces_after_a_heartbeat() == []


def test_a_program_may_ask_for_a_message_about_each_patient(tmp_path):
    clinic = Clinic(tmp_path, "?one_by_one=yes")
    clinic.until(40)
    clinic.online = set()
    clinic.until(90)
    assert {title for _, title in clinic.told("nurse")} == {f"Device silent: Bed {n}" for n in BEDS}


def test_a_server_that_falls_behind_still_sends_each_caregiver_one_message(tmp_path, monkeypatch):
    """It needs 48 s for all the faults, which is longer than a message waits."""
    monkeypatch.setattr("alert_service.running.deadlines._MOST_FAULTS", 1)
    clinic, nurses = Clinic(tmp_path), ["a", "b", "c", "d"]
    with clinic.roster() as roster:
        for login in nurses:
            roster.add_channel(
                roster.save_person(login, time_zone="UTC"), f"json://127.0.0.1/{login}"
            )
        for bed in range(12, 48):
            roster.save_patient(f"p{bed}", name=f"Bed {bed}")
            roster.enroll_device(f"p{bed}", f"d{bed}")
            roster.save_step(f"p{bed}", roster.person(nurses[bed % 4]), 0)
    clinic.online = set(range(48))
    clinic.until(40)
    clinic.online = set()
    clinic.until(140)
    for login in nurses:
        assert [title for _, title in clinic.told(login)] == ["Device silent: 9 patients"]


@pytest.mark.parametrize(("backlog", "stored"), [(11, 12), (12, 0)])
def test_only_many_heartbeats_are_stored_between_steps(clinic, monkeypatch, backlog, stored):
    monkeypatch.setattr("alert_service.running.watchdog._BACKLOG_HEARTBEATS", backlog)
    clinic.seconds += 5
    for bed in BEDS:
        clinic.watchdog.hear(f"d{bed}", WELL)
    clinic.watchdog.store_backlog()
    with clinic.database.read() as session:
        assert session.query(Device).filter_by(last_seen_at=clinic.clock()).count() == stored


def test_a_pass_reads_one_page_of_a_backlog_and_still_reaches_a_free_channel(ward, monkeypatch):
    monkeypatch.setattr(choice, "_PAGE", 10)
    monkeypatch.setattr(choice, "_NEXT_PAGE", choice._NEXT_PAGE.limit(10))
    ward.change(cluster_count=0)
    for number in range(40):
        ward.event(alarm(event_id=f"e{number}"))
    ward.seconds = 1
    ward.add_caregiver("last", 0)
    read, rows = choice._read, []
    monkeypatch.setattr(choice, "_read", lambda *a, **k: rows.append(read(*a, **k)) or rows[-1])
    with ward.database.read() as session:
        parcels = choice.choose(session, list(Kind), [], ward.clock())
    assert len({parcel[0].channel_id for parcel in parcels}) == 2 and sum(map(len, rows)) == 20
