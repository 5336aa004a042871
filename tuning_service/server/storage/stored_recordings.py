"""Loads a patient's stored EEG and verdicts as labelled recordings, for tuning."""

import itertools
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Row, select

from onsetwatch.blocks import Floats
from onsetwatch.errors import OnsetwatchError
from onsetwatch.interval import Interval
from onsetwatch.labels import check_inside
from onsetwatch.recordings import Recording
from onsetwatch.recordings.clip import ClipRecording
from onsetwatch.recordings.opening import open_upload
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Clip
from tuning_service.fitting.examples.labelled import Excerpt, LabelledRecording, shared_channels
from tuning_service.server.storage.clip_events import event_span
from tuning_service.server.storage.monitoring import recently_monitored
from tuning_service.server.storage.schema import Label, StoredRecording, plain
from tuning_service.server.storage.store import LOOK, Store, is_warning

log = logging.getLogger(__name__)


class JoinedClips(Recording):
    """Overlapping clips of one stream, so that no seizure is both fitted on and held out."""

    def __init__(self, parts: Sequence[ClipRecording]) -> None:
        self._parts = parts
        self.origin = parts[0].clip.start_seconds
        end = max(part.clip.start_seconds + part.duration for part in parts)
        super().__init__(parts[0].path, parts[0].channels, end - self.origin)

    def _pieces(self, first: int, stop: int) -> Iterator[tuple[int, Floats]]:
        for part in self._parts:
            shift = round((part.clip.start_seconds - self.origin) * self.sampling_frequency)
            for index, samples in part._pieces(max(0, first - shift), stop - shift):
                yield index + shift, samples


@dataclass(frozen=True)
class _Part:
    row: Row[Any]
    """Of `StoredRecording`."""
    recording: ClipRecording
    label: Row[Any] | None
    """Of `Label`."""

    @property
    def stream(self) -> tuple[object, ...]:
        clip = self.recording.clip
        return self.row.device_id, clip.stream_id, tuple(clip.channels), clip.sampling_frequency

    @property
    def span(self) -> Interval:
        return Interval(0, self.recording.duration).shifted(self.recording.clip.start_seconds)

    @property
    def is_seizure(self) -> bool:
        return self.label is not None and self.label.verdict == pb.VERDICT_SEIZURE

    @property
    def whole_id(self) -> str:
        """The same for the events of one seizure, or of one false alarm."""
        return (self.label and self.label.seizure_id) or self.row.event_id or ""

    @property
    def is_background(self) -> bool:
        return self.recording.clip.reason == Clip.REASON_BACKGROUND

    @property
    def is_shadow(self) -> bool:
        return self.recording.clip.reason == Clip.REASON_SHADOW

    @property
    def is_usable(self) -> bool:
        """An alarm or a press of the button that nobody has judged may be a seizure.

        So may a shadow's alarm, whose clip is only to be looked at.
        """
        is_known = self.label or self.is_background or is_warning(self.recording.clip)
        return not (self.row.left_out or self.is_shadow) and bool(is_known)

    @property
    def event(self) -> Interval:
        return event_span(self.recording.clip, self.label)


@dataclass(frozen=True)
class _Group:
    parts: list[_Part]
    unusable: list[_Part]
    """Those of the same stream. Their events may show in these clips too."""

    @property
    def seizure_ids(self) -> set[str]:
        return {part.whole_id for part in self.parts if part.is_seizure}


def load_stored_recordings(
    store: Store, patient_id: str, profile_version: int | None = None
) -> list[LabelledRecording]:
    """Oldest first, but uploads before clips, as a device tells which headset is the present one.

    With `profile_version`, only the clips that were made under that profile.
    """
    query = plain(StoredRecording).filter_by(patient_id=patient_id, complete=True)
    if profile_version is not None:
        query = query.filter_by(profile_version=profile_version)
    with store.database.read() as session:
        rows = session.execute(query.order_by(StoredRecording.created_at)).all()
        judged = session.execute(plain(Label).filter_by(patient_id=patient_id))
        labels = {label.event_id: label for label in judged}
        since, monitored_seconds = recently_monitored(session, patient_id)
    uploads, parts = [], []
    for row in rows:
        try:
            if (row.event_id or "").startswith(LOOK):
                continue
            if row.device_id:
                part = _Part(row, ClipRecording(store.path(row)), labels.get(row.event_id or ""))
                if not (part.is_shadow and part.label) or part.is_seizure:
                    parts.append(part)
            elif not row.left_out:
                uploads.append(_load_upload(store, row))
        except (OnsetwatchError, OSError) as error:
            log.error("the stored recording %s cannot be read: %s", row.id, error)
    clips = _weighted(list(_overlapping(parts)), since, monitored_seconds)
    order = {row.name: index for index, row in enumerate(rows)}
    return [*uploads, *sorted(clips, key=lambda labelled: order[labelled.name])]


def count_unjudged_alarms(store: Store, patient_id: str) -> int:
    """Those with a clip that is not left out. Tuning neither learns from them nor counts them."""
    judged = select(Label.event_id).filter_by(patient_id=patient_id)
    clips = select(StoredRecording.description).filter_by(patient_id=patient_id, left_out=False)
    with store.database.read() as session:
        unjudged = session.scalars(
            clips.where(
                StoredRecording.event_id.is_not(None), StoredRecording.event_id.not_in(judged)
            )
        )
        return sum(Clip.FromString(clip).alarmed for clip in unjudged)


