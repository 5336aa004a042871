"""What the tuning service makes of clips and labels, and for how long it keeps them."""

import time

import numpy as np
import pytest

from onsetwatch.interval import Interval
from onsetwatch.recordings.clip import pack
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Clip, ClipPiece
from tests.signals import LABELS, RATE, patient
from tuning_service.server.schema import Device, ensure_patient, open_database
from tuning_service.server.store import FullError, Store
from tuning_service.server.stored_recordings import load_stored_recordings

SAMPLES = patient(seconds=300)


@pytest.fixture
def store(tmp_path):
    database = open_database(f"sqlite:///{tmp_path}/store.db")
    with database.write() as session:
        session.add(Device(id="pi", patient_id=ensure_patient(session, "sam").id))
    yield Store(database, tmp_path, patient_limit_bytes=2e6)
    database.close()


def add(store, name, start, end, event_at=None, verdict=None, **label):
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
                event_seconds=20,
            )
        )
    store.add_piece("pi", ClipPiece(clip=clip, samples=pack(SAMPLES[:, start * RATE : end * RATE])))
    if verdict:
        store.label(pb.LabelEventRequest(patient_id="sam", event_id=name, verdict=verdict, **label))


def test_overlapping_clips_join_and_an_unjudged_event_is_left_out(store):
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


def test_one_patient_cannot_fill_the_disk(store):
    add(store, "first", 0, 300)
    with pytest.raises(FullError, match="patient_eeg_limit_gib"):
        add(store, "second", 0, 300)
