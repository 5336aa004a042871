"""Keeps each patient's EEG in files, and what is known of it in the database."""

import hashlib
import os
import shutil
import time
import uuid
from collections.abc import Iterable
from datetime import UTC, date, datetime
from functools import cache
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Row, delete, func, select
from sqlalchemy.orm import Session

from onsetwatch.clip_header import clip_header
from onsetwatch.errors import OnsetwatchError, RecordingError
from onsetwatch.files import sync_folder
from onsetwatch.interval import Interval
from onsetwatch.limits import MAX_UPLOAD_BYTES, require_range
from onsetwatch.messaging.topics import check_id
from onsetwatch.runtime import disk
from onsetwatch.runtime.database import Database
from onsetwatch.text.numbers import in_digits
from onsetwatch.text.translatable import N_
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Clip, ClipPiece
from tuning_service.causes import MissingError, cause
from tuning_service.server.storage import changes
from tuning_service.server.storage.changes import NOBODY, Actor
from tuning_service.server.storage.schema import (
    Device,
    Label,
    Patient,
    Rollout,
    RolloutPatient,
    StoredChange,
    StoredProfile,
    StoredRecording,
    StoredSummary,
    find_patient,
    open_database,
    owner_id,
    plain,
)
from tuning_service.server.storage.seen import require_as_seen
from tuning_service.server.working.side_process import in_side_process

_EXPIRED_AT_ONCE = 1000
_NO_DATE = date(1985, 1, 1)  # what an anonymised EDF file gives
_EARLIEST, _CLOCK_AHEAD_SECONDS = 1.5e9, 300
LOOK = "look-"
"""Begins the id of a clip that was fetched only to be looked at. Tuning does not read it."""


class FullError(OnsetwatchError):
    """A size limit has been reached."""


class NoEegError(MissingError):
    """The EEG that is asked for is not here."""


