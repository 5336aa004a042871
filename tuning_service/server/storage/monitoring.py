"""Counts the EEG that the detectors ran on, from heartbeats, to set false alarms against.

They are counted over the last 30 days that had any. Each device counts that itself, and two devices
add up, as their false alarms do. After an outage it is booked as if it had led up to the outage's
end, and it is lost if the agent restarted meanwhile.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from onsetwatch.v1.device_pb2 import Status
from tuning_service.server.storage.schema import Device, MonitoredHour

_HOUR_SECONDS, _DAY_SECONDS = 3600, 86400
_RECENT_DAYS = 30
# Quiet hours start a job too: after the first night, and then each time that they have doubled.
_FIRST_NIGHT_SECONDS = 6 * 3600
_LONGEST_WAIT_SECONDS = 30 * _DAY_SECONDS


@contextmanager
def hours_at_hand(session: Session, patient_ids: Collection[str], now: float) -> Iterator[None]:
    """Loads this hour's rows and the last one's in one query, so that counting needs none."""
    hours = range(int(now // _HOUR_SECONDS) - 1, int(now // _HOUR_SECONDS) + 1)
    query = select(MonitoredHour).where(
        MonitoredHour.patient_id.in_(patient_ids), MonitoredHour.hour.in_(hours)
    )
    at_hand: dict[tuple[str, int], dict[int, MonitoredHour]]
    at_hand = {(patient_id, hour): {} for patient_id in patient_ids for hour in hours}
    for row in session.scalars(query):
        at_hand[row.patient_id, row.hour][row.profile_version] = row
    session.info["hours"] = at_hand
    yield
    del session.info["hours"]


def forget_hours(session: Session, patient_id: str) -> None:
    session.execute(delete(MonitoredHour).filter_by(patient_id=patient_id))
    for (whose, _), rows in session.info.get("hours", {}).items():
        if whose == patient_id:
            rows.clear()


def _hour(session: Session, patient_id: str, hour: int, version: int | None) -> MonitoredHour:
    key = {"patient_id": patient_id, "hour": hour, "profile_version": version}
    if (rows := session.info.get("hours", {}).get((patient_id, hour))) is None:
        return session.get(MonitoredHour, key) or MonitoredHour(**key, seconds=0)
    if version not in rows:
        rows[version] = MonitoredHour(**key, seconds=0)
    return rows[version]


def count_monitored(session: Session, device: Device, status: Status, now: float) -> None:
    """A device counts by itself, so a lost heartbeat or an outage of the server loses nothing.

    The caller holds the patient's lock.
    """
    patient = device.patient
    so_far = status.monitored_seconds
    stream_id = status.stream_id[:64].replace("\0", "")
    is_same_stream = stream_id == device.stream_id
    added = so_far - (device.monitored_seconds if is_same_stream else 0)
    if added <= 0:
        return
    alarms = max(0, status.alarm_count - (device.alarm_count if is_same_stream else 0))
    device.stream_id, device.monitored_seconds = stream_id, so_far
    device.alarm_count = status.alarm_count
    left = min(added, _RECENT_DAYS * _DAY_SECONDS)
    hour, room = int(now // _HOUR_SECONDS), now % _HOUR_SECONDS
    while left > 0:  # it is taken to have been monitored in one piece, until now
        row = _hour(session, patient.id, hour, device.running_version)
        row.seconds += min(left, room)
        if status.HasField("alarm_count"):
            row.alarms = (row.alarms or 0) + alarms * min(left, room) / added
        session.add(row)
        left, hour, room = left - room, hour - 1, _HOUR_SECONDS
    patient.monitored_seconds += added
    wait = min(max(patient.tuned_monitored_seconds, _FIRST_NIGHT_SECONDS), _LONGEST_WAIT_SECONDS)
    if patient.monitored_seconds >= patient.tuned_monitored_seconds + wait:
        patient.tuned_monitored_seconds = patient.monitored_seconds
        patient.note_change(now)


def recently_monitored(session: Session, patient_id: str) -> tuple[float, float]:
    """Since when, and for how many seconds: the last 30 days on which there was any monitoring."""
    day = (MonitoredHour.hour // 24).label("day")
    query = select(day, func.sum(MonitoredHour.seconds)).filter_by(patient_id=patient_id)
    latest = query.group_by("day").order_by(day.desc()).limit(_RECENT_DAYS)
    days = session.execute(latest).all()
    return (days[-1][0] * _DAY_SECONDS, sum(seconds for _, seconds in days)) if days else (0, 0)


def seconds_under(session: Session, patient_id: str, profile_version: int) -> float:
    """For how long that profile has run, added up over the devices."""
    query = select(func.sum(MonitoredHour.seconds))
    under_it = query.filter_by(patient_id=patient_id, profile_version=profile_version)
    return session.scalar(under_it) or 0


def recent_alarms(
    session: Session, patient_id: str, but_versions: Collection[int], now: float
) -> tuple[int, float]:
    """Those of the last 30 days, and the seconds in which they were counted."""
    query = select(func.sum(MonitoredHour.alarms), func.sum(MonitoredHour.seconds)).where(
        MonitoredHour.patient_id == patient_id,
        MonitoredHour.hour >= now // _HOUR_SECONDS - 24 * _RECENT_DAYS,
        MonitoredHour.profile_version.not_in(but_versions),
        MonitoredHour.alarms.is_not(None),
    )
    alarms, seconds = session.execute(query).one()
    return round(alarms or 0), seconds or 0
