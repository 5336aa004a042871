"""Reads and writes what a heartbeat changes of a device, for hundreds in one statement each.

The session's own bookkeeping would cost several times as much as the work.
"""

import base64
import json
from collections.abc import Collection, Sequence
from types import SimpleNamespace
from typing import cast

from sqlalchemy import bindparam, select, text, update
from sqlalchemy.orm import Session

from alert_service.model.patients import Device

_WRITTEN = (
    Device.last_seen_at,
    Device.clock_behind_seconds,
    Device.late_since,
    Device.good_since,
    Device.last_good_at,
    Device.other_boot_id,
    Device.boot_returns,
    Device.boot_returned_at,
    Device.status,
    Device.silent_at,
)
_NAMES = [column.key for column in _WRITTEN]
# On PostgreSQL each statement is a round trip, and its driver is slow to write arrays.
_WRITE_ALL = text("""
    UPDATE alert_devices SET
        last_seen_at = new.last_seen_at, clock_behind_seconds = new.clock_behind_seconds,
        late_since = new.late_since, good_since = new.good_since, last_good_at = new.last_good_at,
        other_boot_id = new.other_boot_id, boot_returns = new.boot_returns,
        boot_returned_at = new.boot_returned_at,
        status = decode(new.status, 'base64'), silent_at = new.silent_at
    FROM json_to_recordset(CAST(:rows AS json)) AS new(
        key text, last_seen_at float8, clock_behind_seconds float8, late_since float8,
        good_since float8, last_good_at float8, other_boot_id text, boot_returns integer,
        boot_returned_at float8, status text, silent_at float8
    )
    WHERE id = new.key AND NOT revoked
""")


class _Copy(SimpleNamespace):
    """Of a `Device`, with what a heartbeat needs. A mapped one takes longer to make than to use."""

    last_status = Device.last_status
    is_enrolled_as = Device.is_enrolled_as
    is_heard = Device.is_heard


def read_devices(session: Session, device_ids: Collection[str]) -> list[Device]:
    """Copies that the session does not know, of those that are not revoked."""
    query = select(
        Device.id,
        Device.patient_id,
        Device.enrolment_id,
        Device.faults,
        Device.trace_wanted_until,
        *_WRITTEN,
    )
    rows = session.connection().execute(query.where(Device.id.in_(device_ids), ~Device.revoked))
    return [cast(Device, _Copy(**row._asdict())) for row in rows]


def write_devices(session: Session, devices: Sequence[Device]) -> None:
    """Of the copies that `read_devices` gave."""
    connection = session.connection()
    rows = [
        {name: getattr(device, name) for name in _NAMES} | {"key": device.id} for device in devices
    ]
    if connection.dialect.name == "postgresql":
        as_json = json.dumps(rows, default=lambda status: base64.b64encode(status).decode())
        connection.execute(_WRITE_ALL, {"rows": as_json})
    elif rows:
        change = update(Device).where(Device.id == bindparam("key"), ~Device.revoked)
        connection.execute(change, rows)
