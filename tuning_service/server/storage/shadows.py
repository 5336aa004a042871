"""What a shadow and the live profile raised while both ran, against the caregivers' verdicts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Row, select
from sqlalchemy.orm import Session

from onsetwatch.interval import Interval
from onsetwatch.messaging.timing import is_one_seizure
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Clip, ShadowReport
from onsetwatch.v1.fleet_pb2 import GetShadowResponse
from tuning_service.server.storage.clip_events import event_span
from tuning_service.server.storage.schema import (
    Label,
    StoredProfile,
    StoredRecording,
    StoredShadowReport,
    find_patient,
    owner_id,
    plain,
)

_MOST_OTHER_FINDINGS = 200
_NEAR_SECONDS = 30  # an alarm so close to a judged event is for that event


@dataclass(frozen=True)
class _Stretch:
    device_id: str
    started_at: float
    report: ShadowReport

    @property
    def stream(self) -> tuple[str, str]:
        return self.device_id, self.report.stream_id

    @property
    def span(self) -> Interval:
        return Interval(self.report.start_seconds, self.report.end_seconds)

    def time_of(self, stream_seconds: float) -> float:
        """Never after the report was sent, though a replay may outrun the clock."""
        return self.started_at + min(stream_seconds - self.span.start, self.report.age_seconds)


@dataclass(frozen=True)
class _Judged:
    """An event with a verdict, and where it lies in one stream."""

    label: Row[Any]
    span: Interval
    alarmed: bool = False


@dataclass(frozen=True)
class _View:
    """What one device made of one event."""

    at: float
    device_id: str
    event_id: str
    label: Row[Any] | None
    live_at: float | None = None
    shadow_at: float | None = None

    @property
    def verdict(self) -> pb.Verdict.ValueType:
        return self.label.verdict if self.label else pb.VERDICT_UNSPECIFIED

    @property
    def whole_id(self) -> str:
        return (self.label.seizure_id or self.label.event_id) if self.label else self.event_id


def add_report(session: Session, device_id: str, report: ShadowReport, now: float) -> None:
    """A repeat changes nothing."""
    if not (patient_id := owner_id(session, device_id, report.enrolment_id)):
        return
    patient = find_patient(session, patient_id, lock=True)
    key = {"patient_id": patient.id, "message_id": report.message_id}
    if session.get(StoredShadowReport, key) or (report.artificial and patient.is_real):
        return
    row = StoredShadowReport(**key, version=report.version, device_id=device_id)
    row.started_at, row.report = now - report.age_seconds, report.SerializeToString()
    session.add(row)


def reported_versions(session: Session, patient_id: str) -> set[int]:
    """The patient's profiles that have run as a shadow."""
    query = select(StoredShadowReport.version).filter_by(patient_id=patient_id)
    return set(session.scalars(query.distinct()))


def lost_in_shadow(session: Session, patient_id: str, content_id: str) -> int:
    """The confirmed seizures that the live profile raised, and a shadow of that content did not."""
    alike = select(StoredProfile.version).filter_by(patient_id=patient_id, content_id=content_id)
    stretches = _stretches(session, patient_id, StoredShadowReport.version.in_(alike))
    return sum(_is_lost(_finding(views)) for views in _events(session, patient_id, stretches))


def evidence(session: Session, patient_id: str, version: int) -> GetShadowResponse:
    """Fills in the hours, the counts and the findings."""
    stretches = _stretches(session, patient_id, StoredShadowReport.version == version)
    events = _events(session, patient_id, stretches)
    response = GetShadowResponse(
        watched_seconds=sum(stretch.report.watched_seconds for stretch in stretches),
        total_findings=len(events),
    )
    shown, others = [], 0
    for views in reversed(events):
        finding = _finding(views)
        is_seizure = finding.verdict == pb.VERDICT_SEIZURE
        response.seizures += is_seizure
        response.lost_seizures += _is_lost(finding)
        for tally, alarmed in (
            (response.live, finding.live_alarmed),
            (response.shadow, finding.shadow_alarmed),
        ):
            tally.seizures += alarmed and is_seizure
            tally.false_alarms += alarmed and finding.verdict == pb.VERDICT_FALSE_ALARM
            tally.unjudged += alarmed and not finding.verdict
        others += not is_seizure
        if is_seizure or others <= _MOST_OTHER_FINDINGS:
            ids = [view.event_id for view in views] + [v.label.event_id for v in views if v.label]
            shown.append((finding, ids))
    with_eeg = select(StoredRecording.event_id).filter_by(patient_id=patient_id, complete=True)
    wanted = {event_id for _, ids in shown for event_id in ids}
    stored = set(session.scalars(with_eeg.where(StoredRecording.event_id.in_(wanted))))
    for finding, ids in shown:
        finding.event_id = next((event_id for event_id in ids if event_id in stored), "")
        response.findings.append(finding)
    return response


def _is_lost(finding: GetShadowResponse.Finding) -> bool:
    is_seizure = finding.verdict == pb.VERDICT_SEIZURE
    return is_seizure and finding.live_alarmed and not finding.shadow_alarmed


