"""Where the labelled events lie in the clips. It reads no EEG."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row

from onsetwatch.interval import Interval
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Clip
from tuning_service.server.storage.store import is_warning

# Where nobody has corrected the onset. Detection lags; a button is pressed later still.
_LAG_SECONDS = 5
_BUTTON_SEIZURE = Interval(-15, 30)


def event_span(clip: Clip, label: Row[Any] | None) -> Interval:
    """The clip's event as labelled, in stream seconds."""
    span = Interval(-_LAG_SECONDS, clip.event_seconds) if clip.event_seconds else _BUTTON_SEIZURE
    if label and label.verdict == pb.VERDICT_SEIZURE:
        start = span.start if label.onset_offset_seconds is None else label.onset_offset_seconds
        seconds = label.duration_seconds
        span = Interval(start, start + seconds if seconds else max(span.end, start + 10))
    return span.shifted(clip.start_seconds + clip.event_offset_seconds)


def seizures_of_clips(
    rows: Sequence[Row[Any]], labels: Sequence[Row[Any]]
) -> dict[str, list[Interval]]:
    """By the clips' ids, each in its own time. One that may show an unjudged seizure has none."""
    judged = {label.event_id: label for label in labels}
    clips = [(row, Clip.FromString(row.description)) for row in rows if row.device_id]
    events: dict[tuple[str, str], list[tuple[Interval, bool]]] = {}
    for row, clip in clips:
        label = judged.get(row.event_id or "")
        is_seizure = label is not None and label.verdict == pb.VERDICT_SEIZURE
        is_known = label or clip.reason == Clip.REASON_BACKGROUND or is_warning(clip)
        if is_seizure or not is_known:
            stream = events.setdefault((row.device_id, clip.stream_id), [])
            stream.append((event_span(clip, label), is_seizure))
    found = {}
    for row, clip in clips:
        seconds = clip.sample_count / clip.sampling_frequency if clip.sampling_frequency else 0
        shown = [
            (Interval(max(0, moved.start), min(moved.end, seconds)), is_seizure)
            for span, is_seizure in events.get((row.device_id, clip.stream_id), ())
            if (moved := span.shifted(-clip.start_seconds)).overlaps(Interval(0, seconds))
        ]
        if (row.event_id or "") in judged or all(is_seizure for _, is_seizure in shown):
            found[row.id] = [span for span, is_seizure in shown if is_seizure]
    return found
