"""The devices' summaries, the hours watched, and the EEG around any moment."""

from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from onsetwatch.errors import OnsetwatchError
from onsetwatch.interval import Interval
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Clip, ClipRequest, Summary
from tuning_service.causes import cause
from tuning_service.server.storage.schema import (
    Patient,
    StoredRecording,
    StoredSummary,
    WatchedHour,
    find_patient,
)
from tuning_service.server.storage.store import LOOK, NoEegError, Store
from tuning_service.server.storage.summaries import LONGEST_SUMMARY_SECONDS

_HOUR_SECONDS = 3600
_REPORTING_SECONDS = 330  # a device sends its summary every five minutes
_LONGEST_SPAN_SECONDS = 2 * 86400
_LOOK_SECONDS = 90  # on each side of the minute's middle
_PRESENT_SECONDS = 180
_UPLOADED_WITHIN_SECONDS = 3 * 86400


def watched_by_hour(session: Session, patient_id: str, since: float = 0) -> dict[int, float]:
    """The seconds in which any device watched, by the hours since 1970."""
    query = select(WatchedHour.hour, WatchedHour.seconds).filter_by(patient_id=patient_id)
    recent = query.where(WatchedHour.hour >= int(since // _HOUR_SECONDS))
    return {row.hour: row.seconds for row in session.execute(recent)}


def list_summaries(
    session: Session, patient: Patient, span: Interval, now: float
) -> pb.ListSummariesResponse:
    """Those of all the patient's devices, and from when on more are expected."""
    if not 0 <= span.duration <= _LONGEST_SPAN_SECONDS:
        raise OnsetwatchError("the end must be after the start, by at most two days")
    response = _summaries_in(session, patient.id, span)
    ends = [device.summarised_until for device in patient.devices]
    if reporting := [end for end in ends if abs(now - end) < _REPORTING_SECONDS]:
        response.complete_until.FromSeconds(int(min(reporting)))
    return response


def _summaries_in(session: Session, patient_id: str, span: Interval) -> pb.ListSummariesResponse:
    query = select(StoredSummary.started_at, StoredSummary.summary).where(
        StoredSummary.patient_id == patient_id,
        StoredSummary.started_at.between(span.start - LONGEST_SUMMARY_SECONDS, span.end),
    )
    response = pb.ListSummariesResponse()
    for row in session.execute(query.order_by(StoredSummary.started_at).limit(5000)):
        entry = response.entries.add(summary=Summary.FromString(row.summary))
        entry.started_at.FromMilliseconds(round(1000 * row.started_at))
    return response


@dataclass(frozen=True)
class Found:
    path: Path
    offset_seconds: float


@dataclass(frozen=True)
class ToAsk:
    device_ids: list[str]
    request: ClipRequest


def find_moment(store: Store, patient_id: str, at: float, now: float) -> Found | ToAsk:
    """The device's ring comes first, as it needs no trust in the device's time of day."""
    if not 0 < at <= now:
        raise OnsetwatchError("the moment must be in the past")
    # Taps within one minute share a clip, unless the device has no EEG at that minute's middle.
    middle = min(at // 60 * 60 + 30, at if now - at < 2 * _LOOK_SECONDS else now) // 1
    with store.database.read() as session:
        patient = find_patient(session, patient_id)
        present = [
            d.id
            for d in patient.devices
            if d.away_at > now or abs(now - d.reported_at) < _PRESENT_SECONDS
        ]
        recordings = select(StoredRecording).filter_by(patient_id=patient_id)
        for centre in (middle, at // 1):
            name = f"{LOOK}{centre:.0f}"
            answers = session.scalars(recordings.filter_by(event_id=name)).all()
            if row := next((row for row in answers if row.complete), None):
                offset = Clip.FromString(row.description).event_offset_seconds
                return Found(store.path(row), offset + at - centre)
            refused = {r.device_id for r in answers if Clip.FromString(r.description).unavailable}
            if to_ask := [device_id for device_id in present if device_id not in refused]:
                request = ClipRequest(request_id=name, seconds_ago=now - centre)
                request.before_seconds = request.after_seconds = _LOOK_SECONDS
                return ToAsk(to_ask, request)
        clips = recordings.where(
            StoredRecording.complete,
            StoredRecording.device_id.is_not(None),
            StoredRecording.created_at.between(at, at + _UPLOADED_WITHIN_SECONDS),
        )
        for row in session.scalars(clips):
            offset = at - Clip.FromString(row.description).started_at.ToMilliseconds() / 1000
            if 0 <= offset < row.duration_seconds:
                return Found(store.path(row), offset)
    raise NoEegError(cause("eeg-gone" if present else "eeg-on-device"))