def _stretches(session: Session, patient_id: str, which: ColumnElement[bool]) -> list[_Stretch]:
    rows = session.execute(plain(StoredShadowReport).filter_by(patient_id=patient_id).where(which))
    return [_Stretch(r.device_id, r.started_at, ShadowReport.FromString(r.report)) for r in rows]


def _events(session: Session, patient_id: str, stretches: Sequence[_Stretch]) -> list[list[_View]]:
    """Oldest first. A seizure is one event, however many alarms and devices it had."""
    if not stretches:
        return []
    events: dict[str, list[_View]] = {}
    latest: list[_View] = []
    for view in sorted(_views(session, patient_id, stretches), key=lambda view: view.at):
        latest = events.get(view.whole_id) or (latest if _is_seen_twice(view, latest) else [])
        latest.append(view)
        events[view.whole_id] = latest
    return list({id(views): views for views in events.values()}.values())


def _is_seen_twice(view: _View, event: Sequence[_View]) -> bool:
    """Whether `view` is another device's of that event."""
    verdicts = {other.verdict for other in [view, *event] if other.verdict}
    is_near = any(is_one_seizure(view.at - other.at) for other in event)
    return is_near and len(verdicts) <= 1 and all(v.device_id != view.device_id for v in event)


def _views(session: Session, patient_id: str, stretches: Sequence[_Stretch]) -> Iterator[_View]:
    rows = session.execute(plain(Label).filter_by(patient_id=patient_id))
    labels = {label.event_id: label for label in rows}
    streams: dict[tuple[str, str], list[_Stretch]] = defaultdict(list)
    for stretch in stretches:
        streams[stretch.stream].append(stretch)
    judged_in = _judged_by_stream(session, patient_id, labels, stretches)
    for stream, of_stream in streams.items():
        for stretch in of_stream:
            for finding in stretch.report.findings:
                yield _view(stretch, finding, labels, judged_in[stream])
        for judged in judged_in[stream]:
            # An alarm that no report has is from a time when the shadow could not have seen it.
            if judged.label.verdict != pb.VERDICT_SEIZURE or judged.alarmed:
                continue
            start = judged.span.start
            if around := [s for s in of_stream if s.span.start <= start < s.span.end]:
                at = around[0].time_of(start)
                yield _View(at, around[0].device_id, judged.label.event_id, judged.label)


def _judged_by_stream(
    session: Session, patient_id: str, labels: dict[str, Row[Any]], stretches: Sequence[_Stretch]
) -> dict[tuple[str, str], list[_Judged]]:
    judged: dict[tuple[str, str], list[_Judged]] = defaultdict(list)
    clips = select(StoredRecording.device_id, StoredRecording.description).where(
        StoredRecording.patient_id == patient_id,
        StoredRecording.event_id.in_(select(Label.event_id).filter_by(patient_id=patient_id)),
    )
    for device_id, description in session.execute(clips):
        clip = Clip.FromString(description)
        if label := labels.get(clip.event_id):
            span = event_span(clip, label)
            judged[str(device_id), clip.stream_id].append(_Judged(label, span, clip.alarmed))
    for label in filter(lambda label: label.wanted_at, labels.values()):  # reported, with no EEG
        for stretch in stretches:
            if 0 <= (offset := label.wanted_at - stretch.started_at) < stretch.span.duration:
                span = event_span(Clip(start_seconds=stretch.span.start + offset), label)
                judged[stretch.stream].append(_Judged(label, span))
    return judged


def _view(
    stretch: _Stretch,
    finding: ShadowReport.Finding,
    labels: dict[str, Row[Any]],
    judged: Sequence[_Judged],
) -> _View:
    live = finding.live_seconds if finding.HasField("live_seconds") else None
    shadow = finding.shadow_seconds if finding.HasField("shadow_seconds") else None
    moments = [moment for moment in (live, shadow) if moment is not None]
    near = Interval(min(moments), max(moments)).widened(_NEAR_SECONDS)
    overlapped = [other.label for other in judged if other.span.overlaps(near)]
    overlapped.sort(key=lambda label: label.verdict != pb.VERDICT_SEIZURE)
    label = labels.get(finding.event_id) or next(iter(overlapped), None)
    at = stretch.time_of(min(moments))
    live_at, shadow_at = (None if s is None else at + s - min(moments) for s in (live, shadow))
    return _View(at, stretch.device_id, finding.event_id, label, live_at, shadow_at)


def _finding(views: Sequence[_View]) -> GetShadowResponse.Finding:
    live = [view.live_at for view in views if view.live_at is not None]
    shadow = [view.shadow_at for view in views if view.shadow_at is not None]
    finding = GetShadowResponse.Finding(
        device_id=views[0].device_id,
        live_alarmed=bool(live),
        shadow_alarmed=bool(shadow),
        shadow_sooner_seconds=round(min(live) - min(shadow), 2) if live and shadow else 0,
        verdict=max(view.verdict for view in views),
    )
    finding.at.FromMilliseconds(round(1000 * min(live + shadow, default=views[0].at)))
    return finding