class Store:
    def __init__(
        self, database: Database, folder: Path, patient_limit_bytes: float = 2**35
    ) -> None:
        self.database = database
        self.folder = folder
        self._limit = patient_limit_bytes

    def __reduce__(self) -> tuple[Any, ...]:
        """A side process opens it for itself."""
        url = self.database.engine.url
        text = (
            f"sqlite:///{url.database}" if self.database.is_sqlite else url.render_as_string(False)
        )
        return _open_store, (text, self.folder, self._limit)

    def path(self, row: StoredRecording | Row[Any]) -> Path:
        return self.folder / row.patient_id / row.id

    def add_piece(self, device_id: str, piece: ClipPiece) -> int:
        """Gives how many of the clip's samples need not be sent again. Those are on disk."""
        clip = piece.clip
        with self.database.read() as session:
            if not (patient_id := owner_id(session, device_id, piece.enrolment_id)):
                return clip.sample_count
            device = select(Device.running_version).filter_by(id=device_id, patient_id=patient_id)
            version = session.scalar(device)
            whose = f"{patient_id} {device_id} {clip.clip_id}"
            key = hashlib.sha256(whose.encode()).hexdigest()[:32]
            row = session.execute(plain(StoredRecording).filter_by(id=key)).first()
        if clip.unavailable:
            with self.database.write() as session:
                if label := session.get(Label, (patient_id, clip.event_id)):
                    label.unavailable = clip.unavailable[:200].replace("\0", "")
                elif clip.event_id.startswith(LOOK) and not row:
                    session.add(_new_row(key, patient_id, device_id, clip, 0, 0))
            return 0
        if row and row.complete:
            return clip.sample_count
        # After a crash the device may cut the same clip again, a little differently.
        if not row or Clip.FromString(row.description) != clip:
            row = self._begin_clip(key, patient_id, device_id, clip, version)
        held = self._write_piece(row, piece)
        if held == clip.sample_count:
            with self.database.write() as session:
                patient = find_patient(session, patient_id, lock=True)
                session.get_one(StoredRecording, key).complete = True
                if label := session.get(Label, (patient_id, clip.event_id)):
                    label.wanted_at, label.unavailable = None, ""
                    patient.note_change(time.time())
        return held

    def _write_piece(self, row: Row[Any], piece: ClipPiece) -> int:
        header, frame = clip_header(piece.clip), 4 * len(piece.clip.channels)
        offset = len(header) + frame * piece.first_sample
        with self.path(row).open("r+b") as file:
            if (size := file.seek(0, 2)) < len(header):  # a power cut came before the first sync
                file.seek(0)
                size = file.write(header)
            self._require_disk(row.size_bytes - size)
            # Pieces before this one went to a store since restored. An older agent cannot go back.
            while size < offset and not piece.resumes:
                size += file.write(b"\xff" * min(offset - size, 2**20))  # NaN
            if size >= offset:
                file.seek(offset)
                file.write(piece.samples)
            file.flush()
            os.fsync(file.fileno())
            return (file.seek(0, 2) - len(header)) // frame

    def _begin_clip(
        self, key: str, patient_id: str, device_id: str, clip: Clip, profile_version: int | None
    ) -> Row[Any]:
        header, seconds = clip_header(clip), clip.sample_count / clip.sampling_frequency
        size_bytes = len(header) + 4 * len(clip.channels) * clip.sample_count
        row = _new_row(key, patient_id, device_id, clip, seconds, size_bytes)
        row.profile_version = profile_version
        with self.database.write() as session:
            row.left_out = find_patient(session, patient_id, lock=True).is_real and clip.artificial
            if row.size_bytes > self._room(session, patient_id):
                raise FullError(f"the EEG of {patient_id} has reached patient_eeg_limit_gib")
            self._require_disk(row.size_bytes)
            self.path(row).parent.mkdir(exist_ok=True)
            self.path(row).write_bytes(header)
            sync_folder(self.path(row).parent)
            session.merge(row)
            session.flush()
            return session.execute(plain(StoredRecording).filter_by(id=key)).one()

    def _require_disk(self, size_bytes: int) -> None:
        if size_bytes > disk.room_for_eeg(self.folder):
            raise FullError("the room that is left on the server's disk is kept for alarms")

    def _room(self, session: Session, patient_id: str) -> float:
        used = select(func.sum(StoredRecording.size_bytes)).filter_by(patient_id=patient_id)
        return self._limit - int(session.scalar(used) or 0)

    def add_upload(
        self, header: pb.UploadRecordingRequest.Header, parts: Iterable[bytes], by: Actor = NOBODY
    ) -> pb.UploadRecordingResponse:
        """The same file again replaces its labels, so that no seizure is counted twice."""
        patient_id = check_id("patient id", header.patient_id)
        name = "".join(c for c in header.name[:200] if c.isprintable()) or "upload"
        with self.database.read() as session:
            find_patient(session, patient_id)
            if header.size_bytes > MAX_UPLOAD_BYTES:
                raise FullError(f"{name} is larger than the limit of 8 GiB")
            if header.size_bytes > self._room(session, patient_id):
                raise FullError(f"{name} does not fit within patient_eeg_limit_gib")
        draft = self.folder / f".{uuid.uuid4().hex}.upload"
        digest = hashlib.sha256(f"{patient_id} ".encode())
        try:
            with draft.open("wb") as file:
                for part in parts:
                    self._require_disk(header.size_bytes - file.tell())
                    file.write(part)
                    digest.update(part)
                    if file.tell() > header.size_bytes:
                        break
                if file.tell() != header.size_bytes:
                    raise OnsetwatchError(
                        f"{name} is not the {header.size_bytes} bytes that its header gives"
                    )
                file.flush()
                os.fsync(file.fileno())
            start, seconds = _check_upload(draft, header, name)
            if start and start.date() == _NO_DATE:
                start = None
            row = StoredRecording(
                id=digest.hexdigest()[:32],
                patient_id=patient_id,
                name=name,
                created_at=time.time(),
                recorded_at=start.replace(tzinfo=UTC).timestamp() if start else None,
                duration_seconds=seconds,
                size_bytes=draft.stat().st_size,
                complete=True,
                description=header.SerializeToString(),
            )
            with self.database.write() as session:
                patient = find_patient(session, patient_id, lock=True)
                before = session.get(StoredRecording, row.id)
                is_relabelled = before and before.description != row.description
                (patient.note_withdrawal if is_relabelled else patient.note_change)(row.created_at)
                namesake = select(StoredRecording.id).filter_by(patient_id=patient_id, name=name)
                if session.scalar(namesake.where(StoredRecording.id != row.id)):
                    row.name = f"{name} {row.id[:6]}"
                self.path(row).parent.mkdir(exist_ok=True)
                draft.replace(self.path(row))
                sync_folder(self.path(row).parent)
                found = changes.between(_labels_of(before), _labels_of(row))
                changes.note(session, by, N_("uploaded a recording"), patient_id, found)
                session.merge(row)
                return pb.UploadRecordingResponse(
                    recording_id=row.id, duration_seconds=row.duration_seconds
                )
        finally:
            draft.unlink(missing_ok=True)

    def label(
        self, request: pb.LabelEventRequest, wanted_at: float | None = None, by: Actor = NOBODY
    ) -> None:
        if request.verdict not in (pb.VERDICT_SEIZURE, pb.VERDICT_FALSE_ALARM):
            raise OnsetwatchError("the verdict must be seizure or false alarm")
        offset = request.onset_offset_seconds if request.HasField("onset_offset_seconds") else None
        duration = request.duration_seconds if request.HasField("duration_seconds") else None
        require_range("onset_offset_seconds", offset, -3600, 3600)
        require_range("duration_seconds", duration, 1, 7200)
        key = {"patient_id": request.patient_id, "event_id": check_id("event id", request.event_id)}
        seizure_id = check_id("seizure id", request.seizure_id or request.event_id)
        with self.database.write() as session:
            patient = find_patient(session, request.patient_id, lock=True)
            label = session.get(Label, key) or Label(
                **key, seizure_id=seizure_id, wanted_at=wanted_at
            )
            before = _facts_of(label)
            is_reversed = label.verdict not in (None, request.verdict)
            label.verdict = request.verdict
            label.onset_offset_seconds, label.duration_seconds = offset, duration
            if found := changes.between(before, _facts_of(label)):
                changes.note(session, by, N_("labelled an event"), patient.id, found)
            if is_reversed:
                label.settled = False
            if wanted_at is None:  # a report that comes again is a repeat, not a second look
                is_regrouped = request.seizure_id not in ("", label.seizure_id or label.event_id)
                is_same_answer = not session.is_modified(label)
                label.seizure_id = seizure_id
                if is_regrouped and is_same_answer:
                    return
                _settle(patient, label)
            changed = session.is_modified(label)
            session.add(label)
            if changed and session.scalar(
                select(StoredRecording.id).filter_by(**key, complete=True)
            ):
                (patient.note_withdrawal if is_reversed else patient.note_change)(time.time())

    def withdraw_label(self, patient_id: str, event_id: str, by: Actor = NOBODY) -> None:
        with self.database.write() as session:
            patient = find_patient(session, patient_id, lock=True)
            if label := session.get(Label, (patient_id, check_id("event id", event_id))):
                found = changes.between(_facts_of(label), {})
                changes.note(session, by, N_("withdrew a label"), patient_id, found)
                session.delete(label)
                patient.note_withdrawal(time.time())

    def event_clip(self, patient_id: str, event_id: str) -> Path:
        key = {"patient_id": patient_id, "event_id": check_id("event id", event_id)}
        with self.database.read() as session:
            find_patient(session, patient_id)
            if row := session.scalar(select(StoredRecording).filter_by(**key, complete=True)):
                return self.path(row)
            why = session.scalar(select(Label.unavailable).filter_by(**key))
        raise NoEegError(why or cause("eeg-not-here"))

    def leave_out(
        self,
        patient_id: str,
        recording_id: str,
        *,
        left_out: bool,
        by: Actor = NOBODY,
        seen: pb.Seen | None = None,
    ) -> None:
        with self.database.write() as session:
            patient = find_patient(session, patient_id, lock=True)
            row = _find_recording(session, patient, recording_id)
            if row.left_out != left_out:
                _require_as_seen(session, row, seen)
                name = f"{row.name} is left out"
                found = changes.between({name: row.left_out}, {name: left_out})
                action = N_("left out a recording") if left_out else N_("took in a recording again")
                changes.note(session, by, action, patient_id, found)
                row.left_out = left_out
                _note_withdrawal(patient, row)

    def delete_recording(
        self, patient_id: str, recording_id: str, by: Actor = NOBODY, seen: pb.Seen | None = None
    ) -> None:
        with self.database.write() as session:
            patient = find_patient(session, patient_id, lock=True)
            row = _find_recording(session, patient, recording_id)
            _require_as_seen(session, row, seen)
            # First, so that a crash leaves a row that can be deleted again, and not unlisted EEG.
            self.path(row).unlink(missing_ok=True)
            _leave_out_unjudged_copies(session, row)
            found = changes.between({"recording": row.name}, {})
            changes.note(session, by, N_("deleted a recording"), patient_id, found)
            session.delete(row)
            _note_withdrawal(patient, row)
            for profile in session.scalars(select(StoredProfile).filter_by(patient_id=patient.id)):
                profile.drop_pictures()
        self.database.scrub()

    def delete_patient(self, patient_id: str, by: Actor = NOBODY) -> list[str]:
        """Returns the ids of their devices."""
        try:
            with self.database.write() as session:
                patient = find_patient(session, patient_id, lock=True)
                device_ids = [device.id for device in patient.devices]
                session.delete(patient)
                session.flush()
                has_members = select(RolloutPatient).filter_by(rollout_id=Rollout.id).exists()
                session.execute(delete(Rollout).where(~has_members))  # its reason may name them
                if not by.name:  # the alert service has erased them, and their audit trail too
                    session.execute(delete(StoredChange).filter_by(patient_id=patient_id))
                changes.note(
                    session, by, N_("deleted EEG and tuning"), patient_id, deletes_patient=True
                )
        finally:  # also when a crash has left the files behind
            if (folder := self.folder / check_id("patient id", patient_id)).exists():
                shutil.rmtree(folder)
        self.database.scrub()
        return device_ids

    def expire(self, background_days: float, seizure_days: float | None, now: float) -> None:
        """Delete what has been kept long enough. What may be a seizure goes by `seizure_days`."""
        labelled = select(Label).where(
            Label.patient_id == StoredRecording.patient_id,
            Label.event_id == StoredRecording.event_id,
        )
        is_upload = StoredRecording.device_id.is_(None)
        precious = labelled.exists() | is_upload | StoredRecording.may_be_seizure
        old = ~precious & (StoredRecording.created_at < now - background_days * 86400)
        if seizure_days:
            old |= precious & (StoredRecording.created_at < now - seizure_days * 86400)
        while self._delete_some(old) == _EXPIRED_AT_ONCE:
            pass
        with self.database.write() as session:
            outdated = StoredSummary.started_at < now - background_days * 86400
            session.execute(delete(StoredSummary).where(outdated))
        for draft in self.folder.glob(".*.upload"):
            if draft.stat().st_mtime < now - 86400:
                draft.unlink(missing_ok=True)

    def _delete_some(self, which: ColumnElement[bool]) -> int:
        query = select(StoredRecording).where(which).limit(_EXPIRED_AT_ONCE)
        with self.database.write() as session:
            rows = session.scalars(query).all()
            paths = [self.path(row) for row in rows]
            for row in rows:
                session.delete(row)
        for path in paths:
            path.unlink(missing_ok=True)
        return len(paths)


