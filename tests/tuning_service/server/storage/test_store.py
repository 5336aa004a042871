"""What the tuning service makes of clips and labels, and for how long it keeps them."""

import time

import numpy as np
import pytest
from sqlalchemy import select

from onsetwatch import default_profile, method_profile
from onsetwatch.errors import NotFoundError
from onsetwatch.interval import Interval
from onsetwatch.parallel.workers import Workers
from onsetwatch.recordings.clip import pack
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Clip, ClipPiece, Status, Summary
from onsetwatch.v1.report_pb2 import Doubt, TuningOptions
from tests.signals import LABELS, RATE, noise, patient
from tuning_service.causes import in_english
from tuning_service.fitting.scoring.comparison import compare
from tuning_service.fitting.scoring.scores import rate_in
from tuning_service.fitting.tuner import tune
from tuning_service.server.api.descriptions import describe_patient
from tuning_service.server.rollouts import running
from tuning_service.server.rollouts.in_use import worse_in_use
from tuning_service.server.rollouts.running import note_running
from tuning_service.server.storage.monitoring import count_monitored
from tuning_service.server.storage.nights import find_moment, watched_by_hour
from tuning_service.server.storage.schema import (
    Device,
    Label,
    Patient,
    StoredProfile,
    StoredRecording,
    ensure_patient,
    open_database,
    plain,
)
from tuning_service.server.storage.store import FullError, Store
from tuning_service.server.storage.stored_recordings import load_stored_recordings
from tuning_service.server.storage.summaries import Arrival, add_summaries

SAMPLES = patient(seconds=300)


@pytest.fixture
def store(tmp_path):
    database = open_database(f"sqlite:///{tmp_path}/store.db")
    with database.write() as session:
        for name in ("pi", "spare"):
            session.add(Device(id=name, patient_id=ensure_patient(session, "sam").id))
    yield Store(database, tmp_path, patient_limit_bytes=2e6)
    database.close()


def add(
    store,
    name,
    start,
    end,
    event_at=None,
    verdict=None,
    alarmed=True,
    lasts=20,
    device="pi",
    eeg=SAMPLES,
    **label,
):
    clip = Clip(
        clip_id=name,
        stream_id="s",
        channels=LABELS,
        sampling_frequency=RATE,
        reason=Clip.REASON_BACKGROUND,
    )
    clip.start_seconds, clip.sample_count = start, (end - start) * RATE
    if event_at:
        clip.MergeFrom(
            Clip(
                reason=Clip.REASON_EVENT,
                event_id=name,
                event_offset_seconds=event_at - start,
                event_seconds=lasts,
                alarmed=alarmed,
            )
        )
    store.add_piece(device, ClipPiece(clip=clip, samples=pack(eeg[:, start * RATE : end * RATE])))
    if verdict:
        store.label(pb.LabelEventRequest(patient_id="sam", event_id=name, verdict=verdict, **label))


def test_overlapping_clips_join_and_an_unjudged_alarm_is_left_out(store):
    add(store, "background", 10, 90)
    add(
        store,
        "seizure",
        30,
        120,
        66,
        pb.VERDICT_SEIZURE,
        onset_offset_seconds=-6,
        duration_seconds=40,
    )
    add(store, "false", 150, 200, 170, pb.VERDICT_FALSE_ALARM)
    add(store, "unjudged", 220, 300, 260)
    joined, false = load_stored_recordings(store, "sam")
    np.testing.assert_allclose(
        joined.recording.read(), SAMPLES[:, 10 * RATE : 120 * RATE], rtol=1e-6
    )
    assert joined.seizures == (Interval(50, 90),)
    assert (false.seizures, false.false_alarms) == ((), (Interval(15, 40),))


def test_retention_takes_background_first_and_labelled_eeg_only_if_asked(store):
    add(store, "background", 0, 30)
    add(store, "seizure", 40, 120, 66, pb.VERDICT_SEIZURE)
    for days, seizure_days, kept in [(29, None, 2), (400, None, 1), (400, 365, 0)]:
        store.expire(30, seizure_days, time.time() + days * 86400)
        assert (
            len(load_stored_recordings(store, "sam"))
            == len(list((store.folder / "sam").iterdir()))
            == kept
        )


@pytest.mark.parametrize(
    ("name", "event", "is_kept"),
    [
        ("alarm", {}, True),
        ("emergency", {"lasts": 400}, True),
        ("button", {"alarmed": False, "lasts": 0}, True),
        ("warning", {"alarmed": False}, False),
        ("look-1", {"alarmed": False, "lasts": 0}, False),
    ],
)
def test_an_alarm_that_nobody_has_judged_is_kept_like_a_seizure(store, name, event, is_kept):
    add(store, name, 40, 120, 66, **event)
    store.expire(30, None, time.time() + 400 * 86400)
    assert any((store.folder / "sam").iterdir()) == is_kept
    store.expire(30, 365, time.time() + 400 * 86400)
    assert not any((store.folder / "sam").iterdir())


