"""Stores the devices' summaries, with as many statements for a hundred as for one."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, insert, select, update
from sqlalchemy.orm import Session

from onsetwatch.interval import Interval
from onsetwatch.night.steps import STEP_SECONDS, covered, watched_steps
from onsetwatch.v1.device_pb2 import Summary
from tuning_service.server.storage.schema import Device, StoredSummary, WatchedHour

_HOUR_SECONDS = LONGEST_SUMMARY_SECONDS = 3600
_NOTE_END = (
    update(Device)
    .filter_by(id=bindparam("device"), patient_id=bindparam("patient"))
    .values(summarised_until=bindparam("end"))
    .execution_options(wakes=False)
)
_RAISE_HOUR = (
    update(WatchedHour)
    .filter_by(patient_id=bindparam("patient"), hour=bindparam("which"))
    .values(seconds=bindparam("counted"))
)


Memory = dict[str, tuple[int, int]]
"""By patient, the hour that was last counted and its `watched_steps`. It spares most reading."""


class Arrival(NamedTuple):
    patient_id: str
    device_id: str
    started_at: float
    summary: Summary


def add_summaries(session: Session, arrivals: Sequence[Arrival], memory: Memory) -> None:
    """Each once. The hours that they tell of are counted again. The caller locks the patients."""
    new = {(each.patient_id, each.summary.message_id): each for each in reversed(arrivals)}
    stored = select(StoredSummary.patient_id, StoredSummary.message_id).where(
        StoredSummary.patient_id.in_({patient_id for patient_id, _ in new}),
        StoredSummary.message_id.in_({message_id for _, message_id in new}),
    )
    session.flush()
    connection = session.connection()
    for patient_id, message_id in connection.execute(stored):
        new.pop((patient_id, message_id), None)
    rows, ends = [], []
    hours: dict[int, dict[str, list[tuple[float, Summary]]]] = defaultdict(dict)
    for patient_id, device_id, started_at, summary in reversed(new.values()):
        key = {"patient_id": patient_id, "message_id": summary.message_id}
        rows.append({**key, "started_at": started_at, "summary": summary.SerializeToString()})
        end = started_at + len(summary.watches) * summary.step_seconds
        ends.append({"device": device_id, "patient": patient_id, "end": end})
        if Summary.WATCH_WATCHED in summary.watches:
            span = covered(started_at, summary)
            for hour in range(int(span.start // _HOUR_SECONDS), int(span.end // _HOUR_SECONDS) + 1):
                hours[hour].setdefault(patient_id, []).append((_as_listed(started_at), summary))
    if rows:
        connection.execute(insert(StoredSummary), rows)
        connection.execute(_NOTE_END, ends)
    for hour in sorted(hours):
        _count_watched(session, hours[hour], hour, memory)


def _count_watched(
    session: Session, new: Mapping[str, list[tuple[float, Summary]]], hour: int, memory: Memory
) -> None:
    span, connection = (
        Interval(0, _HOUR_SECONDS).shifted(hour * _HOUR_SECONDS),
        session.connection(),
    )
    counted = select(WatchedHour.patient_id, WatchedHour.seconds).filter_by(hour=hour)
    before = dict(connection.execute(counted.where(WatchedHour.patient_id.in_(new))).all())
    steps = {id: its[1] if (its := memory.get(id)) and its[0] == hour else 0 for id in new}
    # Where the count is another, a summary has been stored that this service does not remember.
    forgotten = [id for id in new if before.get(id, 0) != steps[id].bit_count() * STEP_SECONDS]
    stored = _stored_near(session, forgotten, span) if forgotten else {}
    added, raised = [], []
    for patient_id, summaries in new.items():
        if patient_id in stored:
            steps[patient_id], summaries = 0, stored[patient_id]
        memory[patient_id] = hour, steps[patient_id] | watched_steps(span, summaries)
        seconds = memory[patient_id][1].bit_count() * STEP_SECONDS
        # It never falls: the hour's other summaries may have expired, or release 2 has counted it.
        if seconds <= before.get(patient_id, 0):
            continue
        if patient_id in before:
            raised.append({"patient": patient_id, "which": hour, "counted": seconds})
        else:
            added.append({"patient_id": patient_id, "hour": hour, "seconds": seconds})
    if added:
        connection.execute(insert(WatchedHour), added)
    if raised:
        connection.execute(_RAISE_HOUR, raised)


def _stored_near(
    session: Session, patient_ids: Collection[str], span: Interval
) -> dict[str, list[tuple[float, Summary]]]:
    near = span.widened(STEP_SECONDS)
    query = select(StoredSummary.patient_id, StoredSummary.started_at, StoredSummary.summary).where(
        StoredSummary.patient_id.in_(patient_ids),
        StoredSummary.started_at.between(near.start - LONGEST_SUMMARY_SECONDS, near.end),
    )
    theirs = defaultdict(list)
    for patient_id, started_at, data in session.connection().execute(query).all():
        theirs[patient_id].append((_as_listed(started_at), Summary.FromString(data)))
    return theirs


def _as_listed(started_at: float) -> float:
    return round(1000 * started_at) / 1000