def _load_upload(store: Store, row: Row[Any]) -> LabelledRecording:
    header = pb.UploadRecordingRequest.Header.FromString(row.description)
    rate = header.sampling_frequency or None
    recording = open_upload(store.path(row), rate)
    seizures = [Interval(span.start_seconds, span.end_seconds) for span in header.seizures]
    return LabelledRecording(
        row.name, recording, tuple(check_inside(seizures, recording, row.name))
    )


def _overlapping(parts: Sequence[_Part]) -> Iterator[_Group]:
    """The usable clips in groups. One with no verdict is dropped if it shows an unusable event."""
    in_order = sorted(parts, key=lambda part: (part.stream, part.span))
    for _, grouped in itertools.groupby(in_order, lambda part: part.stream):
        same_stream = list(grouped)
        unusable = [part for part in same_stream if not (part.is_usable or part.is_background)]
        events = [part.event for part in unusable]
        group: list[_Part] = []
        for part in same_stream:
            if not part.is_usable or (not part.label and any(map(part.span.overlaps, events))):
                continue
            if group and part.span.start >= max(other.span.end for other in group):
                yield _Group(group, unusable)
                group = []
            group.append(part)
        if group:
            yield _Group(group, unusable)


def _weighted(
    groups: Sequence[_Group], since: float, monitored_seconds: float
) -> list[LabelledRecording]:
    """Every event is stored, so each counts once. The background stands for all the other hours."""
    recordings = _mark_repeats(groups, [_join(group) for group in groups])
    is_recent = [any(part.row.created_at >= since for part in group.parts) for group in groups]
    is_quiet = [all(part.is_background for part in group.parts) for group in groups]
    seconds = {True: 0.0, False: 0.0}
    for labelled, recent, quiet in zip(recordings, is_recent, is_quiet, strict=True):
        if recent:
            seconds[quiet] += labelled.recording.duration
    unstored = max(0, monitored_seconds - sum(seconds.values()))
    each_quiet = 1 + unstored / seconds[True] if seconds[True] else 1
    weighted = [
        replace(labelled, counts_as=(each_quiet if quiet else 1) if recent else 0)
        for labelled, recent, quiet in zip(recordings, is_recent, is_quiet, strict=True)
    ]
    if weighted and not seconds[True]:
        weighted[-1] = replace(weighted[-1], unstored_seconds=unstored)
    return weighted


def _mark_repeats(
    groups: Sequence[_Group], recordings: list[LabelledRecording]
) -> list[LabelledRecording]:
    """Where two devices saw a seizure, or it spans a restart, its best view is what counts."""
    views = Counter(seizure_id for group in groups for seizure_id in group.seizure_ids)
    shared = [n for n, group in enumerate(groups) if any(views[s] > 1 for s in group.seizure_ids)]
    counted: set[str] = set()
    for number in sorted(shared, key=lambda n: _merit(groups[n], recordings[n]), reverse=True):
        if groups[number].seizure_ids <= counted:
            recordings[number] = replace(recordings[number], is_repeat=True)
        counted |= groups[number].seizure_ids
    return recordings


def _merit(group: _Group, labelled: LabelledRecording) -> tuple[float, ...]:
    """A reported seizure is fetched from every device, even from a spare that nobody wears."""
    is_clear = bool(labelled.alarmed) or _has_signal(labelled)
    has_onset = any(p.label and p.label.onset_offset_seconds is not None for p in group.parts)
    arrived_at = min(part.row.created_at for part in group.parts)
    return is_clear, len(labelled.seizures), bool(labelled.alarmed), has_onset, -arrived_at


def _has_signal(labelled: LabelledRecording) -> bool:
    with suppress(OnsetwatchError):
        channels = shared_channels([labelled])
        during = (Excerpt(labelled, seizure).blocks(channels) for seizure in labelled.seizures)
        return any(block.usable.mean() > 0.5 for block in itertools.chain(*during))
    return False


def _join(group: _Group) -> LabelledRecording:
    parts = group.parts
    recording = JoinedClips([part.recording for part in parts])
    name = parts[0].row.name

    def events(chosen: Sequence[_Part]) -> list[Interval]:
        wholes: dict[str, Interval] = {}
        for part in chosen:
            event = part.event
            whole = wholes.get(part.whole_id, event)
            wholes[part.whole_id] = Interval(
                min(whole.start, event.start), max(whole.end, event.end)
            )
        shifted = (whole.shifted(-recording.origin) for whole in wholes.values())
        inside = (Interval(max(0, e.start), min(e.end, recording.duration)) for e in shifted)
        return check_inside([e for e in inside if e.duration > 0], recording, name)

    seizures = events([part for part in parts if part.is_seizure])
    alarms = events([part for part in parts if part.is_seizure and part.recording.clip.alarmed])
    false_alarms = events([part for part in parts if part.label and not part.is_seizure])

    def has_alarmed(seizure: Interval) -> bool:
        return any(seizure.start <= alarm.start < seizure.end for alarm in alarms)

    of_events = [part for part in [*parts, *group.unusable] if not part.is_background]
    return LabelledRecording(
        name,
        recording,
        tuple(seizures),
        tuple(false_alarms),
        alarmed=tuple(filter(has_alarmed, seizures)),
        unjudged=tuple(events([part for part in of_events if not (part.label and part.is_usable)])),
        settled=tuple(events([part for part in parts if part.label and part.label.settled])),
        event_ids=tuple(
            (event, part.recording.clip.event_id)
            for part in of_events
            if not part.is_shadow
            for event in events([part])
        ),
    )
