"""A diary and live alarms, as release 2's own code stored them, go on in today's."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from sqlalchemy import select

from alert_service.model.actor import Actor
from alert_service.model.alerts import Alert, Seizure
from alert_service.model.zones import Zone
from alert_service.records.diary import Diary
from alert_service.storage import schema
from alert_service.wording.causes import explain
from benchmarks import release_2
from onsetwatch.v1.device_pb2 import Fault
from onsetwatch.v1.tuning_pb2 import LabelEventRequest
from tests.alert_service import ward as wards
from tests.stack import ROOT, Postgres, need


@pytest.fixture(params=["sqlite", "postgres"])
def ward(request, tmp_path, monkeypatch):
    archive = subprocess.run(["git", "-C", ROOT, "archive", release_2.COMMIT], capture_output=True)
    if archive.returncode:
        pytest.skip("needs the repository's history")
    url = f"sqlite:///{tmp_path}/alert.db"
    if request.param == "postgres":
        need("initdb")
        request.addfinalizer((postgres := Postgres()).close)
        url = postgres.url
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    story = shutil.copy(Path(__file__).with_name("story_of_release_2.py"), tmp_path)
    subprocess.run([sys.executable, story, tmp_path / "old", url], check=True)
    monkeypatch.setattr(wards, "open_database", lambda _: schema.open_database(url))
    monkeypatch.setattr(wards, "_never_wait_for_the_disk", lambda *_: None)
    ward = wards.Ward(tmp_path / "new", seconds=9005)
    yield ward
    ward.database.close()


def test_its_diary_is_whole_and_its_alarms_go_on(ward):
    with ward.database.read() as session:
        diary = Diary(session, "sam", 7, Zone("UTC"), ward.clock(), None)
        assert diary.lengths == [30, 30, 331] and not diary.false
        resumed, (cluster,), (fault,) = diary.confirmed[-1], diary.clusters, diary.faults
        assert (resumed.seizure_type, resumed.notes) == ("tonic", "at 0\nat 140\nat 240")
        assert (resumed.level, resumed.causes) == (
            "emergency",
            (("lasted-long", {"seconds": 300}),),
        )
        assert [seizure.level for seizure in diary.confirmed[:2]] == ["warning"] * 2
        assert explain(cluster.causes) == "A cluster: 3 seizures within 24 h."
        assert explain(fault.causes) == "C3: flat. No good channel is left."
        last_part = session.scalar(select(Seizure.id).filter_by(event_id="part240"))
        call = session.scalar(select(schema.TuningCall).order_by(schema.TuningCall.id.desc()))
        assert LabelEventRequest.FromString(call.request).seizure_id == resumed.event_id
        assert len(session.scalars(select(Alert).filter_by(patient_id="sam")).all()) == 10
    assert ward.read(last_part, "id") == resumed.id and ward.view().off_since

    ward.beat(faults=[Fault(kind=Fault.KIND_BAD_SIGNAL, cause="C3: flat", every_channel=True)])
    ward.until(9130, stride=10)
    ward.event(wards.ended(110, event_id="open"))
    ward.beat()
    ward.until(9200, stride=10)
    news = {(message.facts["kind"], message.facts["purpose"]) for *_, message in ward.sent}
    assert news == {
        ("cluster", "emergency"),
        ("seizure", "alarm"),
        ("seizure", "ended"),
        ("bad-signal", "cleared"),
        ("headset-off", "cleared"),
    }


def test_a_seizure_that_was_a_clusters_emergency_keeps_its_own_and_is_answered_with_it(ward):
    with ward.database.read() as session:
        diary = Diary(session, "kim", 7, Zone("UTC"), ward.clock(), None)
    long, (cluster,) = diary.confirmed[0], diary.clusters
    assert (long.level, explain(long.causes)) == (
        "emergency",
        "The seizure lasted more than 5 min.",
    )
    assert diary.confirmed[1].called_off_at == diary.confirmed[1].over_at
    ward.transactions.acknowledge(cluster.id, Actor("someone"))
    assert ward.read(long.id, "answered_at") == ward.clock()
