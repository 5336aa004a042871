"""Stored EEG for people to look at: thinned out for a page, or in full as EDF+."""

from datetime import datetime, timedelta
from pathlib import Path

from onsetwatch.limits import require_range
from onsetwatch.v1.device_pb2 import Clip, Trace
from onsetwatch.v1.tuning_pb2 import ExportEventEegRequest
from tuning_service.server.working.side_process import in_side_process

_TRACE_CHANNELS = 24
_TRACE_VALUES = 1_000_000


@in_side_process
def for_a_page(path: Path) -> tuple[Clip, Trace]:
    from onsetwatch.recordings.clip import ClipRecording
    from onsetwatch.signal.display import make_trace

    recording = ClipRecording(path)
    labels = recording.labels[:_TRACE_CHANNELS]
    about_hz = min(128, _TRACE_VALUES / len(labels) / recording.duration)
    samples = recording.read_in_parts()
    return recording.clip, make_trace(samples, labels, recording.sampling_frequency, about_hz)


@in_side_process
def as_edf(path: Path, request: ExportEventEegRequest) -> bytes:
    from onsetwatch.recordings.clip import ClipRecording
    from onsetwatch.recordings.edf_writer import to_edf
    from onsetwatch.recordings.recording import Annotation

    local_seconds = request.started_at.seconds + request.utc_offset_seconds
    require_range("started_at", local_seconds, 0, 2**33)
    recording = ClipRecording(path)
    offset = recording.clip.event_offset_seconds
    annotations = []
    for given in request.annotations:
        require_range("an annotation's offset", given.offset_seconds, -1e6, 1e6)
        require_range("an annotation's duration", given.duration_seconds, 0, 1e9)
        onset = min(max(0, offset + given.offset_seconds), recording.duration - 1e-3)
        seconds = min(given.duration_seconds, recording.duration - onset)
        duration = seconds if given.HasField("duration_seconds") else None
        annotations.append(Annotation(onset, duration, given.text))
    start = datetime(1970, 1, 1) + timedelta(seconds=round(local_seconds - offset))
    return to_edf(recording, start, (request.patient_id, request.patient_name), annotations)
