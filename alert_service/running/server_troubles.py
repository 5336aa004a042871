"""Turns the troubles that the server's parts have noted into causes, until someone answers."""

from collections.abc import Callable

from sqlalchemy import func, select

from alert_service.model.alerts import Alert
from alert_service.model.causes import Cause, Causes
from alert_service.model.kinds import Kind, Purpose
from alert_service.people.decisions import owe_roster
from alert_service.storage.schema import Attempt
from onsetwatch.runtime import troubles
from onsetwatch.runtime.backups.comeback import tuning_lacks_roster_mark
from onsetwatch.runtime.database import Database
from onsetwatch.runtime.site import Site

_GATHER_SECONDS = 4  # after a power cut several come, and one message should tell of all


class ServerTroubles:
    def __init__(self, site: Site, database: Database, clock: Callable[[], float]) -> None:
        self._site, self._database, self._clock = site, database, clock
        self._raised_at: dict[str, float] = {}
        self.causes: Causes = ()

    def step(self) -> float | None:
        """It may rest while there is no trouble."""
        self._follow_troubles()
        if (mark := tuning_lacks_roster_mark(self._site)).exists():
            mark.unlink()  # first, or one that cannot be deleted would queue calls without end
            try:
                owe_roster(self._database)
            except Exception:
                mark.touch()
                raise
        return 0 if self._raised_at else None

    def _follow_troubles(self) -> None:
        now, untold = self._clock(), troubles.untold(self._site.folder)
        known_until = self._last_answered_message_at() if untold else 0
        due = min([at for at in self._raised_at.values() if at > now] + [now + _GATHER_SECONDS])
        causes, raised_at = [], {}
        for trouble, values in untold.items():
            key = f"{trouble} {values}"
            raised_at[key] = min(self._raised_at.get(key, due), due)
            if known_until >= raised_at[key]:
                troubles.mark_told(self._site.folder, trouble)
            elif raised_at[key] <= now:
                causes.append(Cause(trouble, values))
        self._raised_at, self.causes = raised_at, tuple(causes)

    def _last_answered_message_at(self) -> float:
        """An answer does not cover a trouble that came after the message which was answered."""
        query = (
            select(func.max(Attempt.at))
            .join(Alert)
            .where(
                Alert.kind == Kind.SERVER_TROUBLE,
                Alert.ended_at.is_(None),
                Alert.answered_at.is_not(None),
                Attempt.purpose == Purpose.ALARM,
            )
        )
        with self._database.read() as session:
            return session.scalar(query) or 0
