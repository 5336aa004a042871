"""All that the tuning service holds of one patient, as files."""

import json
from collections.abc import Iterator
from pathlib import Path, PurePath

from google.protobuf.json_format import MessageToDict, MessageToJson
from sqlalchemy import select

from onsetwatch.interval import Interval
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Clip, ShadowReport, Summary
from tuning_service.server.storage import profile_store
from tuning_service.server.storage.clip_events import seizures_of_clips
from tuning_service.server.storage.nights import watched_by_hour
from tuning_service.server.storage.schema import (
    Label,
    StoredProfile,
    StoredRecording,
    StoredShadowReport,
    StoredSummary,
    find_patient,
    plain,
)
from tuning_service.server.storage.store import Store
from tuning_service.server.working.side_process import in_side_process

_PART_BYTES = 2**20


def export_files(store: Store, patient_id: str) -> Iterator[tuple[str, bytes]]:
    """(file name, the next part of it). `onsetwatch info` and `detect` read the EEG files."""
    with store.database.read() as session:
        find_patient(session, patient_id)
        rows = session.execute(plain(StoredRecording).filter_by(patient_id=patient_id)).all()
        summaries = session.execute(plain(StoredSummary).filter_by(patient_id=patient_id)).all()
        reports = plain(StoredShadowReport).filter_by(patient_id=patient_id)
        shadow_reports = session.execute(reports).all()
        hours = watched_by_hour(session, patient_id)
        labels = session.execute(plain(Label).filter_by(patient_id=patient_id)).all()
        versions = session.scalars(
            select(StoredProfile.version).filter_by(patient_id=patient_id)
        ).all()
    verdicts = [
        {
            "event_id": label.event_id,
            "seizure_id": label.seizure_id or label.event_id,
            "verdict": pb.Verdict.Name(pb.Verdict.ValueType(label.verdict)),
            "onset_offset_seconds": label.onset_offset_seconds,
            "duration_seconds": label.duration_seconds,
        }
        for label in labels
    ]
    yield "labels.json", json.dumps(verdicts, indent=1).encode()
    yield "monitored-seconds-by-hour.json", json.dumps(hours).encode()
    for summary in summaries:
        fields = MessageToDict(
            Summary.FromString(summary.summary), preserving_proto_field_name=True
        )
        yield (
            "summaries.jsonl",
            json.dumps({"started_at": summary.started_at} | fields).encode() + b"\n",
        )
    for shadow in shadow_reports:
        fields = MessageToDict(
            ShadowReport.FromString(shadow.report), preserving_proto_field_name=True
        )
        line = json.dumps({"started_at": shadow.started_at, "device_id": shadow.device_id} | fields)
        yield "shadow-reports.jsonl", line.encode() + b"\n"
    for version in versions:
        with store.database.read() as session:
            stored = session.get_one(StoredProfile, (patient_id, version))
            text = MessageToJson(
                profile_store.load(session, stored), preserving_proto_field_name=True
            )
            report = stored.report
        yield f"profiles/{version}.json", text.encode()
        yield f"profiles/{version}.html", report.encode()
    clip_seizures = seizures_of_clips(rows, labels)
    for row in filter(lambda row: row.size_bytes, rows):
        shape = Clip if row.device_id else pb.UploadRecordingRequest.Header
        about = MessageToDict(shape.FromString(row.description), preserving_proto_field_name=True)
        yield f"eeg/{row.id}.json", json.dumps(about, indent=1).encode()
        if row.device_id:
            suffix, seizures = ".clip", clip_seizures.get(row.id)
        else:
            header = pb.UploadRecordingRequest.Header.FromString(row.description)
            suffix = _suffix(store.path(row), header.name)
            seizures = [Interval(s.start_seconds, s.end_seconds) for s in header.seizures]
        if seizures is not None:
            spans = [f"{seizure.start}\t{seizure.end}\n" for seizure in seizures]
            yield f"eeg/{row.id}_events.tsv", "".join(["start\tend\n", *spans]).encode()
        with store.path(row).open("rb") as file:
            while data := file.read(_PART_BYTES):
                yield f"eeg/{row.id}{suffix}", data


@in_side_process
def _suffix(path: Path, name: str) -> str:
    """Its own, unless it was converted before it was uploaded or has one that is not known."""
    from onsetwatch.recordings import formats

    found, own = formats.format_of(path), PurePath(name).suffix.lower()
    fitting = {formats.CLIP: (".clip",), formats.EDF: (".edf", ".bdf", ".rec")}
    suffixes = fitting.get(found, (".txt", *formats.TEXT_SUFFIXES))
    return own if own in suffixes else suffixes[0]