def test_retention_takes_all_that_is_due_however_much(store, monkeypatch):
    monkeypatch.setattr("tuning_service.server.storage.store._EXPIRED_AT_ONCE", 2)
    for start in range(0, 100, 20):
        add(store, f"background-{start}", start, start + 10)
    store.expire(30, None, time.time() + 31 * 86400)
    assert list((store.folder / "sam").iterdir()) == []


def test_one_patient_cannot_fill_the_disk(store):
    add(store, "first", 0, 300)
    with pytest.raises(FullError, match="patient_eeg_limit_gib"):
        add(store, "second", 0, 300)


def beat(store, days_ago=0, state=Status.STATE_MONITORING, stream_id="s", **fields):
    """Gives the patient as the heartbeat leaves them. At noon, so its hours lie in one day."""
    noon = (time.time() // 86400 - days_ago + 0.5) * 86400
    with store.database.write() as session:
        device = session.get(Device, "pi")
        status = Status(state=state, stream_id=stream_id, **fields)
        note_running(device, status, noon)
        count_monitored(session, device, status, noon)
        session.flush()
        return session.execute(plain(Patient).filter_by(id="sam")).one()


def test_a_warning_is_learnt_from_unless_the_button_was_pressed_with_it(store):
    add(store, "warning", 0, 60, 30, alarmed=False)
    add(store, "another", 100, 160, 130, alarmed=False)
    add(store, "button", 90, 200, 140, alarmed=False, lasts=0)
    (warning,) = load_stored_recordings(store, "sam")
    assert warning.unjudged == (Interval(25, 50),)


def test_monitored_hours_survive_lost_heartbeats_restarts_and_repeats(store):
    for stream_id, seconds in [("a", 60), ("a", 3600), ("a", 3600), ("a", 100), ("b", 400)]:
        sam = beat(store, stream_id=stream_id, monitored_seconds=seconds, stream_seconds=9999)
    assert sam.monitored_seconds == 4000


def test_quiet_hours_call_for_a_job_each_time_that_they_double(store):
    revisions = [beat(store, monitored_seconds=3600 * h).revision for h in (5, 6, 11, 12, 23, 24)]
    assert revisions == [0, 1, 1, 2, 2, 3]
    assert beat(store, setting="balanced").revision == 3
    assert beat(store, setting="quiet").revision == 4


@pytest.mark.parametrize("has_background", [True, False])
def test_the_budget_counts_over_the_monitored_hours_and_not_the_clips(store, has_background):
    add(store, "false", 0, 120, 66, pb.VERDICT_FALSE_ALARM)
    if has_background:
        add(store, "background", 150, 270)
    beat(store, monitored_seconds=2 * 86400)
    recordings = load_stored_recordings(store, "sam")
    replayed = compare(recordings, default_profile(), default_profile(), Workers()).candidate
    assert replayed.background_seconds <= 240
    assert rate_in(replayed).per_day == pytest.approx(0.5)


def test_a_false_alarm_from_before_the_counted_days_is_kept_but_not_counted(store):
    add(store, "false", 0, 120, 66, pb.VERDICT_FALSE_ALARM)
    with store.database.write() as session:
        session.scalar(select(StoredRecording)).created_at -= 40 * 86400
    for day in range(41):
        beat(store, days_ago=40 - day, monitored_seconds=3600 * (day + 1))
    (old,) = load_stored_recordings(store, "sam")
    assert (old.counts_as, old.unstored_seconds) == (0, 30 * 3600)


def test_a_recording_can_be_left_out_taken_in_and_deleted_by_its_own_patient_only(store):
    add(store, "seizure", 40, 120, 66, pb.VERDICT_SEIZURE)
    (path,) = (store.folder / "sam").iterdir()
    for left_out in (True, False):
        store.leave_out("sam", path.name, left_out=left_out)
        assert len(load_stored_recordings(store, "sam")) == (not left_out)
    with store.database.write() as session:
        ensure_patient(session, "ann")
    for patient_id, name in [("ann", path.name), ("sam", "../x")]:
        with pytest.raises(NotFoundError):
            store.delete_recording(patient_id, name)
    store.delete_recording("sam", path.name)
    assert not path.exists() and not load_stored_recordings(store, "sam")


def test_a_second_look_settles_a_doubt(store):
    add(store, "false", 0, 120, 66, pb.VERDICT_FALSE_ALARM)
    again = pb.LabelEventRequest(patient_id="sam", event_id="false", verdict=pb.VERDICT_FALSE_ALARM)
    store.label(again)
    assert not load_stored_recordings(store, "sam")[0].settled
    with store.database.write() as session:
        sam = session.get(Patient, "sam")
        sam.doubted, before = (
            [Doubt(kind=Doubt.KIND_LIKE_A_SEIZURE, event_id="false")],
            sam.revision,
        )
    store.label(again)
    assert load_stored_recordings(store, "sam")[0].settled
    with store.database.read() as session:
        sam = session.get(Patient, "sam")
        assert not sam.doubted and (revision := sam.revision) > before
    again.verdict = pb.VERDICT_SEIZURE
    store.label(again)
    assert not load_stored_recordings(store, "sam")[0].settled
    with store.database.read() as session:
        assert session.get(Patient, "sam").withdrawn_revision > revision


def test_a_deleted_seizure_does_not_come_back_as_background(store):
    add(store, "seizure", 40, 120, 66, pb.VERDICT_SEIZURE)
    (path,) = (store.folder / "sam").iterdir()
    add(store, "background", 10, 90)
    store.delete_recording("sam", path.name)
    assert not load_stored_recordings(store, "sam")


def test_a_profile_that_is_clearly_noisier_in_use_says_so(store):
    def said():
        with store.database.read() as session:
            return worse_in_use(session, session.get(Patient, "sam"))

    beat(store, monitored_seconds=200 * 3600)
    add(store, "before", 0, 2, 1, pb.VERDICT_FALSE_ALARM)
    with store.database.write() as session:
        blobs = dict.fromkeys(["profile", "result", "comparison"], b"")
        numbers = dict.fromkeys(["created_at", "compared_revision", "state"], 0)
        session.add(
            StoredProfile(patient_id="sam", version=1, cautions="", report="", **blobs, **numbers)
        )
        session.get(Patient, "sam").active_version = 1
    beat(store, monitored_seconds=220 * 3600, profile_version=1)
    for number in range(3):
        assert not said()
        add(store, f"after-{number}", 0, 2, 1, pb.VERDICT_FALSE_ALARM)
    assert "3 false alarms in 20 h, where profile 0 raised 1 in 200 h" in in_english(said())


def test_a_moment_is_asked_for_itself_if_the_device_has_nothing_at_its_minutes_middle(store):
    now = time.time()
    at = (now - 3600) // 60 * 60 + 55
    with store.database.write() as session:
        session.get(Device, "pi").reported_at = now
    for centre in (at - 25, at):
        request = find_moment(store, "sam", at, now).request
        assert request.seconds_ago == pytest.approx(now - centre)
        name = request.request_id
        refusal = Clip(clip_id=name, event_id=name, reason="REASON_REQUESTED", unavailable="none")
        store.add_piece("pi", ClipPiece(message_id=name, clip=refusal))
    with pytest.raises(NotFoundError, match="there was none"):
        find_moment(store, "sam", at, now)


def described(store):
    with store.database.read() as session:
        return describe_patient(session, session.get(Patient, "sam"))


def test_a_seizure_that_resumes_twice_is_one_from_its_onset_to_its_last_end(store):
    whole = {"verdict": pb.VERDICT_SEIZURE, "seizure_id": "whole"}
    add(store, "first", 0, 110, 66, onset_offset_seconds=-6, duration_seconds=40, **whole)
    add(store, "second", 90, 170, 130, **whole)
    add(store, "third", 150, 230, 190, **whole)
    (joined,) = load_stored_recordings(store, "sam")
    assert joined.seizures == joined.alarmed == (Interval(60, 210),)
    assert described(store).seizures == 1
    with store.database.read() as session:
        brief = describe_patient(session, session.get(Patient, "sam"), with_totals=False)
    assert (brief.patient_id, brief.seizures, brief.recordings) == ("sam", 0, 0)
    store.label(pb.LabelEventRequest(patient_id="sam", event_id="third", verdict="VERDICT_SEIZURE"))
    assert len(load_stored_recordings(store, "sam")[0].seizures) == described(store).seizures == 2


def test_a_seizure_that_two_devices_saw_is_not_both_fitted_on_and_held_out(store):
    for device in ("pi", "spare"):
        add(store, device, 0, 130, 66, pb.VERDICT_SEIZURE, device=device, seizure_id="whole")
    options = TuningOptions(methods=["line-length"], channels=["F7-T7"])
    best = tune(load_stored_recordings(store, "sam"), options).candidates[0]
    assert len(best.score.seizures) == 1 and not best.held_out


def test_a_reported_seizure_is_learnt_from_the_device_that_was_worn(store):
    reported = {"event_at": 66, "alarmed": False, "lasts": 0}
    add(store, "report", 0, 130, device="spare", eeg=noise(130), **reported)
    add(store, "report", 0, 130, verdict=pb.VERDICT_SEIZURE, **reported)
    found = {r.name.split()[0]: r.is_repeat for r in load_stored_recordings(store, "sam")}
    assert found == {"spare": True, "pi": False}


def test_a_seizure_may_not_be_lost_on_the_second_device_either(store):
    whole = {"verdict": pb.VERDICT_SEIZURE, "seizure_id": "whole"}
    add(store, "seen", 0, 130, 66, **whole)
    add(store, "subtle", 0, 130, 66, device="spare", eeg=patient(3, seizures=()), **whole)
    recordings = load_stored_recordings(store, "sam")
    compared = compare(recordings, default_profile(), method_profile("line-length"), Workers())
    (outcome,), (lost,) = compared.candidate.seizures, compared.lost
    assert outcome.HasField("delay_seconds") and lost.recording.startswith("spare")


def test_a_new_seizure_id_alone_settles_no_doubt_and_calls_for_no_job(store):
    def state():
        with store.database.read() as session:
            sam = session.get(Patient, "sam")
            return sam.revision, sam.doubted, load_stored_recordings(store, "sam")[0].settled

    label = {"verdict": pb.VERDICT_SEIZURE, "onset_offset_seconds": -6.1, "duration_seconds": 40}
    add(store, "first", 0, 120, 66, **label)
    with store.database.write() as session:
        session.get(Patient, "sam").doubted = [Doubt(event_id="first")]
        session.get(Label, ("sam", "first")).seizure_id = None  # as release 2 left it
    before = state()
    again = pb.LabelEventRequest(patient_id="sam", event_id="first", seizure_id="joined", **label)
    store.label(again)
    assert state() == before
    store.label(again)
    assert not described(store).doubts


def test_the_first_answer_on_a_doubt_from_release_2_settles_it(store):
    add(store, "first", 0, 120, 66, verdict=pb.VERDICT_SEIZURE)
    with store.database.write() as session:
        session.get(Patient, "sam").doubted = [Doubt(event_id="first")]
        session.get(Label, ("sam", "first")).seizure_id = None
    again = {"event_id": "first", "seizure_id": "first", "verdict": pb.VERDICT_SEIZURE}
    store.label(pb.LabelEventRequest(patient_id="sam", **again))
    assert not described(store).doubts


def test_the_first_answer_on_a_reported_seizure_in_doubt_settles_it(store):
    report = pb.LabelEventRequest(patient_id="sam", event_id="report", verdict=pb.VERDICT_SEIZURE)
    store.label(report, wanted_at=1)
    with store.database.write() as session:
        session.get(Patient, "sam").doubted = [Doubt(event_id="report")]
    report.seizure_id = "report"
    store.label(report)
    assert not described(store).doubts


def test_watched_hours_outlast_their_summaries(store):
    hour = int(time.time() // 3600) - 2

    def watch(at, steps):
        summary = Summary(message_id=str(at), step_seconds=10, watches=["WATCH_WATCHED"] * steps)
        summary.scores, summary.spectra = bytes(steps), bytes(30 * steps)
        with store.database.write() as session:
            add_summaries(session, [Arrival("sam", "pi", 3600 * hour + at, summary)], {})
            return watched_by_hour(session, "sam")

    assert watch(3400, 30) == {hour: 200, hour + 1: 100}
    store.expire(30, None, time.time() + 31 * 86400)
    assert watch(0, 6) == {hour: 200, hour + 1: 100}


@pytest.mark.parametrize(
    ("said", "runs"),
    [
        ({"running_setting": "quiet"}, (False, 0, "quiet")),
        ({"profile_version": 3}, (False, 3, "")),
        ({}, (True, 0, "")),
        (
            {"profile_version": 3, "running_setting": "quiet", "runs_own_profile": True},
            (True, 0, ""),
        ),
    ],
    ids=["built in", "pushed", "one method", "a file that the server once made"],
)
def test_what_a_device_runs_is_what_it_says(store, said, runs):
    beat(store, **said)
    pi = described(store).devices[0]
    assert (pi.runs_own_profile, pi.running_version, pi.running_setting) == runs
    with store.database.read() as session:
        assert running.is_unknown(session.get(Patient, "sam")) == pi.runs_own_profile