@cache
def _open_store(url: str, folder: Path, patient_limit_bytes: float) -> Store:
    return Store(open_database(url), folder, patient_limit_bytes)


@in_side_process
def _check_upload(
    draft: Path, header: pb.UploadRecordingRequest.Header, name: str
) -> tuple[datetime | None, float]:
    """Gives its start and its length."""
    from onsetwatch.labels import check_inside
    from onsetwatch.recordings.opening import open_upload

    try:
        recording = open_upload(draft, header.sampling_frequency or None)
        recording.check_unit()
        seizures = [Interval(s.start_seconds, s.end_seconds) for s in header.seizures]
        check_inside(seizures, recording, name)
    except OnsetwatchError as error:
        raise RecordingError(
            str(error).replace(str(draft), name).replace(draft.name, name)
        ) from None
    return recording.start, float(recording.duration)


def _new_row(
    key: str, patient_id: str, device_id: str, clip: Clip, seconds: float, size_bytes: int
) -> StoredRecording:
    now = time.time()
    is_only_to_see = clip.event_id.startswith(LOOK) or clip.reason == Clip.REASON_SHADOW
    # A Pi has no clock of its own, and may not have been told the time yet.
    is_dated = _EARLIEST < clip.started_at.seconds < now + _CLOCK_AHEAD_SECONDS
    recorded_at = clip.started_at.seconds if is_dated else None
    when = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(recorded_at or now))
    return StoredRecording(
        id=key,
        patient_id=patient_id,
        name=f"{device_id} {when if is_dated else f'arrived {when}'} {key[:6]}",
        recorded_at=recorded_at,
        created_at=now,
        duration_seconds=seconds,
        size_bytes=size_bytes,
        complete=False,
        device_id=device_id,
        event_id=clip.event_id or None,
        description=clip.SerializeToString(),
        may_be_seizure=bool(clip.event_id) and not (is_warning(clip) or is_only_to_see),
    )


