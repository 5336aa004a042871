"""Follows which devices have a credential, so that a revoked one is not waited for."""

from sqlalchemy import select, update

from onsetwatch.runtime import credentials
from onsetwatch.runtime.database import Database
from onsetwatch.runtime.site import Site
from tuning_service.server.storage.schema import Device


class Enrolled:
    def __init__(self, site: Site, database: Database) -> None:
        self._site = site
        self._database = database
        self._changed_at = 0

    @property
    def has_changed(self) -> bool:
        return self._site.subfolder("devices").stat().st_mtime_ns != self._changed_at

    def step(self) -> None:
        changed_at = self._site.subfolder("devices").stat().st_mtime_ns
        with self._database.read() as session:  # first, as a credential comes before its row
            stored = session.execute(select(Device.id, Device.has_credential)).all()
        enrolled = set(credentials.device_ids(self._site))
        for device_id, had_one in stored:
            if had_one != (device_id in enrolled):
                with self._database.write() as session:
                    its = update(Device).filter_by(id=device_id)
                    session.execute(its.values(has_credential=not had_one))
        self._changed_at = changed_at
