"""Makes the server's backups, and takes erased patients out of them."""

import logging
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from onsetwatch.errors import OnsetwatchError, cause_of
from onsetwatch.runtime import credentials, ledger, troubles
from onsetwatch.runtime.backups import erasure, shelf
from onsetwatch.runtime.certificates import check_certificates
from onsetwatch.runtime.database import connected
from onsetwatch.runtime.ledger import Act, Decision
from onsetwatch.runtime.running import stop_signal
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.troubles import Trouble

_DAY = 86400
_STEP_SECONDS = 2
_REST = 20
"""It rests for so many times as long as it has worked, and for a minute at most."""
_RETRY_SECONDS = 60
_AFTER_ALARM_SECONDS = 900
_FAILURES = OnsetwatchError, OSError, sa.exc.DBAPIError
_IS_ERASING = "SELECT count(*) FROM alert_tuning_calls WHERE method = 'DeletePatient'"
_IS_RINGING = """SELECT count(*) FROM alert_alerts
    WHERE kind IN ('SEIZURE', 'CLUSTER') AND (unanswered OR prolonged_at IS NOT NULL)"""


class Keeper:
    """A backup is due daily, and as soon as the roster changes: it says who is to be rung."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._rests_until = self._checked_at = self._again_at = 0.0
        self._has_failed = False

    @property
    def is_done(self) -> bool:
        """Until the roster changes, or the day does."""
        is_waiting = self._has_failed or self._again_at or time.monotonic() < self._rests_until
        return not (is_waiting or self._unfinished_erasures())

    def step(self) -> None:
        if (began := time.monotonic()) < self._rests_until:
            return
        site = self._site
        if not ledger.last_change(site) and not credentials.device_ids(site):
            return
        if not self._checked_at or began - self._checked_at > _DAY:
            self._checked_at = began
            check_certificates(site)
        has_failed = False
        for trouble, work in [
            (Trouble.ERASURE_UNFINISHED, self._erase),
            (Trouble.BACKUP_FAILED, self._back_up),
        ]:
            try:
                work()
                troubles.clear(site.folder, trouble)
            except _FAILURES as error:
                has_failed = True
                if self._has_failed:  # once may be a database that restarts
                    troubles.note(site.folder, trouble, cause=cause_of(error))
        self._has_failed, now = has_failed, time.monotonic()
        self._rests_until = (
            now + min(_REST * (now - began), _RETRY_SECONDS) + _RETRY_SECONDS * has_failed
        )

    def _count(self, query: str) -> int:
        with connected(self._site.database_url("alert")) as connection:
            return connection.scalar(sa.text(query))

    def _unfinished_erasures(self) -> list[Decision]:
        decided = ledger.read(self._site)
        done = {each.subject for each in decided if each.act is Act.ERASED_FROM_COPIES}
        return [each for each in decided if each.act is Act.ERASED and each.id not in done]

    def _erase(self) -> None:
        site = self._site
        # Until the tuning service has followed, the next backup would hold them again.
        if not self._unfinished_erasures() or self._count(_IS_ERASING):
            return
        with shelf.locked(site):
            if (erasures := self._unfinished_erasures()) and not self._count(_IS_ERASING):
                erasure.erase_from_copies(site, {each.subject for each in erasures})
                ledger.add(site, [Decision.new(Act.ERASED_FROM_COPIES, e.id) for e in erasures])
                # So that a backup follows, as the id may have been given again meanwhile.
                ledger.note_change(site, ledger.last_audited_at(site))

    def _is_due(self) -> bool:
        newest = next(iter(shelf.backups(self._site.folder)), None)
        if not newest or abs(time.time() - newest.made_at) > _DAY:
            return True
        return not shelf.is_current(self._site, newest) or 0 < self._again_at < time.monotonic()

    def _back_up(self) -> None:
        if not self._is_due():
            return
        with shelf.locked(self._site):
            if not self._is_due():  # another service's supervisor has made it
                return
            shelf.add(self._site, shelf.DAILY)
        # To come back from this one would ring again for what is going on now.
        self._again_at = 0
        with suppress(sa.exc.DBAPIError):
            if self._count(_IS_RINGING):
                self._again_at = time.monotonic() + _AFTER_ALARM_SECONDS


def _main(folder: str) -> None:
    """It yields to all else, so that no alarm waits for it."""
    os.nice(19)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    stop, keeper = stop_signal(), Keeper(Site.open(Path(folder)))
    keeper.step()
    while not (stop.wait(_STEP_SECONDS) or keeper.is_done):
        keeper.step()


if __name__ == "__main__":
    _main(sys.argv[1])