def _labels_of(upload: StoredRecording | None) -> dict[str, str]:
    """For the audit trail."""
    if not upload:
        return {}
    seizures = pb.UploadRecordingRequest.Header.FromString(upload.description).seizures
    spans = ", ".join(
        f"{in_digits(s.start_seconds)}-{in_digits(s.end_seconds)} s" for s in seizures
    )
    return {f"seizures in {upload.name}": spans or "none"}


def _facts_of(label: Label) -> dict[str, object]:
    """For the audit trail."""
    verdicts = {pb.VERDICT_SEIZURE: "seizure", pb.VERDICT_FALSE_ALARM: "false alarm"}
    return {
        f"event {label.event_id}": verdicts.get(pb.Verdict.ValueType(label.verdict or 0)),
        "onset, in seconds after the event began": label.onset_offset_seconds,
        "length in seconds": label.duration_seconds,
    }


def is_warning(clip: Clip) -> bool:
    """A press of the button has not `alarmed` either, but it has no length."""
    return clip.reason == Clip.REASON_EVENT and clip.event_seconds > 0 and not clip.alarmed


def _find_recording(session: Session, patient: Patient, recording_id: str) -> StoredRecording:
    row = session.get(StoredRecording, recording_id) if recording_id.isalnum() else None
    if not row or row.patient_id != patient.id or not row.complete:
        raise MissingError(cause("no-recording", patient=patient.id, id=repr(recording_id[:64])))
    return row


