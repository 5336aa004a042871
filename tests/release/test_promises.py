"""What each release stored still opens, and what it offered is still there. See freeze.py."""

import gzip
import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from alert_service.model.alerts import Alert
from alert_service.model.patients import Person
from alert_service.people import access
from alert_service.storage import schema as alert_schema
from edge_agent.config import read_device_file
from edge_agent.link.updates import Updates
from edge_agent.storage.outbox import Outbox
from edge_agent.storage.ring import Ring
from edge_agent.storage.spool import Spool
from onsetwatch import OnsetwatchError, detect, open_recording, read_profile
from onsetwatch.launcher.backup import restore
from onsetwatch.messaging import topics
from onsetwatch.profiles import content_id
from onsetwatch.recordings.clip import unpack
from onsetwatch.runtime.site import Site
from onsetwatch.v1.device_pb2 import Summary
from onsetwatch.v1.tuning_pb2 import Job
from tests.release.freeze import BED, DIARY_ENTRY, PASSWORD, SCHOOL, SHIFT, one_channel, surface
from tests.signals import recording
from tests.stack import ROOT, Postgres, need
from tuning_service.server.jobs.job_queue import JobRunner
from tuning_service.server.rollouts import present, running
from tuning_service.server.storage import schema as tuning_schema
from tuning_service.server.storage.store import Store
from tuning_service.server.storage.stored_recordings import load_stored_recordings


@pytest.fixture(params=sorted(Path(__file__).parent.glob("v*")), ids=lambda path: path.name)
def release(request):
    return request.param


def is_first(release):
    """It had no diary entries, beds, invitations or summaries."""
    return release.name == "v0.1.0"


def test_the_public_interface_has_lost_nothing(release):
    assert set((release / "surface.txt").read_text().splitlines()) - set(surface()) == set()
    buf = shutil.which("buf", path=Path(sys.executable).parent)
    subprocess.run(
        [buf, "breaking", ROOT / "protos", "--against", release / "protos.binpb"], check=True
    )


def test_profiles_raise_the_same_alarms(release):
    for method, times in json.loads((release / "alarms.json").read_text()).items():
        alarms = detect(recording(one_channel(), 128), read_profile(release / f"{method}.json"))
        assert [alarm.onset for alarm in alarms] == pytest.approx(times, abs=0.5)
        assert times


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_a_server_opens_whole(release, tmp_path, kind):
    with ExitStack() as stack:
        url = None
        if kind == "postgres":
            need("initdb")
            stack.callback((postgres := Postgres()).close)
            url = postgres.url
        restore(release / f"{kind}.tar.gz", tmp_path / "site", url)
        site = Site.open(tmp_path / "site")
        alerts, tuning = (
            alert_schema.open_database(site.database_url("alert")),
            tuning_schema.open_database(site.database_url("tuning")),
        )
        for database, tables, prefix in (
            (alerts, alert_schema, "alert_"),
            (tuning, tuning_schema, "tuning_"),
        ):
            stack.callback(database.close)
            with database.engine.connect() as connection:
                own = {
                    "include_name": lambda name, kind, _, p=prefix: (
                        kind != "table" or (name.startswith(p) and "schema" not in name)
                    )
                }
                context = MigrationContext.configure(connection, opts=own)
                assert compare_metadata(context, tables.Base.metadata) == [], (
                    "a migration is missing"
                )
        with alerts.read() as session:
            (alert,) = session.scalars(sa.select(Alert).filter_by(kind="seizure"))
            assert (alert.verdict, alert.patient.care_plan) == ("seizure", "The plan")
            assert alert.patient.steps[0].channels[0].url == "json://127.0.0.1:9/"
            assert access.password_matches(
                session.scalar(sa.select(Person).filter_by(login="admin")), PASSWORD
            )
            if not is_first(release):
                assert {name: getattr(alert, name) for name in DIARY_ENTRY} == DIARY_ENTRY
                assert {name: getattr(alert.patient, name) for name in BED} == BED
                assert session.scalars(sa.select(alert_schema.Invitation)).one().delay_seconds == 60
            if release.name >= "v0.3.0":
                night, away = alert.patient.steps[1], alert.patient.away_plan
                assert (night.shift, night.person.language, away) == (SHIFT, "de", [SCHOOL])
                assert len(alert.doses) == 1
                assert session.scalar(sa.select(alert_schema.MedicineChange.dose)) == "250 mg"
        with tuning.read() as session:
            if not is_first(release):
                stored = session.scalar(sa.select(tuning_schema.StoredSummary.summary))
                assert Summary.FromString(stored).watches
            sam = tuning_schema.find_patient(session, "sam")
            profile = running.load(session, sam, sam.active_version)
            in_use = present.main_profile(session, sam)
            assert (in_use.content_id, in_use.has_learnt) == (content_id(profile), True)
            assert in_use.description == profile.description != ""
        (labelled,) = load_stored_recordings(Store(tuning, site.folder / "eeg"), "sam")
        assert (
            profile.version
            == len(labelled.seizures)
            == len(detect(labelled.recording, profile))
            == 1
        )


def test_a_job_that_was_waiting_is_run(release, tmp_path):
    restore(release / "sqlite.tar.gz", tmp_path / "site", None)
    site = Site.open(tmp_path / "site")
    database = tuning_schema.open_database(site.database_url("tuning"))
    with database.write() as session:
        job = session.scalars(sa.select(tuning_schema.Job)).one()
        job.state, job.leased_until, job.version = Job.STATE_QUEUED, 0, 0
        if not is_first(release):  # or it would fit the profile that runs, and offer nothing
            tuning_schema.find_patient(session, "sam").active_version = 0
    JobRunner(Store(database, site.folder / "eeg"), None, lambda patient_id: None).step()
    with database.read() as session:
        job = session.get_one(tuning_schema.Job, job.id)
        assert (job.state, job.version) == (Job.STATE_SUCCEEDED, 2), job.detail
    database.close()


def test_nothing_stored_names_a_module(release):
    for path in release.glob("*.tar.gz"):
        stored = gzip.decompress(path.read_bytes())
        assert not re.search(
            rb"(edge_agent|alert_service|tuning_service|onsetwatch)\.[a-uw-z]", stored
        )


def test_a_device_opens_whole(release, tmp_path):
    subprocess.run(["tar", "-xf", release / "device.tar.gz", "-C", tmp_path], check=True)
    config = read_device_file(tmp_path / "sam.toml")
    assert Updates(config).starting_profile.version == 1
    assert len(Outbox(config.folder / "outbox.db")) == 2
    (clip,) = map(open_recording, (config.folder / "clips").iterdir())
    ring = Ring(config.folder / "ring", config.storage)
    held = unpack(b"".join(ring.read(*ring.extent(clip.clip.stream_id))), 1)
    assert held == pytest.approx(one_channel()[:, : held.shape[1]], abs=0.6)
    if not is_first(release):
        sent = []
        Spool(config.folder / "summaries", topics.SUMMARY, sent.append).step()
        assert sent[0].watches


def test_a_database_from_a_later_version_is_refused(tmp_path):
    database = alert_schema.open_database(url := f"sqlite:///{tmp_path}/store.db")
    with database.write() as session:
        session.execute(sa.text("UPDATE alert_schema_version SET version_num = '99'"))
    with pytest.raises(OnsetwatchError, match="version 99, from a later"):
        alert_schema.open_database(url)