def _require_as_seen(session: Session, row: StoredRecording, seen: pb.Seen | None) -> None:
    """What was listed as a false alarm may have been confirmed as a seizure since."""
    if seen:
        label = session.get(Label, (row.patient_id, row.event_id or ""))
        require_as_seen(seen, left_out=row.left_out, verdict=label.verdict if label else 0)


def _note_withdrawal(patient: Patient, row: StoredRecording) -> None:
    patient.doubted = [
        doubt
        for doubt in patient.doubted
        if doubt.label.recording != row.name and doubt.event_id != row.event_id
    ]
    patient.note_withdrawal(time.time())


def _leave_out_unjudged_copies(session: Session, row: StoredRecording) -> None:
    """Other clips may show the same event, and would then pass for background."""
    if not row.event_id:
        return
    clip = Clip.FromString(row.description)
    judged = select(Label.event_id).filter_by(patient_id=row.patient_id)
    others = select(StoredRecording).filter_by(patient_id=row.patient_id, device_id=row.device_id)
    unjudged = StoredRecording.event_id.is_(None) | StoredRecording.event_id.not_in(judged)
    span = Interval(0, row.duration_seconds).shifted(clip.start_seconds)
    for other in session.scalars(others.where(unjudged)):
        its_clip = Clip.FromString(other.description)
        its_span = Interval(0, other.duration_seconds).shifted(its_clip.start_seconds)
        other.left_out |= its_clip.stream_id == clip.stream_id and its_span.overlaps(span)


def _settle(patient: Patient, label: Label) -> None:
    """A verdict on an event that is in doubt is a second look, and it stands."""
    still_open = [doubt for doubt in patient.doubted if doubt.event_id != label.event_id]
    if len(still_open) < len(patient.doubted):
        patient.doubted, label.settled = still_open, True
